"""Shifts that the error of some controls adds to a gene in every condition scored against them.

A shift has two parts. What sets one replicate apart from the others is plainly error. What all the
replicates have in common is error only in part, since conditions may also share a response.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from signwise.models.interface import Controls
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.replicate_means import mean_and_count
from signwise.models.variants.robust import constants
from signwise.runtime.blocks.lazy import by_rows, each_block, kept, picked
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import members_by_label

_SUMS = 9


@dataclass(frozen=True)
class _Conditions:
    """The P conditions, summarised over all their replicates.

    Attributes:
        n_profiles: P, the number of replicates.
        excess: P, how far the mean square of its mean exceeds that of a quiet condition.
        weight: P, which is 1 for a quiet condition and less for one that responds. Conditions
            that do little show an offset best.
        quiet: The mean square of a quiet condition.
    """

    n_profiles: Array
    excess: Array
    weight: Array
    quiet: float

    @classmethod
    def of(cls, scores: ProfileStack) -> "_Conditions":
        def mean_square(some: ProfileStack) -> Array:
            mean, count = mean_and_count(some)
            genes = np.maximum((count > 0).sum(axis=1), 1)
            return np.asarray(np.einsum("pg,pg->p", mean, mean) / genes)

        power = by_rows(mean_square, scores)
        quiet = float(np.quantile(power, constants.QUIET_CONDITION)) or 1.0
        weight = (quiet / np.maximum(power, quiet)).astype(scores.values.dtype) ** 2
        excess = np.maximum(power - quiet, 0)
        return cls(scores.present.sum(axis=0), excess, weight, quiet)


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
    own: Array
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
    label = (
        np.nonzero(scores.present)[0] * (controls.sets.max() + 1) + controls.sets[scores.present]
    )
    sets = [profiles for profiles in members_by_label(label) if len(profiles) > 1]
    if not sets:
        return scores
    # Each profile's set. Those that are alone get the next number, which has no offset.
    member = np.full(len(label), len(sets))
    member[np.concatenate(sets)] = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    conditions = _Conditions.of(scores)
    shifts = _measure_shifts(scores, sets, member, conditions)
    noise = float(
        np.quantile(np.concatenate([shift.scatter for shift in shifts]), constants.QUIET_PROFILE)
    )
    causes = [_split_common(shift, conditions, controls, noise) for shift in shifts]
    # One size for all the shared responses, so that a failed control does not pass for one.
    response = max(float(np.median([cause.response for cause in causes])), 0)
    offsets = np.zeros((len(sets) + 1, scores.shape[2]), np.float32)
    for offset, shift, cause in zip(offsets, shifts, causes, strict=False):
        share = _share(cause.controls, cause.controls + cause.sampling + response)
        offset += shift.own + shift.common * share
    return scores.holding(kept(np.subtract, scores.values, picked(offsets, member)))


def _measure_shifts(
    scores: ProfileStack, sets: list[Array], member: Array, conditions: _Conditions
) -> list[_Shift]:
    """Measure the shift of each of these `sets` of profiles, given each profile's set."""
    replicated = conditions.n_profiles > 1
    sums = np.zeros((len(sets) + 1, _SUMS, scores.shape[2]), np.float32)
    by_condition = scores.on_grid(member).T, conditions.weight, replicated
    for _, (held, own) in each_block(_weighted_sums, scores, *by_condition):
        sums[held] += own
    centres = sums[:, 0] / np.maximum(sums[:, 1], constants.TINY)
    scatters = by_rows(_scatter, scores.values, picked(centres, member))
    replicate, shifts = np.nonzero(scores.present)[0], []
    for profiles, (_, _, total, weights, *deviations) in zip(sets, sums, strict=False):
        rows, own, error = scores.condition[profiles], np.zeros(1, np.float32), None
        if (n_replicated := replicated[rows].sum()) > 1:
            own, error = _shrunk_mean(deviations, conditions.weight[rows] * replicated[rows])
            # A difference from the mean of n replicates has (n - 1) / n of the variance.
            n = conditions.n_profiles[rows][replicated[rows]].mean()
            error = error * n / (n - 1) if n_replicated >= constants.FEWEST_CONDITIONS else None
        common = total / np.maximum(weights, constants.TINY)
        scatter = scatters[profiles] * len(rows) / (len(rows) - 1)
        shifts.append(_Shift(int(replicate[profiles[0]]), rows, own, common, error, scatter))
    return shifts


def _weighted_sums(
    scores: ProfileStack, member: Array, weight: Array, replicated: Array
) -> tuple[Array, Array]:
    """The sets that some conditions are in, and for each of those `_SUMS` x G sums over them.

    The first two give the weighted mean of the profiles, and the next two that of their conditions'
    means. Effects cancel in the deviations from those means, which leaves the offsets' differences.
    The other five are for `_shrunk_mean` of the deviations.
    """
    mean, count = (own[scores.condition] for own in mean_and_count(scores))
    seen = ~np.isnan(scores.values)
    values, compared = np.where(seen, scores.values, 0), seen & (count > 1)
    deviation = (values - mean) * compared
    held, place = np.unique(member.T[scores.present], return_inverse=True)
    at = place, np.arange(len(place))
    first, second = (
        csr_array((own[scores.condition], at)) for own in (weight, weight * replicated)
    )
    sums = [first @ own for own in (values, seen, mean, count > 0)]
    sums += [second @ own for own in (deviation, compared)]
    sums += [second.power(2) @ own for own in (np.square(deviation), deviation, compared)]
    return held, np.stack(sums, axis=1)


def _scatter(values: Array, centre: Array) -> Array:
    squares = np.square(values - centre)
    return np.asarray(np.fmax(squares, 0).sum(axis=1) / (~np.isnan(squares)).sum(axis=1))


def _shrunk_mean(sums: list[Array], weight: Array) -> tuple[Array, float]:
    """Return each gene's weighted mean, shrunk for sampling error, and the true means' variance.

    Args:
        sums: Those of w d, w, w^2 d^2, w^2 d and w^2, over the deviations d that were measured.
        weight: Each profile's w.
    """
    total, weights = sums[0], np.maximum(sums[1], constants.TINY)
    mean = total / weights
    squares = np.maximum(sums[2] - 2 * mean * sums[3] + mean**2 * sums[4], 0)
    effective = float(weight.sum() ** 2 / (weight @ weight))
    sampling = float(np.mean(squares / weights**2))
    variance = max(_power(mean) - sampling * effective / max(effective - 1, constants.TINY), 0)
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


def _power(values: Array) -> float:
    return float(np.mean(values**2))


def _share(part: float, whole: float) -> float:
    return float(min(part / whole, 1)) if whole else 0
