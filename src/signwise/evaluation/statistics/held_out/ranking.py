"""The rules that choose a discovery set from a curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from signwise.evaluation.statistics.curves import Curve, csep_curve
from signwise.evaluation.statistics.held_out.limits import chernoff_limit

# For a fit that held replicates out; and the one rule for a cross-fit.
RULES = ("confirmed", "csep", "certified")
CONSENSUS = "consensus"
GRID_SIZES = 12
_SMALLEST_ON_GRID = 100


@dataclass
class Selection:
    """A rule's answer. `calls` is `set_size`, less the disagreements under `confirmed`."""

    rule: str
    calls: int = 0
    set_size: int = 0
    disagreements: int = 0
    threshold: float | None = None
    # The smallest target under 1 at which this rule would call anything.
    first_target: float | None = None

    def choose(self, size: int, disagreements: int, threshold: float) -> None:
        self.set_size, self.disagreements = int(size), int(disagreements)
        self.threshold = float(threshold)
        self.calls = self.set_size - self.disagreements * (self.rule == "confirmed")

    def called(self, priority: np.ndarray, disagrees: np.ndarray) -> np.ndarray:
        chosen = priority >= np.float32(np.inf if self.threshold is None else self.threshold)
        chosen &= self.threshold is not None
        return chosen & ~disagrees if self.rule == "confirmed" else chosen


@dataclass
class Ranking:
    """Conditions x genes, as `compare` returns them, and each condition's module."""

    priority: np.ndarray
    disagrees: np.ndarray
    module: np.ndarray
    confidence: float

    @cached_property
    def curve(self) -> Curve:
        return csep_curve(self.priority, self.disagrees)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Sets on a grid that the priorities alone fix, and limits that hold for all at once."""
        curve = self.curve
        if not curve.pairs:
            return np.zeros(0, np.int64), np.zeros(0)
        grid = curve.reaching(grid_sizes(curve.pairs))
        alpha = (1 - self.confidence) / len(grid)
        limits = []
        for i in grid:
            inside = (self.priority >= curve.threshold[i]).view(np.uint8).sum(1, dtype=np.uint32)
            sizes = np.bincount(self.module, inside)
            limits.append(chernoff_limit(sizes, curve.disagreements[i], alpha=alpha))
        return grid, np.array(limits)

    def select(self, rule: str, target: float) -> Selection:
        """The largest set whose bound is at most `target`."""
        bounds = self._bounds(rule)
        lowest = float(bounds.min(initial=np.inf))
        selection = Selection(rule, first_target=lowest if lowest < 1 else None)
        if lowest <= target:
            i = len(bounds) - 1 - int(np.argmax(bounds[::-1] <= target))
            selection.choose(
                self.curve.size[i], self.curve.disagreements[i], self.curve.threshold[i]
            )
        return selection

    def smallest_targets(self, selection: Selection, priority: np.ndarray) -> np.ndarray:
        """For calls of these priorities, the smallest target at which each would still be made."""
        sets = int(np.searchsorted(self.curve.size, selection.set_size, side="right"))
        lowest = np.minimum.accumulate(self._bounds(selection.rule, sets)[::-1])
        return lowest[np.searchsorted(self.curve.threshold[:sets][::-1], priority)]

    def _bounds(self, rule: str, sets: int | None = None) -> np.ndarray:
        """The rule's bound on the type S proportion of each of the first sets."""
        size, wrong = self.curve.size[:sets], self.curve.disagreements[:sets]
        if rule != "certified":
            return counted_bounds(rule, size, wrong)
        grid, limits = self.limits
        bounds = np.full(len(size), np.inf)
        bounds[grid[grid < len(size)]] = 2 * limits[grid < len(size)]
        return bounds


def counted_bounds(rule: str, size: np.ndarray, disagreements: np.ndarray) -> np.ndarray:
    """The bound of "csep" or "confirmed" on the type S proportion of some sets."""
    if rule == "csep":
        return np.asarray(2 * disagreements / size)
    return np.asarray((1 + disagreements) / np.maximum(1, size - disagreements))


def grid_sizes(pairs: int) -> np.ndarray:
    """The sizes at which "certified" tries a ranking of this many pairs."""
    return np.geomspace(min(_SMALLEST_ON_GRID, pairs), pairs, GRID_SIZES).round()
