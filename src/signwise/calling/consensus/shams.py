"""Keeps only the calls, and the active conditions, that stand out from the shams.

A sham has no effect, so its calls over those of a real condition estimate the share of calls that
repeat without being true. Shams that show no more than the target allows cost nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from signwise.calling.consensus import constants
from signwise.calling.consensus.rule import Outcome
from signwise.calling.q_values import rounded_up
from signwise.runtime.blocks.lazy import Large, by_rows, kept, lazily, picked, summed

# Sizes are counted in bins, of which this shift of a float32 leaves 256 to a doubling.
_SHIFT = 15
_LOWEST, _HIGHEST = (int(np.float32(own).view(np.int32)) >> _SHIFT for own in (2**-6, 2**14))
_N_SIZES = _HIGHEST - _LOWEST + 1


class CutOffs(NamedTuple):
    """For each of `SHAM_TARGETS`: the least `size` of a call, and the conditions left active."""

    size: np.ndarray
    conditions: np.ndarray


class ShamTest:
    """The shams of a screen, against which calls are measured.

    Args:
        mean: P x G, the mean score of all the replicates.
        n_profiles: P, how many replicates each condition has.
        is_sham: P, true for the shams that could be called.
        is_real: P, true for the real conditions that could.

    Attributes:
        size: P x G, the bin of each mean score's size, over that of its gene in the other shams.
    """

    def __init__(
        self, mean: Large, n_profiles: np.ndarray, is_sham: np.ndarray, is_real: np.ndarray
    ) -> None:
        self.is_sham, self.is_real = is_sham, is_real
        self._needed: CutOffs | None = None
        squares = lazily(lambda own, n: np.square(own) * n, mean, n_profiles[:, None].astype("f4"))
        of_shams = squares[is_sham]
        total, count = np.nansum(of_shams, axis=0), (of_shams > 0).sum(axis=0, dtype=np.float32)
        usual = np.median(total[count > 0] / count[count > 0]) if count.any() else 1

        def size(own: np.ndarray, is_sham: np.ndarray) -> np.ndarray:
            is_counted, prior = is_sham[:, None] & (own > 0), constants.PRIOR_SHAMS
            others = (total - own * is_counted + prior * usual) / (count - is_counted + prior)
            bits = np.sqrt(np.nan_to_num(own / others), dtype=np.float32).view(np.int32) >> _SHIFT
            return np.asarray(bits.clip(_LOWEST, _HIGHEST) - _LOWEST)

        self.size = lazily(size, squares, is_sham)

    def implied_error(self, calls: np.ndarray) -> float:
        """A sham's calls over a real condition's, given the number of each condition's."""
        sham = self._sham_weights(calls) @ calls
        real = calls[self.is_real].sum() / max(self.is_real.sum(), 1)
        return float(sham / real) if real else float(sham > 0)

    def vouched(self, outcome: Outcome) -> Outcome:
        """Raise each q-value to the first target at which it stands out from the shams.

        The whole screen's outcome must come first. It sets the cut-offs, which hold in subsets too.
        """
        needed = self._needed = self._needed or self.cut_offs(outcome.pair_q, outcome.condition_q)
        rows, allowed = outcome.partition.rows, needed.conditions[:, outcome.partition.rows]
        condition_q = _raised(outcome.condition_q, lambda i, at: allowed[i, at])

        def raised(q: np.ndarray, size: np.ndarray, condition_q: np.ndarray) -> np.ndarray:
            sizes = size.ravel()
            own = _raised(q.ravel(), lambda i, at: sizes[at] >= needed.size[i])
            return np.asarray(np.fmax(own.reshape(q.shape), condition_q[:, None]))

        pair_q = kept(raised, outcome.pair_q, picked(self.size, rows), condition_q)
        return replace(outcome, condition_q=condition_q, pair_q=pair_q)

    def cut_offs(self, pair_q: Large, condition_q: np.ndarray) -> CutOffs:
        """What it takes for the shams to imply no more than each target, given these q-values."""
        targets, n_shams = constants.SHAM_TARGETS, int(self.is_sham.sum())
        n_real = max(int(self.is_real.sum()), 1)
        # By the first target at which they are called, and their size.
        real = summed(_by_target_and_size, pair_q, self.size, self.is_real) / n_real
        first, size = _first_target(pair_q[self.is_sham]), self.size[self.is_sham]
        # For each target, the least size with which a call of each first target is made there.
        least = np.full((len(targets), len(targets) + 1), _N_SIZES)
        needed = np.zeros(len(targets), int)
        for i, target in enumerate(targets):
            calls = np.zeros(len(self.is_sham))
            calls[self.is_sham] = (first <= i).sum(axis=1)
            weight = self._sham_weights(calls)[self.is_sham, None] * (first <= i)
            budget = constants.SHAM_SHARE * target * real[: i + 1]
            # What a stricter target has called stays called, and so ranks above any size.
            stays = least[max(i - 1, 0)]
            if weight.sum() > budget.sum():
                sizes = np.arange(_N_SIZES)
                ranked = np.where(sizes >= stays[: i + 1, None], _N_SIZES, sizes)[budget > 0]
                of_shams = np.where(size >= stays[first], _N_SIZES, size)[first <= i]
                net = np.append(budget[budget > 0], -weight[first <= i])
                # As in the rule's own count, one more sham call stands for those missed by chance.
                needed[i] = min(
                    _least(np.append(ranked, of_shams), net, owed=1 / n_shams), _N_SIZES
                )
            least[i, : i + 1] = np.minimum(stays[: i + 1], needed[i])
        strength = cache(lambda: by_rows(partial(_strength, least), pair_q, self.size))
        allowed = np.ones((len(targets), len(condition_q)), bool)
        for i, target in enumerate(targets):
            active = condition_q <= target
            found, wrong = int(active[self.is_real].sum()), int(active[self.is_sham].sum())
            # Benjamini and Hochberg's cut-off passes this share of conditions without an effect.
            by_chance = target * max(found, 1) / n_real
            if wrong and bdtrc(wrong - 1, n_shams, by_chance) <= constants.SHAM_LEVEL:
                own, net = strength()[:, i], target * self.is_real / n_real - self.is_sham / n_shams
                allowed[i] = own >= _least(own[active], net[active], owed=0)
        return CutOffs(needed, allowed)

    def _sham_weights(self, calls: np.ndarray) -> np.ndarray:
        """What a call of each condition adds to those of an average sham."""
        calls, weight = calls * self.is_sham, self.is_sham / max(self.is_sham.sum(), 1)
        if self.is_sham.sum() > 2:
            # One control can have an effect of its own, as a guide off its target does.
            weight = weight * np.minimum(np.sort(calls)[-2] / np.maximum(calls, 1), 1)
        return np.asarray(weight)


def _first_target(q: np.ndarray) -> np.ndarray:
    """The position of the first of the `SHAM_TARGETS` at which each is called, or their number."""
    return np.searchsorted(np.array(constants.SHAM_TARGETS, np.float32), q)


def _by_target_and_size(q: np.ndarray, size: np.ndarray, counted: np.ndarray) -> np.ndarray:
    at = (q <= constants.SHAM_TARGETS[-1]) & counted[:, None]
    cell = _first_target(q[at]) * _N_SIZES + size[at]
    return np.bincount(cell, minlength=len(constants.SHAM_TARGETS) * _N_SIZES).reshape(-1, _N_SIZES)


def _strength(least: np.ndarray, q: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Conditions x targets: the summed squares of the sizes of the calls that stand out."""
    row, _ = at = np.nonzero(q <= constants.SHAM_TARGETS[-1])
    first, size = _first_target(q[at]), size[at]
    squares = np.square(((size + _LOWEST) << _SHIFT).astype(np.int32).view(np.float32))
    return np.column_stack(
        [np.bincount(row, squares * (size >= own[first]), len(q)) for own in least]
    )


def _raised(q: np.ndarray, stands_out: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
    """Each q-value, or the first target after its own at which it `stands_out`, or else 1.

    `stands_out` takes the position of a target, and those of some of the q-values.
    """
    raised, waiting = np.where(np.isnan(q), q, 1), np.flatnonzero(q <= constants.SHAM_TARGETS[-1])
    first = _first_target(q[waiting])
    for i, target in enumerate(rounded_up(np.array(constants.SHAM_TARGETS))):
        now = (first <= i) & stands_out(i, waiting)
        raised[waiting[now]] = np.where(first[now] == i, q[waiting[now]], target)
        waiting, first = waiting[~now], first[~now]
    return raised


def _least(values: np.ndarray, net: np.ndarray, *, owed: float) -> float:
    """The lowest value down to which the sum of `net` covers what is `owed`, or infinity."""
    levels, level = np.unique(values, return_inverse=True)
    left = np.cumsum(np.bincount(level, net)[::-1])[::-1] - owed
    return float(levels[left >= 0][0] if (left >= 0).any() else np.inf)
