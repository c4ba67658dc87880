"""Keeps only the calls, and the active conditions, that stand out from the shams.

A sham has no effect, so its calls over those of a real condition estimate the share of calls that
repeat without being true. Shams that show no more than the target allows cost nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from signwise.calling.consensus import constants
from signwise.calling.consensus.rule import Outcome
from signwise.calling.q_values import rounded_up


class CutOffs(NamedTuple):
    """The least `ShamTest.size` of a call, and a mask of the conditions that may be active."""

    size: float
    conditions: np.ndarray


class ShamTest:
    """The shams of a screen, against which calls are measured.

    Args:
        mean: P x G, the mean score of all the replicates.
        n_profiles: P, how many replicates each condition has.
        is_sham: P, true for the shams that could be called.
        is_real: P, true for the real conditions that could.
    """

    def __init__(
        self, mean: np.ndarray, n_profiles: np.ndarray, is_sham: np.ndarray, is_real: np.ndarray
    ) -> None:
        self._mean, self._root = mean, np.sqrt(n_profiles)
        self.is_sham, self.is_real = is_sham, is_real
        squares = np.square(mean[is_sham]) * n_profiles[is_sham, None]
        self._squares, self._count = np.nansum(squares, axis=0), (squares > 0).sum(axis=0)
        known = self._count > 0
        self._usual = np.median(self._squares[known] / self._count[known]) if known.any() else 1
        self._needed: dict[float, CutOffs] = {}

    def size(self, row: np.ndarray, gene: np.ndarray) -> np.ndarray:
        """The size of some pairs' mean scores, over that of their gene in the other shams."""
        own = np.square(self._mean[row, gene] * self._root[row])
        is_counted, prior = self.is_sham[row] & (own > 0), constants.PRIOR_SHAMS
        squares = self._squares[gene] - own * is_counted + prior * self._usual
        return np.asarray(np.sqrt(own * (self._count[gene] - is_counted + prior) / squares))

    def implied_error(self, row: np.ndarray) -> float:
        """A sham's calls over a real condition's, given the condition of every call."""
        sham, real = self._shares(row)
        return float(sham.sum() / real.sum()) if real.any() else float(sham.any())

    def vouched(self, outcome: Outcome) -> Outcome:
        """Raise each q-value to the first target at which it stands out from the shams.

        The whole screen's outcome must come first. It sets the cut-offs, which hold in subsets too.
        """
        own, gene = np.nonzero(outcome.pair_q <= constants.SHAM_TARGETS[-1])
        rows, q, condition_q = (
            outcome.partition.rows,
            outcome.pair_q[own, gene],
            outcome.condition_q,
        )
        size, floor = self.size(rows[own], gene), np.ones(len(q), np.float32)
        condition_floor, last = np.ones(len(rows), np.float32), 0.0
        for target in constants.SHAM_TARGETS:
            called, active = np.flatnonzero(q <= target), condition_q <= target
            if target not in self._needed:
                # What a stricter target has called stays called.
                sizes = size[called], floor[called] < 1
                self._needed[target] = self.cut_offs(own[called], *sizes, active, target)
            needed, at_least = self._needed[target], rounded_up(np.array([target]))[0]
            for floors, new, before in (
                (floor, (q <= target) & (size >= needed.size), q),
                (condition_floor, active & needed.conditions[rows], condition_q),
            ):
                new &= floors == 1
                floors[new] = np.where(before[new] > last, 0, at_least)
            last = target
        condition_q = np.maximum(condition_q, condition_floor)
        pair_q = np.ones_like(outcome.pair_q)
        pair_q[own, gene] = np.fmax(np.maximum(q, floor), condition_q[own])
        return replace(outcome, condition_q=condition_q, pair_q=pair_q)

    def cut_offs(
        self, row: np.ndarray, size: np.ndarray, kept: np.ndarray, active: np.ndarray, target: float
    ) -> CutOffs:
        """What it takes for the shams to imply no more than the target.

        Args:
            row: The condition of every call that the replicates allow, the shams' included.
            size: Its `size`.
            kept: A mask of the calls that stay in any case.
            active: A mask of the conditions that the replicates show to be active.
            target: The share of wrong calls, and of active conditions without an effect.
        """
        least, ranked = 0.0, np.where(kept, np.inf, size)
        shams, reals = int(self.is_sham.sum()), int(self.is_real.sum())
        if self.implied_error(row) > constants.SHAM_SHARE * target:
            # As in the rule's own count, one more sham call stands for those that chance withheld.
            sham, real = self._shares(row)
            least = _least(ranked, sham, constants.SHAM_SHARE * target * real, owed=1 / shams)
        found, wrong = int(active[self.is_real].sum()), int(active[self.is_sham].sum())
        # Benjamini and Hochberg's cut-off lets this share of conditions without an effect through.
        by_chance = target * max(found, 1) / max(reals, 1)
        if not wrong or bdtrc(wrong - 1, shams, by_chance) > constants.SHAM_LEVEL:
            return CutOffs(least, np.ones(len(active), bool))
        strength = np.bincount(row, np.square(size) * (ranked >= least), len(active))
        sham, real = (own[active] / max(own.sum(), 1) for own in (self.is_sham, self.is_real))
        return CutOffs(least, strength >= _least(strength[active], sham, target * real, owed=0))

    def _shares(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each call adds to the calls of an average sham, and of an average real condition."""
        calls = np.bincount(row, minlength=len(self.is_sham)) * self.is_sham
        weight = self.is_sham / max(self.is_sham.sum(), 1)
        if self.is_sham.sum() > 2:
            # One control can have an effect of its own, as a guide off its target does.
            weight = weight * np.minimum(np.sort(calls)[-2] / np.maximum(calls, 1), 1)
        return weight[row], self.is_real[row] / max(self.is_real.sum(), 1)


def _least(values: np.ndarray, cost: np.ndarray, budget: np.ndarray, *, owed: float) -> float:
    """The lowest value down to which the summed `budget` covers the `cost`, or infinity."""
    levels, level = np.unique(values, return_inverse=True)
    left = np.cumsum(np.bincount(level, budget - cost)[::-1])[::-1] - owed
    return float(levels[left >= 0][0] if (left >= 0).any() else np.inf)
