"""Shifts that the error of some controls adds to a gene in every condition scored against them.

A shift has two parts. What sets one replicate apart from the others is plainly error. What all the
replicates have in common is error only in part, since conditions may also share a response.
"""

from dataclasses import dataclass

import numpy as np

from signwise.models.estimate import Array, Controls
from signwise.models.replicates import mean_and_count
from signwise.profile_stack import ProfileStack

# With this many replicated conditions, the size of their controls' error is measured. With fewer,
# it follows from the number of controls.
_FEWEST_CONDITIONS = 8
# If that is unknown too, half of the common shift is taken for error, up to this share of a quiet
# well's variance.
_LARGEST_ASSUMED_ERROR = 0.15
# The quantiles that stand for a condition that does nothing, and for a well of pure noise.
_QUIET_CONDITION, _QUIET_WELL = 0.25, 0.35


@dataclass
class _Shift:
    """Of the wells that share some controls.

    Attributes:
        replicate, condition: The wells.
        own: G, the posterior mean of what sets them apart from their other replicates.
        common: G, the mean of their conditions over all the replicates.
        error: The variance of the controls' error, if it could be measured.
        scatter: Each well's variance about the others.
    """

    replicate: int
    condition: Array
    own: Array | float
    common: Array
    error: float | None
    scatter: Array


def remove_offsets(scores: ProfileStack, controls: Controls) -> None:
    """Subtract the posterior mean of the controls' errors from R x P x G scores, in place."""
    mean, count = mean_and_count(scores)
    values, present, row = scores.values, scores.present, scores.row
    wells = present.sum(axis=0)
    power = np.einsum("pg,pg->p", mean, mean) / np.maximum((count > 0).sum(axis=1), 1)
    quiet = float(np.quantile(power, _QUIET_CONDITION)) or 1.0
    # Conditions that do little show the offset best.
    weight = (quiet / np.maximum(power, quiet)).astype(values.dtype) ** 2
    shifts = [
        _shift(r, rows, values[row[r, rows]], mean[rows], count[rows], weight[rows], wells[rows])
        for r, sets in enumerate(controls.sets)
        for label in np.unique(sets[present[r]])
        if len(rows := np.flatnonzero(present[r] & (sets == label))) > 1
    ]
    if not shifts:
        return
    noise = float(np.quantile(np.concatenate([shift.scatter for shift in shifts]), _QUIET_WELL))
    parts = []  # of each common shift's variance: the controls' error, sampling, and the rest
    for shift in shifts:
        rows, whole = shift.condition, _power(shift.common)
        n = wells[rows].mean()
        spread = noise / n + np.maximum(power[rows] - quiet, 0)
        sampling = weight[rows] ** 2 @ spread / weight[rows].sum() ** 2
        share = controls.share[shift.replicate, rows].mean()
        if shift.error is not None:
            error = shift.error / n
        elif share < 1:
            error = noise * share / (1 - share) / n
        else:
            assumed = min(max(whole - sampling, 0) / 2, _LARGEST_ASSUMED_ERROR * quiet)
            error = assumed * (len(rows) >= _FEWEST_CONDITIONS)
        parts.append((error, sampling, whole - error - sampling))
    # One size for all the shared responses, so that a failed control does not pass for one.
    response = max(float(np.median([rest for _, _, rest in parts])), 0)
    for shift, (error, sampling, _) in zip(shifts, parts, strict=True):
        common = shift.common * _share(error, error + sampling + response)
        values[row[shift.replicate, shift.condition]] -= shift.own + common


def _shift(
    replicate: int,
    condition: Array,
    scores: Array,
    mean: Array,
    count: Array,
    weight: Array,
    wells: Array,
) -> _Shift:
    seen = ~np.isnan(scores)
    deviation = np.where(seen, scores - _weighted_mean(scores, seen, weight), 0)
    scatter = (deviation**2).sum(axis=1) / seen.sum(axis=1) * len(scores) / (len(scores) - 1)
    shift = _Shift(replicate, condition, 0, _weighted_mean(mean, count > 0, weight), None, scatter)
    replicated = wells > 1
    if replicated.sum() < 2:
        return shift
    # Effects cancel between the replicates of a condition, which leaves the offsets' differences.
    paired, weight = seen & (count > 1), weight * replicated
    differences = scores - mean
    own = _weighted_mean(differences, paired, weight)
    squares = weight**2 @ np.where(paired, differences - own, 0) ** 2
    effective = float(weight.sum() ** 2 / (weight @ weight))
    sampling = np.mean(squares / np.maximum(weight @ paired, 1e-12) ** 2)
    error = max(_power(own) - float(sampling) * effective / max(effective - 1, 1e-3), 0)
    shift.own = own * _share(error, _power(own))
    if replicated.sum() >= _FEWEST_CONDITIONS:
        # A difference from the mean of n replicates has (n - 1) / n of the variance.
        n = wells[replicated].mean()
        shift.error = error * n / (n - 1)
    return shift


def _weighted_mean(values: Array, seen: Array, weight: Array) -> Array:
    return np.asarray(weight @ np.where(seen, values, 0) / np.maximum(weight @ seen, 1e-12))


def _power(values: Array) -> float:
    return float(np.mean(values**2))


def _share(part: float, whole: float) -> float:
    return float(min(part / whole, 1)) if whole else 0
