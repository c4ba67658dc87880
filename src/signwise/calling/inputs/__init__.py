"""What `evaluate` is given: its options, the estimators to judge, and the target genes."""
