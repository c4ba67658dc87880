"""Effect sizes and levels."""
