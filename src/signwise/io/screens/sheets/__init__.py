"""Sample sheets: their forms, and the matching of their rows to samples. Start at `metadata`."""
