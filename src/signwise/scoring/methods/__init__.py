"""The ways to compare a condition with its controls."""
