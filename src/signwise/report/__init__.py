"""Turns the record of the calls into sentences, tables, figures and files. It changes no call.

`api.evaluate` has `calling` make that record, and `result.Evaluation` gives it to the user.
"""
