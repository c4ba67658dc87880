"""Shifts that a replicate's control adds to a gene in every condition."""

import numpy as np

from signwise.models.estimate import Array
from signwise.models.replicates import mean_and_count

_FEWEST_CONDITIONS = 8
# One replicate cannot tell a control's error from a response that all conditions share. Half of
# the common shift is then taken for error, up to this share of a quiet well's variance.
_LARGEST_ASSUMED_ERROR = 0.15


def control_offsets(scores: Array) -> Array:
    """Return the R x G posterior mean offsets of R x P x G scores that share their controls."""
    n_replicates, n_conditions, n_genes = scores.shape
    if n_conditions < _FEWEST_CONDITIONS:
        return np.zeros((n_replicates, n_genes), dtype=scores.dtype)
    mean, count = mean_and_count(scores)
    power = np.einsum("pg,pg->p", mean, mean) / np.maximum((count > 0).sum(axis=1), 1)
    quiet = float(np.quantile(power, 0.25)) or 1.0
    # Conditions that do little show the offset best.
    weight = (quiet / np.maximum(power, quiet)).astype(scores.dtype) ** 2
    common, sampling = _weighted_mean(mean, count > 0, weight)
    if (count > 1).any(axis=1).sum() < _FEWEST_CONDITIONS:
        error = min((_power(common) - sampling) / 2, _LARGEST_ASSUMED_ERROR * quiet)
        return np.tile(common * _share(error, _power(common)), (n_replicates, 1))
    # Effects cancel between the replicates of a condition, which leaves the offsets' differences.
    own, errors = np.zeros((n_replicates, n_genes), dtype=scores.dtype), []
    for r, replicate in enumerate(scores):
        paired = ~np.isnan(replicate) & (count > 1)
        if paired.any():
            shift, noise = _weighted_mean(np.where(paired, replicate - mean, 0), paired, weight)
            errors.append(_power(shift) - noise)
            own[r] = shift * _share(errors[-1], _power(shift))
    # The differences have R - 1 degrees of freedom, and the mean offset 1 / R of the variance.
    error = float(np.mean(errors)) / (len(errors) - 1)
    return np.asarray(own + common * _share(error, _power(common)))


def _weighted_mean(values: Array, seen: Array, weight: Array) -> tuple[Array, float]:
    """The column means of `values` (0 where not `seen`), and their mean sampling variance."""
    total = np.maximum(weight @ seen, 1e-12)
    mean = weight @ values / total
    deviation = np.where(seen, values - mean, 0)
    return mean, float(np.mean(weight**2 @ deviation**2 / total**2))


def _power(values: Array) -> float:
    return float(np.mean(values**2))


def _share(part: float, whole: float) -> float:
    return min(max(part, 0) / whole, 1) if whole else 0
