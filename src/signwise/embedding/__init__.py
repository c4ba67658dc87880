"""Coordinates in which similar conditions lie close together."""
