"""Applies a held-out rule: the calls are the largest set whose bound is within the target.

A rule's module must define one function, and may define another:

    bounds(ranking) -> array
        For each set of `ranking.curves`, the rule's bound on its share of wrong signs. It is
        infinite for a set that the rule never chooses.
    why_empty(ranking, target, counts) -> str or None
        A sentence for a case that is peculiar to the rule, given the ranking of the whole screen
        and every rule's `RuleCounts`.
"""

from dataclasses import dataclass

import numpy as np

from signwise.calling.catalogue import RULES, RuleName
from signwise.calling.curves import Chosen
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.summary import SubsetCounts


@dataclass(frozen=True)
class Selection:
    """The set that a rule chose in each subset, and the lowest bound of any set, chosen or not."""

    rule: RuleName
    chosen: Chosen
    lowest_bound: np.ndarray

    def called(self, ranking: Ranking) -> np.ndarray:
        """A mask of the pairs that are called at these cut-offs. The ranking may be the shams'."""
        subset = ranking.partition.subset[:, None]
        inside = (ranking.priority >= self.chosen.threshold[subset]) & (
            self.chosen.size[subset] > 0
        )
        return np.asarray(inside & ~ranking.disagrees if self._drops else inside)

    def counts(self, ranking: Ranking) -> list[SubsetCounts]:
        """Each subset's row of subsets.tsv."""
        chosen = self.chosen
        arrays = chosen.size, chosen.disagreements, chosen.threshold, self.lowest_bound
        return [
            SubsetCounts(
                pairs=pairs,
                rule=self.rule,
                calls=size - disagreements * self._drops,
                set_size=size,
                disagreements=disagreements,
                threshold=threshold if size else None,
                first_target=lowest if lowest < 1 else None,
            )
            for pairs, size, disagreements, threshold, lowest in zip(
                *(own.tolist() for own in (ranking.curves.pairs, *arrays)), strict=True
            )
        ]

    @property
    def _drops(self) -> bool:
        return RULES[self.rule].drops_contradicted


def select(ranking: Ranking, rule: RuleName, target: float) -> Selection:
    """Choose each subset's largest set whose bound under this rule is at most `target`."""
    bounds, curves = RULES[rule].load().bounds(ranking), ranking.curves
    lowest, has_sets = np.full(curves.count, np.inf), curves.pairs > 0
    lowest[has_sets] = np.minimum.reduceat(bounds, curves.starts[:-1][has_sets])
    return Selection(rule, Chosen.of(curves, bounds, target), lowest)
