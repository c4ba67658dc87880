"""The summary of an evaluation: the types of its entries, their values, and its sentences."""
