"""From cells or wells to z-scores."""
