"""Reads a matrix of any size once, and serves its values by gene, within a memory budget."""
