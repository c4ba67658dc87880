"""Each pair's risk of being a wrong call, and the q-values that follow from the risks.

The risk is the local false sign rate: the share of wrong calls among the confirmed pairs of about
the same rank key. Pairs are only counted, in narrow bins of the rank key, and are never sorted.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import raised
from signwise.calling.curves import Curves
from signwise.runtime.blocks.lazy import Large, each_block, lazily

# The leading bits of a positive float32 number its bin. This shift leaves 16 bins to a doubling.
_SHIFT = 19
_HIGHEST, _LOWEST = (int(np.float32(own).view(np.int32)) >> _SHIFT for own in (2**24, 2**-8))
N_BINS = _HIGHEST - _LOWEST + 1
_FLOORS = np.append(np.arange(_HIGHEST, _LOWEST, -1) << _SHIFT, 0).astype("i4").view("f4")


def cells(value: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each pair's place in a table of groups x bins, given its float32 value. High ones lead."""
    below = _HIGHEST - np.clip(value.view(np.int32) >> _SHIFT, _LOWEST, _HIGHEST)
    return np.asarray(group * N_BINS + below)


def tally(cell: np.ndarray, n_groups: int, weight: np.ndarray | None = None) -> np.ndarray:
    """Groups x bins: how many pairs lie in each of the `cells`, or the sum of their weights."""
    return np.bincount(cell, weight, n_groups * N_BINS).reshape(n_groups, N_BINS)


def as_curves(confirmed: np.ndarray, contradicted: np.ndarray) -> Curves:
    """The nested sets of top-ranked pairs, given two tallies of subsets x bins."""
    subset, step = held = np.nonzero(size := confirmed + contradicted)
    running = size.cumsum(axis=1)[held], contradicted.cumsum(axis=1)[held]
    return Curves(len(size), subset, _FLOORS[step], *running)


def risks(confirmed: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    """Groups x bins: the share of wrong calls among the confirmed pairs, which rises bin by bin.

    Args:
        confirmed: The `tally` of the confirmed pairs.
        wrong: A stack of tallies that each estimate the wrong ones among them. Down to any bin the
            largest counts, and one more stands for the luck of the choice (Selective SeqStep+).
    """
    found = np.ones(confirmed.shape, np.float32)
    totals = 1 + wrong.cumsum(axis=2).max(axis=0)
    for own, count, total in zip(found, confirmed, totals, strict=True):
        if len(held := np.flatnonzero(count)):
            share = np.diff(total[held], prepend=0) / count[held]
            fitted = isotonic_regression(share, weights=count[held]).x
            own[:] = np.interp(np.arange(N_BINS), held, np.minimum(fitted, 1))
    return found


def combined_risk(by_rotation: np.ndarray) -> np.ndarray:
    """The mean of each pair's lowest risks, given rotations x pairs, NaN where one has no say.

    Each rotation sees only a part of the evidence for a pair, so the plain mean would overstate its
    risk. The array may be changed. A pair on which no rotation has a say gets 1.
    """
    if len(by_rotation) == 2:  # NumPy is slow to sort so many short columns.
        by_rotation = np.stack([np.fmin(*by_rotation), np.maximum(*by_rotation)])
    else:
        by_rotation.sort(axis=0)
    count = (~np.isnan(by_rotation)).sum(axis=0, dtype=np.int16)
    kept = count * np.float32(1 - constants.IGNORED_SHARE)
    total = np.zeros(count.shape, np.float32)
    for place, own in enumerate(by_rotation):
        np.add(total, own * np.minimum(kept - place, 1), out=total, where=place < kept)
    return np.divide(total, kept, out=np.ones_like(total), where=by_rotation[0] < 1)


def q_values(risk: Large, subset: np.ndarray, real: np.ndarray) -> Large:
    """For each pair, the mean risk of those in its subset whose risk is no higher.

    It is at least a power of the pair's own risk, so that safe calls cannot pay for hopeless ones.

    Args:
        risk: Conditions x genes. A pair whose risk is 1 is never called, and keeps that value.
        subset: The number of each condition's subset, in rising order.
        real: For each condition, False if it is a sham, whose pairs count in no mean.
    """

    def tallies(own: np.ndarray, subset: np.ndarray, real: np.ndarray) -> np.ndarray:
        row, gene = np.nonzero((own < 1) & real[:, None])
        cell, n_subsets = cells(1 / own[row, gene], subset[row] - subset[0]), np.ptp(subset) + 1
        return np.stack([tally(cell, n_subsets, weight) for weight in (own[row, gene], None)])

    sums = np.zeros((2, int(subset.max(initial=0)) + 1, N_BINS))
    for block, own in each_block(tallies, risk, subset, real):
        sums[:, subset[block][0] :][:, : own.shape[1]] += own
    with np.errstate(invalid="ignore"):
        means = np.divide(*sums.cumsum(axis=2)).astype(np.float32)

    def look_up(own: np.ndarray, subset: np.ndarray) -> np.ndarray:
        # A sham's pair may be safer than any real one, and then has no mean to take.
        mean = np.fmin(means.take(cells(1 / own, subset[:, None])), own)
        return np.asarray(np.maximum(mean, raised(own, constants.RISK_POWER)))

    return lazily(look_up, risk, subset)
