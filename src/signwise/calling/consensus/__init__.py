"""The `consensus` rule: one set of calls, and the active conditions, from all the rotations.

Start at `rule`, which has its steps in order. `procedure` connects them to `evaluate`.
docs/method.md explains the rule.
"""
