"""The summary of an evaluation: the types of its entries, and its sentences."""
