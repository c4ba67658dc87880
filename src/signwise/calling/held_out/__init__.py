"""The rules for a fit that held replicates out.

They share one `procedure`, and differ in how they bound the share of wrong signs in a set of
top-ranked pairs. Each rule has a module of its own, and `selection` says what that must define.
"""
