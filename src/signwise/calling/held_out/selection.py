"""Applies a held-out rule: the calls are the largest set whose bound is within the target.

A rule's module must define one function, and may define two more:

    bounds(ranking) -> array
        For each set of `ranking.curve`, the rule's bound on its share of wrong signs. It is
        infinite for a set that the rule never chooses.
    bundled_bounds(curves, ranking) -> B x M array
        The same at every place of the `BundledCurves` of many small subsets, whose conditions
        `ranking` holds end to end. Without it `--by` judges them one at a time, which is slower.
    why_empty(ranking, target, counts) -> str or None
        A sentence for a case that is peculiar to the rule, given every rule's `RuleCounts`.
"""

from dataclasses import dataclass

import numpy as np

from signwise.calling.catalogue import RULES, RuleName
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.summary import RuleCounts, SubsetCounts


@dataclass(frozen=True)
class Selection:
    """The set that a rule chose.

    Attributes:
        rule: The rule's name.
        lowest_bound: The lowest bound of any set, chosen or not.
        set_size: How many top-ranked pairs the set holds. It is 0 if none met the target.
        disagreements: How many of them the held-out data contradict.
        threshold: The lowest priority among them.
        bounds: The bounds of the sets up to this one, which `smallest_targets` needs.
    """

    rule: RuleName
    lowest_bound: float
    set_size: int = 0
    disagreements: int = 0
    threshold: float | None = None
    bounds: np.ndarray | tuple[()] = ()

    @property
    def calls(self) -> int:
        """How many of the set's pairs are called."""
        return self.set_size - self.disagreements * RULES[self.rule].drops_contradicted

    @property
    def first_target(self) -> float | None:
        """The smallest target at which the rule would call anything, if that is under 1."""
        return self.lowest_bound if self.lowest_bound < 1 else None

    def called(self, ranking: Ranking) -> np.ndarray:
        """A mask of the pairs that are called at this cut-off. The ranking may be the shams'."""
        if self.threshold is None:
            return np.zeros(ranking.priority.shape, bool)
        chosen = ranking.priority >= np.float32(self.threshold)
        return chosen & ~ranking.disagrees if RULES[self.rule].drops_contradicted else chosen

    def smallest_targets(self, ranking: Ranking, priority: np.ndarray) -> np.ndarray:
        """For calls of these priorities, the smallest target at which each would still be made."""
        lowest = np.minimum.accumulate(np.asarray(self.bounds)[::-1])
        return lowest[np.searchsorted(ranking.curve.threshold[: len(lowest)][::-1], priority)]

    def counts(self, shams: Ranking) -> RuleCounts:
        """Its entry in the summary, given the ranking of the shams' pairs."""
        return RuleCounts(
            calls=self.calls,
            set_size=self.set_size,
            disagreements=self.disagreements,
            threshold=self.threshold,
            first_target=self.first_target,
            csep=self.disagreements / self.set_size if self.set_size else None,
            sham_calls=int(self.called(shams).sum()),
        )

    def subset_counts(self, pairs: int) -> SubsetCounts:
        """Its row of subsets.tsv, for a subset that ranks this many pairs."""
        return SubsetCounts(
            pairs=pairs,
            rule=self.rule,
            calls=self.calls,
            set_size=self.set_size,
            disagreements=self.disagreements,
            threshold=self.threshold,
            first_target=self.first_target,
        )


def select(ranking: Ranking, rule: RuleName, target: float) -> Selection:
    """Choose the largest set whose bound under this rule is at most `target`."""
    bounds, curve = RULES[rule].load().bounds(ranking), ranking.curve
    lowest = float(bounds.min(initial=np.inf))
    if not lowest <= target:
        return Selection(rule, lowest)
    last = len(bounds) - 1 - int(np.argmax(bounds[::-1] <= target))
    return Selection(
        rule,
        lowest,
        set_size=int(curve.size[last]),
        disagreements=int(curve.disagreements[last]),
        threshold=float(curve.threshold[last]),
        bounds=bounds[: last + 1].copy(),
    )
