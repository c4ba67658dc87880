"""From a fit and a held-out replicate to curves, discovery sets and a report."""
