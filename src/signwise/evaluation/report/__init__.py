"""report.html: one file, with nothing to fetch."""

from signwise.evaluation.report.page import render

__all__ = ["render"]
