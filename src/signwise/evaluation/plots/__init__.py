"""Figures for a paper, drawn with matplotlib."""

from signwise.evaluation.plots.csep import csep_figure, subset_figure
from signwise.evaluation.plots.style import rendered

__all__ = ["csep_figure", "rendered", "subset_figure"]
