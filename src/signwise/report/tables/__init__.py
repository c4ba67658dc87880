"""The tables that are derived from the calls: of conditions, of all pairs, and of targets."""
