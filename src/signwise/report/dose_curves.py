"""One gene along the doses of a trend, as the report and the figures both draw it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.calling.doses.shapes import shape
from signwise.io.stored.arms import ARMS, arm_effects
from signwise.io.stored.scores import CONTROL_SET_COLUMN
from signwise.io.stored.tables import StoredTable

BENCHMARKS = "benchmark_doses"
_MOST_TICKS = 4
# Amounts that span this ratio are drawn on a log scale.
LOG_RATIO = 10
_CURVE_POINTS = 40


@dataclass
class DoseAxis:
    """Where a trend's profiles lie on its axis.

    Attributes:
        name: The trend's labels.
        profiles: Their positions among the arms.
        dose: Their doses, and then a 0 for each set of their controls.
        title: What the axis measures.
    """

    name: str
    profiles: np.ndarray
    dose: np.ndarray
    title: str

    def place(self, dose: np.ndarray) -> np.ndarray:
        """A log scale bends into a linear one under the lowest dose, so that 0 has a place."""
        return np.log10(dose + self._bend) if self._bend else dose

    @cached_property
    def _bend(self) -> float:
        lowest = self.dose[self.dose > 0].min()
        return float(lowest / LOG_RATIO * (self.dose.max() >= LOG_RATIO * lowest))

    @cached_property
    def along(self) -> np.ndarray:
        """Doses at even steps along the axis, for drawing a curve."""
        first, last = self.place(np.array([0, self.dose.max()]))
        places = np.linspace(first, last, _CURVE_POINTS)
        return np.asarray(10**places - self._bend if self._bend else places).clip(0)

    @property
    def ticks(self) -> tuple[list[float], list[str]]:
        doses = np.unique(self.dose)
        return spaced_ticks(self.place(doses), doses)


class DoseCurves:
    """The single doses and the fitted curves that the results of a trend hold."""

    def __init__(self, results: StoredTable, names: pd.Index, column: str) -> None:
        self.benchmarks: pd.DataFrame = results.uns[BENCHMARKS]
        self._effects, arms = arm_effects(results), results.uns[ARMS]
        self.axes: dict[int, DoseAxis] = {}
        for name, own in arms.reset_index().groupby("contrast_id", observed=True):
            unit, dose = own["unit"].iloc[0], own["amount"].to_numpy()
            if name in results.obs_names and (dose >= 0).all() and dose.any():
                row = results.obs_names.get_loc(name)
                self.axes[row] = DoseAxis(
                    str(names[row]).removesuffix(f" {column} trend"),
                    own.index.to_numpy(),
                    np.append(dose, np.zeros(own[CONTROL_SET_COLUMN].nunique())),
                    f"{column} ({unit})" if unit else column,
                )

    def points(self, row: int, genes: np.ndarray) -> np.ndarray:
        """Genes x the doses of the trend at `row`: the effect sizes, and 0 for the controls."""
        axis = self.axes[row]
        controls = np.zeros((len(genes), len(axis.dose) - len(axis.profiles)))
        return np.hstack([self._effects[axis.profiles][:, genes].T, controls])

    def fitted(
        self, row: int, curves: pd.DataFrame, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some rows of `benchmarks`, all of the trend at `row`, as drawn through their `points`.

        Returns:
            Curves x the axis's `along`: their heights. Then curves x 3: the places of the benchmark
            dose, which is NaN beyond the doses, and of its limits, which are kept on the axis.
        """
        axis, height = self.axes[row], curves[["height"]].to_numpy(float)
        doses = curves[["bmd", "bmd_low", "bmd_high"]].to_numpy(float)
        places = axis.place(doses.clip(max=axis.dose.max()))
        places[np.isinf(doses[:, 0]), 0] = np.nan
        # The controls have noise too, so a curve need not start at 0.
        start = np.nanmean(points - height * shape(curves, axis.dose), axis=1, keepdims=True)
        return start + height * shape(curves, axis.along), places


def spaced_ticks(x: np.ndarray, amount: np.ndarray) -> tuple[list[float], list[str]]:
    """A few of these sorted places on an axis, and the labels of their amounts."""
    ticks = [len(x) - 1]
    for i in reversed(range(len(x) - 1)):
        if x[ticks[-1]] - x[i] >= (x[-1] - x[0]) / _MOST_TICKS > 0:
            ticks.append(i)
    return x[ticks].tolist(), [amount_text(amount[i]) for i in ticks]


def amount_text(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):g}"
