"""Linear algebra and optimisation that several models share."""
