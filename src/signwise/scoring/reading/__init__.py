"""Reads the screens once, by block, and serves their values by gene."""
