"""The last stage: from scores and fits to calls, and from calls to tables, figures and a report.

`api.evaluate` reads the `inputs`, has `statistics` choose the calls, and keeps what was found in a
`record`. `presentation` reads that record and never changes a call. `result.Evaluation` gives the
user both.
"""
