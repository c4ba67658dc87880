"""The `consensus` rule: one set of calls, and the active conditions, from all the rotations."""
