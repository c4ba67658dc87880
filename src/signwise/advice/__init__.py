"""Reads a screen's design from its columns and values, and proposes the analysis."""
