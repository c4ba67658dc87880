"""The rank test of single cells."""
