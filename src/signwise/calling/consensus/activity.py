"""Tests whether each condition has any reproducible effect, in many genes or in one.

In each rotation a condition's hidden scores are summed, with weights that its training profiles
fix. Without an effect that sum is noise. Profiles of pure noise, summed with the same weights, show
how large it would then be, which allows for genes that err together.
"""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri, stdtr

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import NoiseProfiles, combined, rms
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.q_values import adjusted

# Derived from double precision, in which 1 - p must stay below 1 for the z-score to be finite.
_SMALLEST_P = 1e-15


class ActivityTest:
    """The noise of a screen, against which each rotation's sums are measured.

    Args:
        noise: The profiles of noise, from all the replicates.
    """

    def __init__(self, noise: NoiseProfiles) -> None:
        self._differences = noise
        self._scale = noise.gene_scale()
        seen = self._differences.seen
        # A gap is a 0, which would make its gene seem quieter than it is.
        gaps = np.sqrt(len(seen) / np.maximum(seen.sum(axis=0), 1), dtype=np.float32)
        self._noise = (
            _half_standardised(_with_full_outliers(self._differences.values / self._scale)) * gaps
        )

    def evidence(self, rotation: Rotation, estimate: np.ndarray) -> np.ndarray:
        """One rotation's z-scores, as powers x P, with NaN for a condition that it cannot check.

        Args:
            rotation: The rotation that made the estimate.
            estimate: P x G, after `arcsinh`; 0 for a pair that may not be called.
        """
        stack, hidden, noise = rotation.profiles.stack, rotation.hidden, self._differences
        # Skewed noise has a mean of its own, which every replicate would repeat.
        y = _half_standardised(rotation.symmetrised(combined(stack.take(hidden))) / self._scale)
        usable = (estimate != 0) & (y != 0)
        # The model is the better guide to a broad response, the scores themselves to a narrow one.
        model, raw = (
            own / self._scale * usable for own in (estimate, combined(stack.take(~hidden)))
        )
        guide = model / rms(model) + raw / rms(raw)
        size = np.abs(guide) / (np.abs(guide).max(axis=1, keepdims=True) + 1e-12)
        noise_dof = noise.dof * (noise.correlated_with(hidden) != np.arange(len(y))[:, None])
        checked = usable.any(axis=1)
        z = np.full((len(constants.POWERS), len(y)), np.nan)
        for own, power in zip(z, constants.POWERS, strict=True):
            # Tiny weights would become subnormal numbers, which are very slow.
            weights = (np.sign(guide) * (size * (size > 1e-6 ** (1 / power))) ** power)[checked]
            own[checked] = _z_scores(weights, y[checked], self._noise, noise_dof[checked])
        return z


def p_values(z: np.ndarray) -> np.ndarray:
    """Each condition's p-value from the rotations' `evidence`; NaN if none could check it.

    The mean of z-scores has a variance of at most 1, however the rotations depend on each other.
    The powers are then combined by Simes's rule.
    """
    with np.errstate(invalid="ignore"):
        p = np.sort(ndtr(-np.nansum(z, axis=0) / (~np.isnan(z)).sum(axis=0)), axis=0)
    return np.asarray((p * len(p) / np.arange(1, len(p) + 1)[:, None]).min(axis=0))


def q_values_and_risks(p: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """2 x conditions: their q-values, and the chance that each has no effect.

    Half of those without an effect have a p-value over 0.5, which tells how many there are (Storey,
    Taylor and Siegmund 2004). The chance is their share among the conditions of about that p-value.

    Args:
        p: The conditions' p-values.
        counted: A mask of those that take part. Shams do not.
    """
    tested = np.sort(p[counted & ~np.isnan(p)])
    n_idle = min(len(tested), 2 * (1 + int((tested > 0.5).sum())))
    ends = np.append(0, tested)
    risk = np.append(0, isotonic_regression(np.diff(ends) * n_idle).x if n_idle else [])
    # Where most conditions respond, the rest would else pass at any p-value.
    q = np.maximum(adjusted(p, counted, n_idle), p)
    return np.array([q, np.fmin(np.interp(p, ends, risk), 1)])


def _with_full_outliers(noise: np.ndarray) -> np.ndarray:
    """A difference of profiles shows an outlier at 1 / sqrt(2) of its size. Give back the rest."""
    usual = np.median(rms(noise)) if len(noise) else 1
    outlying = 1 - 1 / (1 + (noise / (constants.OUTLYING * usual)) ** 4)
    return np.asarray(noise * (1 + (2**0.5 - 1) * outlying))


def _half_standardised(values: np.ndarray) -> np.ndarray:
    """Scale each row halfway to a root mean square of 1.

    A noisy profile then weighs less, while a strong response still shows.
    """
    return np.asarray(values / np.sqrt(rms(values)))


def _z_scores(
    weights: np.ndarray, y: np.ndarray, noise: np.ndarray, noise_dof: np.ndarray
) -> np.ndarray:
    """Test each row's weighted sum of `y` against the same sums of the `noise`.

    Args:
        weights: Conditions x genes.
        y: Conditions x genes, the hidden scores.
        noise: Q x genes, the profiles of pure noise.
        noise_dof: Conditions x Q, the degrees of freedom that each of those gives each condition.

    Returns:
        Each sum's tail probability under a fitted Student's t, as a z-score.
    """
    squares = np.square(weights @ noise.T, dtype=float)
    count = noise_dof.sum(axis=1)
    second, fourth = (squares * noise_dof).sum(axis=1), (squares**2 * noise_dof).sum(axis=1)
    rho = constants.PRIOR_CORRELATION
    prior = (1 - rho) * np.square(weights).sum(axis=1) + rho * np.abs(weights).sum(axis=1) ** 2
    prior *= constants.PRIOR_PROFILES * np.mean(np.square(noise))
    variance = (second + prior) / (count + constants.PRIOR_PROFILES) + 1e-12
    known = second > 0
    kurtosis = np.mean((fourth * count)[known] / second[known] ** 2) if known.any() else 3
    # The tails are heavy for two reasons: the noise's own are, and its variance is estimated.
    # Student's t on v degrees of freedom has a kurtosis of 3 + 6 / (v - 4).
    own_dof = 4 + 6 / max(kurtosis - 3, 1e-3)
    dof = 1 / (1 / own_dof + 1 / (count + constants.PRIOR_PROFILES))
    t = np.einsum("pg,pg->p", weights, y) / np.sqrt(variance)
    p = stdtr(dof, -t * np.sqrt(own_dof / (own_dof - 2)))
    return np.asarray(-ndtri(np.clip(p, _SMALLEST_P, 1 - _SMALLEST_P)))
