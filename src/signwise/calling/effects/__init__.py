"""Effect sizes over the replicates, and their uncertainty. No model has a part in them."""
