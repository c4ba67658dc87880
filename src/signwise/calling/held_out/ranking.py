"""One estimator's ranking of the pairs, checked against the held-out replicates."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from signwise.calling.curves import Curves, csep_curves, log_sizes
from signwise.calling.held_out.limits import chernoff_limits
from signwise.calling.partition import Partition

# The sets that get an upper limit share its risk, so more of them would widen each limit. Both
# numbers were chosen by judgement.
_GRID_SIZES, _SMALLEST_ON_GRID = 12, 100


@dataclass
class Ranking:
    """All that a held-out rule may look at.

    Attributes:
        partition: The conditions, and the subsets in which a rule chooses its sets.
        priority: Conditions x genes, negative for a pair that is left out. See `compare`.
        disagrees: Conditions x genes, true where the held-out data contradict the estimate's sign.
        module: For each condition, the number of its module. Modules err independently.
        confidence: The confidence level of the `limits`.
        effect_q: What `Request.effect_q_values` gives for these pairs.
    """

    partition: Partition
    priority: np.ndarray
    disagrees: np.ndarray
    module: np.ndarray
    confidence: float
    effect_q: np.ndarray = field(default_factory=lambda: np.zeros(1, np.float32))

    @cached_property
    def curves(self) -> Curves:
        """The sets of top-ranked pairs, among which a rule chooses."""
        return csep_curves(self.priority, self.disagrees, self.partition)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of some of those sets, and upper limits on their expected CSEP.

        The priorities alone decide which sets those are, and the limits hold for all of a
        subset's at once.
        """
        curves, subset = self.curves, self.partition.subset
        sets = curves.reaching(log_sizes(curves.pairs, _GRID_SIZES, _SMALLEST_ON_GRID).round())
        grid = curves.take(sets)
        on_grid, width = np.diff(grid.starts), self.module.max(initial=0) + 1
        keys, calls = [np.zeros(0, np.int64)], [np.zeros(0)]
        for step in range(on_grid.max()):
            own, exists = grid.starts[subset] + step, step < on_grid[subset]
            inside = self.priority >= grid.threshold.take(own, mode="clip")[:, None]
            calls.append(inside.view(np.uint8).sum(axis=1, dtype=np.uint32)[exists])
            keys.append((own * width + self.module)[exists])
        modules, which = np.unique(np.concatenate(keys), return_inverse=True)
        sizes = np.bincount(which, np.concatenate(calls))
        alpha = (1 - self.confidence) / on_grid[grid.subset]
        return sets, chernoff_limits(sizes, modules // width, grid.disagreements, alpha=alpha)
