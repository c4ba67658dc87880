"""Whether each condition has any reproducible effect, in many genes or in one.

In each rotation the hidden scores are summed with weights that the training wells fix. Without an
effect that sum is noise, and wells of pure noise, summed with the same weights, show how large it
would be: so genes that err together are allowed for.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from signwise.evaluation.statistics.consensus.profiles import Contrasts, combined, loudness
from signwise.evaluation.statistics.consensus.rotation import Rotation

# Weights are these powers of the estimate: from all genes alike to the strongest one alone.
_POWERS = (1, 3, 12)
# What independent genes would give counts for as much as this many wells of noise.
_PRIOR_WELLS = 2
_OUTLYING = 3.0  # standard deviations
_SMALLEST_P = 1e-15


class ActivityTest:
    """
    Args:
        contrasts: Those among all the wells.
    """

    def __init__(self, contrasts: Contrasts) -> None:
        self._contrasts = contrasts
        self._scale = contrasts.gene_scale()
        seen = self._contrasts.seen
        # A gap is a 0, which would make its gene seem quieter than it is.
        gaps = np.sqrt(len(seen) / np.maximum(seen.sum(axis=0), 1), dtype=np.float32)
        self._noise = (
            _evened_loudness(_with_full_outliers(self._contrasts.values / self._scale)) * gaps
        )

    def evidence(self, rotation: Rotation, estimate: np.ndarray) -> np.ndarray:
        """One rotation's z-scores, powers x P; NaN for a condition that it cannot check.

        Args:
            rotation: The rotation that made the estimate.
            estimate: P x G, tamed; 0 for a pair that may not be called.
        """
        tamed, hidden, contrasts = rotation.wells.tamed, rotation.hidden, self._contrasts
        # Skewed noise has a mean of its own, which every replicate would repeat.
        y = _evened_loudness(rotation.evened(combined(tamed.take(hidden))) / self._scale)
        usable = (estimate != 0) & (y != 0)
        # The model is the better guide to a broad response, the scores themselves to a narrow one.
        model, raw = (
            own / self._scale * usable for own in (estimate, combined(tamed.take(~hidden)))
        )
        guide = model / loudness(model) + raw / loudness(raw)
        size = np.abs(guide) / (np.abs(guide).max(axis=1, keepdims=True) + 1e-12)
        worth = contrasts.worth * (contrasts.spoilt_for(hidden) != np.arange(len(y))[:, None])
        checked = usable.any(axis=1)
        z = np.full((len(_POWERS), len(y)), np.nan)
        for own, power in zip(z, _POWERS, strict=True):
            # Tiny weights would become subnormal numbers, which are very slow.
            weights = (np.sign(guide) * (size * (size > 1e-6 ** (1 / power))) ** power)[checked]
            own[checked] = _z_scores(weights, y[checked], self._noise, worth[checked])
        return z


def p_values(evidence: list[np.ndarray]) -> np.ndarray:
    """Each condition's p-value from the rotations' `evidence`; NaN if none could check it.

    The mean of z-scores has a variance of at most 1, however the rotations depend on each other.
    The powers are then combined by Simes's rule.
    """
    z = np.array(evidence)
    with np.errstate(invalid="ignore"):
        p = np.sort(ndtr(-np.nansum(z, axis=0) / (~np.isnan(z)).sum(axis=0)), axis=0)
    return np.asarray((p * len(p) / np.arange(1, len(p) + 1)[:, None]).min(axis=0))


def q_values(p: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment among the `counted` p-values that are not NaN.

    Any other, such as a sham's, gets the smallest level whose cut-off it would pass.
    """
    ordered = np.sort(p[counted & ~np.isnan(p)])
    adjusted = ordered * len(ordered) / np.arange(1, len(ordered) + 1)
    lowest = np.minimum.accumulate(np.append(adjusted, 1)[::-1])[::-1]
    above = lowest[np.searchsorted(ordered, p)]
    rank = np.searchsorted(ordered, p, side="right")
    own = np.divide(p * len(ordered), rank, out=np.ones(len(p)), where=rank > 0)
    return np.where(np.isnan(p), np.nan, np.minimum(above, own))


def _with_full_outliers(contrasts: np.ndarray) -> np.ndarray:
    """A contrast shows one well's outlier at 1 / sqrt(2) of its size. Give it the rest back."""
    usual = np.median(loudness(contrasts)) if len(contrasts) else 1
    outlying = 1 - 1 / (1 + (contrasts / (_OUTLYING * usual)) ** 4)
    return np.asarray(contrasts * (1 + (2**0.5 - 1) * outlying))


def _evened_loudness(values: np.ndarray) -> np.ndarray:
    """Halfway to unit size: a noisy well then weighs less, and a strong response still shows."""
    return np.asarray(values / np.sqrt(loudness(values)))


def _z_scores(
    weights: np.ndarray, y: np.ndarray, noise: np.ndarray, worth: np.ndarray
) -> np.ndarray:
    """The weighted sums of `y` against Student's t, fitted to the same sums of the `noise`."""
    squares = np.square(weights @ noise.T, dtype=float)
    count = worth.sum(axis=1)
    second, fourth = (squares * worth).sum(axis=1), (squares**2 * worth).sum(axis=1)
    independent = np.square(weights).sum(axis=1) * np.mean(np.square(noise))
    variance = (second + _PRIOR_WELLS * independent) / (count + _PRIOR_WELLS) + 1e-12
    known = second > 0
    kurtosis = np.mean((fourth * count)[known] / second[known] ** 2) if known.any() else 3
    # The tails are heavy for two reasons: the noise's own are, and its variance is estimated.
    own_dof = 4 + 6 / max(kurtosis - 3, 1e-3)
    dof = 1 / (1 / own_dof + 1 / (count + _PRIOR_WELLS))
    t = np.einsum("pg,pg->p", weights, y) / np.sqrt(variance)
    p = stdtr(dof, -t * np.sqrt(own_dof / (own_dof - 2)))
    return np.asarray(-ndtri(np.clip(p, _SMALLEST_P, 1 - _SMALLEST_P)))
