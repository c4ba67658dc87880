"""Shifts that the error of some controls adds to a gene in every condition scored against them.

A shift has two parts. What sets one replicate apart from the others is plainly error. What all the
replicates have in common is error only in part, since conditions may also share a response.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from signwise.models.interface import Controls
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.replicate_means import mean_and_count
from signwise.models.variants.robust import constants
from signwise.runtime.profile_stack import ProfileStack


@dataclass(frozen=True)
class _Conditions:
    """The P conditions, summarised over all their replicates.

    Attributes:
        mean: P x G, the mean of the replicates.
        count: P x G, the number of values in that mean.
        n_profiles: P, the number of replicates.
        excess: P, how far the mean square of `mean` exceeds that of a quiet condition.
        weight: P, which is 1 for a quiet condition and less for one that responds. Conditions
            that do little show an offset best.
        quiet: The mean square of a quiet condition.
    """

    mean: Array
    count: Array
    n_profiles: Array
    excess: Array
    weight: Array
    quiet: float

    @classmethod
    def of(cls, scores: ProfileStack) -> "_Conditions":
        mean, count = mean_and_count(scores)
        power = np.einsum("pg,pg->p", mean, mean) / np.maximum((count > 0).sum(axis=1), 1)
        quiet = float(np.quantile(power, constants.QUIET_CONDITION)) or 1.0
        weight = (quiet / np.maximum(power, quiet)).astype(scores.values.dtype) ** 2
        excess = np.maximum(power - quiet, 0)
        return cls(mean, count, scores.present.sum(axis=0), excess, weight, quiet)


@dataclass(frozen=True)
class _Shift:
    """The shift of the profiles that share one set of controls.

    Attributes:
        replicate: The replicate that they are in.
        rows: The positions of their conditions.
        own: G, the posterior mean of what sets them apart from their other replicates.
        common: G, the mean of their conditions over all the replicates.
        error: The variance of the controls' error, if it could be measured.
        scatter: Each profile's variance about the others.
    """

    replicate: int
    rows: Array
    own: Array | float
    common: Array
    error: float | None
    scatter: Array


class _CommonVariance(NamedTuple):
    """The mean square of a common shift, by its cause."""

    controls: float
    sampling: float
    response: float


def without_offsets(scores: ProfileStack, controls: Controls) -> ProfileStack:
    """Return the scores less the posterior mean of their controls' errors."""
    conditions, present = _Conditions.of(scores), scores.present
    shifts = [
        _measure_shift(scores, replicate, rows, conditions)
        for replicate, sets in enumerate(controls.sets)
        for label in np.unique(sets[present[replicate]])
        if len(rows := np.flatnonzero(present[replicate] & (sets == label))) > 1
    ]
    if not shifts:
        return scores
    noise = float(
        np.quantile(np.concatenate([shift.scatter for shift in shifts]), constants.QUIET_PROFILE)
    )
    causes = [_split_common(shift, conditions, controls, noise) for shift in shifts]
    # One size for all the shared responses, so that a failed control does not pass for one.
    response = max(float(np.median([cause.response for cause in causes])), 0)
    values = scores.values.copy()
    for shift, cause in zip(shifts, causes, strict=True):
        common = shift.common * _share(cause.controls, cause.controls + cause.sampling + response)
        values[scores.row[shift.replicate, shift.rows]] -= shift.own + common
    return scores.holding(values)


def _measure_shift(
    scores: ProfileStack, replicate: int, rows: Array, conditions: _Conditions
) -> _Shift:
    """Measure the shift of the conditions `rows`, which share their controls in `replicate`."""
    values = scores.values[scores.row[replicate, rows]]
    mean, count, weight = conditions.mean[rows], conditions.count[rows], conditions.weight[rows]
    seen = ~np.isnan(values)
    deviation = np.where(seen, values - _weighted_mean(values, seen, weight), 0)
    scatter = (deviation**2).sum(axis=1) / seen.sum(axis=1) * len(values) / (len(values) - 1)
    common = _weighted_mean(mean, count > 0, weight)
    replicated = conditions.n_profiles[rows] > 1
    if replicated.sum() < 2:
        return _Shift(replicate, rows, 0, common, None, scatter)
    # Effects cancel between the replicates of a condition, which leaves the offsets' differences.
    own, error = _shrunk_mean(values - mean, seen & (count > 1), weight * replicated)
    if replicated.sum() < constants.FEWEST_CONDITIONS:
        return _Shift(replicate, rows, own, common, None, scatter)
    # A difference from the mean of n replicates has (n - 1) / n of the variance.
    n = conditions.n_profiles[rows][replicated].mean()
    return _Shift(replicate, rows, own, common, error * n / (n - 1), scatter)


def _shrunk_mean(values: Array, seen: Array, weight: Array) -> tuple[Array, float]:
    """Return each gene's weighted mean, shrunk for sampling error, and the true means' variance."""
    mean = _weighted_mean(values, seen, weight)
    squares = weight**2 @ np.where(seen, values - mean, 0) ** 2
    effective = float(weight.sum() ** 2 / (weight @ weight))
    sampling = np.mean(squares / np.maximum(weight @ seen, constants.TINY) ** 2)
    variance = max(
        _power(mean) - float(sampling) * effective / max(effective - 1, constants.TINY), 0
    )
    return mean * _share(variance, _power(mean)), variance


def _split_common(
    shift: _Shift, conditions: _Conditions, controls: Controls, noise: float
) -> _CommonVariance:
    """Split the common part of a shift by cause, given the variance of a profile of pure noise."""
    rows, whole = shift.rows, _power(shift.common)
    n, weight = conditions.n_profiles[rows].mean(), conditions.weight[rows]
    sampling = weight**2 @ (noise / n + conditions.excess[rows]) / weight.sum() ** 2
    share = controls.share[shift.replicate, rows].mean()
    if shift.error is not None:
        error = shift.error / n
    elif share < 1:  # An unknown share is NaN, and fails this test.
        error = noise * share / (1 - share) / n
    elif len(rows) >= constants.FEWEST_CONDITIONS:
        largest = constants.LARGEST_ASSUMED_ERROR * conditions.quiet
        error = min(max(whole - sampling, 0) * constants.ASSUMED_ERROR, largest)
    else:
        error = 0.0
    return _CommonVariance(error, sampling, whole - error - sampling)


def _weighted_mean(values: Array, seen: Array, weight: Array) -> Array:
    return np.asarray(
        weight @ np.where(seen, values, 0) / np.maximum(weight @ seen, constants.TINY)
    )


def _power(values: Array) -> float:
    return float(np.mean(values**2))


def _share(part: float, whole: float) -> float:
    return float(min(part / whole, 1)) if whole else 0
