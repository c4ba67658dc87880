"""One estimator's ranking of the pairs, checked against the held-out replicates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from signwise.calling.curves import Curve, csep_curve
from signwise.calling.held_out.limits import chernoff_limit

# The sets that get an upper limit share its risk, so more of them would widen each limit. Both
# numbers were chosen by judgement.
_GRID_SIZES, _SMALLEST_ON_GRID = 12, 100


@dataclass
class Ranking:
    """All that a held-out rule may look at.

    Attributes:
        priority: Conditions x genes, negative for a pair that is left out. See `compare`.
        disagrees: Conditions x genes, true where the held-out data contradict the estimate's sign.
        module: For each condition, the number of its module. Modules err independently.
        confidence: The confidence level of the `limits`.
    """

    priority: np.ndarray
    disagrees: np.ndarray
    module: np.ndarray
    confidence: float

    @cached_property
    def curve(self) -> Curve:
        """The sets of top-ranked pairs, among which a rule chooses."""
        return csep_curve(self.priority, self.disagrees)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of some sets of the curve, and upper limits on their expected CSEP.

        The priorities alone decide which sets those are, and the limits hold for all of them at
        once.
        """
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


def grid_sizes(pairs: int) -> np.ndarray:
    """The sizes of the sets that get an upper limit, in a ranking of this many pairs."""
    return np.geomspace(min(_SMALLEST_ON_GRID, pairs), pairs, _GRID_SIZES).round()
