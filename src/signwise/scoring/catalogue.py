"""The scoring methods that `--method` can name.

To add a method for wells, subclass `WellScorer` in a module of `methods/`, and add its name to
`MethodName` and its entry to `METHODS`. `--help` reads this table, so it imports nothing heavy.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

MethodName = Literal["mann-whitney", "difference", "robust", "precomputed"]


@dataclass(frozen=True)
class Method:
    """A way to compare a condition with its controls.

    Attributes:
        scorer: Its subclass of `Scorer`, as "module.Class" in `methods/`.
        use: What it is for, as a phrase that follows its name in the help.
        ranks_cells: Whether the samples are single cells, which it ranks. Otherwise they are wells.
        least_controls: The fewest control wells that it needs beside a treated one. With none, the
            input's values are scores already. With several, it measures their spread.
    """

    scorer: str
    use: str
    ranks_cells: bool = False
    least_controls: int = 1

    def load(self) -> Any:
        """Import its `Scorer`, and make one."""
        module, _, name = self.scorer.rpartition(".")
        return getattr(import_module(f"signwise.scoring.methods.{module}"), name)()


METHODS: dict[MethodName, Method] = {
    "mann-whitney": Method("mann_whitney.MannWhitney", "for single cells", ranks_cells=True),
    "difference": Method("difference.Difference", "for bulk wells, with one control or more"),
    # A median absolute deviation needs three wells to mean anything.
    "robust": Method("median_mad.MedianMad", "for plates with many controls", least_controls=3),
    "precomputed": Method("precomputed.Precomputed", "for ready z-scores", least_controls=0),
}
