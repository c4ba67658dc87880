"""Checks of what every rule assumes: that a held-out sign is right more often than not.

A check never changes a call. It passes, warns, or says that it could not run.
"""
