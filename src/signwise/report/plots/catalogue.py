"""The kinds of figure that `plot` can draw.

`--help` reads this table, so it imports nothing heavy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, cast

PlotKind = Literal["volcano", "gene", "heatmap", "similarity", "csep"]


@dataclass(frozen=True)
class Plot:
    """One kind of figure.

    Attributes:
        function: What draws it, as "module.function" in this folder. It takes a `PlotRequest`.
        shows: What it shows, as a phrase that follows its name in the help.
        selects: Whether it uses `--condition` and `--gene`.
    """

    function: str
    shows: str
    selects: bool = False

    def load(self) -> Callable[..., Any]:
        """Import its function."""
        module, _, name = self.function.rpartition(".")
        found = getattr(import_module(f"signwise.report.plots.{module}"), name)
        return cast(Callable[..., Any], found)


PLOTS: dict[PlotKind, Plot] = {
    "volcano": Plot("effects.draw_volcano", "one condition's genes", selects=True),
    "gene": Plot("effects.draw_gene", "one gene in each condition", selects=True),
    "heatmap": Plot("alike.draw_heatmap", "the strongest genes and conditions, clustered"),
    "similarity": Plot("alike.draw_similarity", "a map of which conditions respond alike"),
    "csep": Plot("csep.draw_csep", "how often held-out data contradict the top-ranked signs"),
}
