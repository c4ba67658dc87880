"""What surrounds every model: its options, the scores that it sees, and cross-fitting."""
