"""Tests whether each condition has any reproducible effect, in many genes or in one.

In each rotation a condition's hidden scores are summed, with weights that its training profiles
fix. Without an effect that sum is noise. Profiles of pure noise, summed with the same weights, show
how large it would then be, which allows for genes that err together.
"""

from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri, stdtr

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import NoiseProfiles, raised, rms
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.q_values import adjusted
from signwise.runtime.blocks.lazy import Large, blocks, by_rows

# Derived from double precision, in which 1 - p must stay below 1 for the z-score to be finite.
_SMALLEST_P = 1e-15
# The product with the noise is slow for fewer conditions at a time.
_FEWEST_ROWS = 48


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
        values, scale = noise.values, self._scale
        usual = np.median(by_rows(lambda own: rms(own / scale), values)) if len(values) else 1
        self._noise = by_rows(
            lambda own: _half_standardised(_with_full_outliers(own / scale, usual)) * gaps, values
        )
        self._mean_square = np.einsum("qg,qg->q", self._noise, self._noise).mean() / len(scale)

    def evidence(self, rotation: Rotation, estimate: Large) -> np.ndarray:
        """One rotation's z-scores, as powers x P, with NaN for a condition that it cannot check.

        Args:
            rotation: The rotation that made the estimate.
            estimate: P x G; 0 for a pair that may not be called.
        """
        rows, noise = np.arange(len(estimate)), self._noise
        cut = blocks(estimate, least=min(len(noise), _FEWEST_ROWS))
        checked, sums = by_rows(partial(self._sums, rotation), estimate, rows, cut=cut)
        z = np.full((len(constants.POWERS), len(rows)), np.nan)
        for own, of_power in zip(z, sums[checked].transpose(1, 2, 0), strict=True):
            own[checked] = _z_scores(*of_power)
        return z

    def _sums(
        self, rotation: Rotation, estimate: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which conditions can be checked, and those x powers x the sums for `_z_scores`."""
        noise, estimate = self._differences, rotation.profiles.arcsinh(estimate)
        # Skewed noise has a mean of its own, which every replicate would repeat.
        y = _half_standardised(rotation.symmetrised(rotation.hidden_scores(rows)) / self._scale)
        usable = (estimate != 0) & (y != 0)
        # The model is the better guide to a broad response, the scores themselves to a narrow one.
        model, raw = (
            own / self._scale * usable for own in (estimate, rotation.training_scores(rows))
        )
        guide = model / rms(model) + raw / rms(raw)
        size = np.abs(guide) / (np.abs(guide).max(axis=1, keepdims=True) + 1e-12)
        dof = noise.dof * (noise.correlated_with(rotation.hidden) != rows[:, None])
        # Tiny weights would become subnormal numbers, which are very slow.
        weights = np.stack(
            [
                np.copysign(raised(size * (size > 1e-6 ** (1 / n)), n), guide)
                for n in constants.POWERS
            ]
        )
        products = weights.reshape(-1, y.shape[1]) @ self._noise.T
        squares = np.square(products, dtype=float).reshape(len(weights), len(rows), -1)
        rho = constants.PRIOR_CORRELATION
        prior = (1 - rho) * np.einsum("kpg,kpg->kp", weights, weights)
        prior += rho * np.abs(weights).sum(axis=2) ** 2
        sums = (
            np.einsum("kpg,pg->kp", weights, y),
            (squares * dof).sum(axis=2),
            (squares**2 * dof).sum(axis=2),
            np.broadcast_to(dof.sum(axis=1), prior.shape),
            prior * self._mean_square,
        )
        return usable.any(axis=1), np.stack(sums).T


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


def _with_full_outliers(noise: np.ndarray, usual: float) -> np.ndarray:
    """A difference of profiles shows an outlier at 1 / sqrt(2) of its size. Give back the rest."""
    outlying = 1 - 1 / (1 + raised(noise / (constants.OUTLYING * usual), 4))
    return np.asarray(noise * (1 + (2**0.5 - 1) * outlying))


def _half_standardised(values: np.ndarray) -> np.ndarray:
    """Scale each row halfway to a root mean square of 1.

    A noisy profile then weighs less, while a strong response still shows.
    """
    return np.asarray(values / np.sqrt(rms(values)))


def _z_scores(
    total: np.ndarray, second: np.ndarray, fourth: np.ndarray, count: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """Test each condition's weighted sum of its hidden scores against the same sums of the noise.

    Args:
        total: That sum.
        second: The squares of those of the noise, added up by their degrees of freedom.
        fourth: Their fourth powers, likewise.
        count: Those degrees of freedom in all.
        prior: The variance that genes with the prior correlation would give.

    Returns:
        Each sum's tail probability under a fitted Student's t, as a z-score.
    """
    prior = prior * constants.PRIOR_PROFILES
    variance = (second + prior) / (count + constants.PRIOR_PROFILES) + 1e-12
    known = second > 0
    kurtosis = np.mean((fourth * count)[known] / second[known] ** 2) if known.any() else 3
    # The tails are heavy for two reasons: the noise's own are, and its variance is estimated.
    # Student's t on v degrees of freedom has a kurtosis of 3 + 6 / (v - 4).
    own_dof = 4 + 6 / max(kurtosis - 3, 1e-3)
    dof = 1 / (1 / own_dof + 1 / (count + constants.PRIOR_PROFILES))
    t = total / np.sqrt(variance)
    p = stdtr(dof, -t * np.sqrt(own_dof / (own_dof - 2)))
    return np.asarray(-ndtri(np.clip(p, _SMALLEST_P, 1 - _SMALLEST_P)))
