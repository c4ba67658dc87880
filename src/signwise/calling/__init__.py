"""Chooses the calls, and checks what the rules assume. Nothing here draws or writes a file.

`api.make_calls` reads the `inputs`, applies a rule from the `catalogue`, runs the `checks`, and
keeps what was found in a `record`.

Array shapes use R for replicates, P for conditions and G for genes. A pair is one condition and
one gene. A profile is the z-scores of one condition in one replicate.
"""
