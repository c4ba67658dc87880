"""`contrast`: scores in, scores out. A question only writes weights, and `combining` uses them."""
