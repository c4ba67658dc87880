"""The `consensus` rule: one set of calls, and the active conditions, from all the rotations.

Start at `rule`, which has its steps in order. `procedure` connects them to `evaluate`.
docs/method.md explains the rule.

A constant that is marked "tuned" was set for the most calls within the target on the real screens
ntp_liver, ljp, tggates, matthews, yeast and nELISA, and never on jump_moa. docs/calibration.md
describes them. One that is marked "by judgement" has no derivation and no recorded tuning.
"""
