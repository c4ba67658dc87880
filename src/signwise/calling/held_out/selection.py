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
from functools import cached_property

import numpy as np

from signwise.calling.catalogue import RULES, RuleName
from signwise.calling.curves import Chosen, Curves
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.q_values import rounded_up
from signwise.calling.summary.entries import SubsetCounts


@dataclass(frozen=True)
class Selection:
    """What a rule makes of a ranking.

    Attributes:
        chosen: The set that it chose in each subset.
        curves: All the sets.
        bounds: Its bound for each of them.
        lowest_bound: The lowest bound of any set in each subset, but at most 1.
    """

    rule: RuleName
    target: float
    chosen: Chosen
    curves: Curves
    bounds: np.ndarray
    lowest_bound: np.ndarray

    @cached_property
    def _widest(self) -> Chosen:
        return _chosen(self.curves, self.bounds, 1)

    def q_values(self, ranking: Ranking) -> np.ndarray:
        """The smallest target at which each pair is called, or 1. The ranking may be the shams'."""
        return self._inside(self._widest, ranking)

    def calls(self, ranking: Ranking) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the genes and the q-values of the calls in such a ranking."""
        q = self._inside(self.chosen, ranking)
        row, gene = np.nonzero(q <= self.target)
        return row, gene, q[row, gene]

    def counts(self, ranking: Ranking) -> list[SubsetCounts]:
        """Each subset's row of subsets.tsv."""
        chosen = self.chosen
        calls = np.bincount(
            ranking.partition.subset[self.calls(ranking)[0]], None, len(chosen.size)
        )
        arrays = calls, chosen.size, chosen.disagreements, chosen.threshold, self.lowest_bound
        return [
            SubsetCounts(
                pairs=pairs,
                rule=self.rule,
                calls=called,
                set_size=size,
                disagreements=disagreements,
                threshold=threshold if size else None,
                first_target=lowest if lowest < 1 else None,
            )
            for pairs, called, size, disagreements, threshold, lowest in zip(
                *(own.tolist() for own in (ranking.curves.pairs, *arrays)), strict=True
            )
        ]

    def _inside(self, chosen: Chosen, ranking: Ranking) -> np.ndarray:
        subset = ranking.partition.subset
        inside = ranking.priority >= chosen.threshold[subset, None]
        inside &= chosen.size[subset, None] > 0
        if RULES[self.rule].drops_contradicted:
            inside &= ~ranking.disagrees
        q = np.ones(inside.shape, np.float32)
        q[inside] = chosen.least_targets(subset[np.nonzero(inside)[0]], ranking.priority[inside])
        return np.asarray(np.maximum(q, ranking.effect_q))


def select(ranking: Ranking, rule: RuleName, target: float) -> Selection:
    """Choose each subset's largest set whose bound under this rule is at most `target`."""
    bounds, curves = RULES[rule].load().bounds(ranking), ranking.curves
    lowest, has_sets = np.ones(curves.count), curves.pairs > 0
    lowest[has_sets] = rounded_up(np.minimum.reduceat(bounds, curves.starts[:-1][has_sets]))
    return Selection(rule, target, _chosen(curves, bounds, target), curves, bounds, lowest)


def _chosen(curves: Curves, bounds: np.ndarray, target: float) -> Chosen:
    """The choice goes by the bounds as rounded. Rounding is slow, so the hopeless are spared it."""
    hopeful = curves.up_to_last(bounds < min(1.001 * target, 1))
    return Chosen.of(curves.take(hopeful), rounded_up(bounds[hopeful]), target)
