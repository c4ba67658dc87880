"""The part of the response outside the programs, such as a guide's effect on its own target.

All genes share one Gaussian process over the conditions, which pools each pair's score with those
of similar conditions. The pooled score is then shrunk under a heavy-tailed prior, so that a lone
large effect survives while the many small ones are damped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.estimate import Array, Report
from signwise.models.kernel import SquaredExponential
from signwise.models.robust.mixture import mixture_weights, normal_log_likelihood, responsibilities
from signwise.models.robust.noise import ASSUMED_SIGNAL, Noise
from signwise.models.robust.process import FIXED, Normal, Process
from signwise.models.spectral import Spectrum
from signwise.profile_stack import ProfileStack

# The programs were chosen on these scores, so what they leave seems to replicate less than it does.
_LEAST_SIGNAL = 0.02
_LOG_SIGMA_SD = 0.3
# Multiples of the Gaussian prior's variance. Their weights have Student's t on 4 degrees of freedom
# as a prior, which counts for as much as this many pairs. The two smallest stand for no effect at
# all, which that prior rules out, so they start from a small weight of their own.
_SCALES = 4.0 ** np.arange(-3, 6)
_NO_EFFECT_WEIGHT = 0.05
_STUDENT_STRENGTH = 100
_SAMPLED_PAIRS = 100_000
_CHUNK = 2**14


@dataclass(frozen=True)
class Remainder:
    """The P x G posterior, and the factor by which the process corrected the noise variance."""

    mean: Array
    variance: Array
    nu: float
    converged: bool


def fit_remainder(
    noise: Noise,
    kernels: Sequence[SquaredExponential],
    groups: Sequence[Array],
    *,
    rank: int,
    log_sigma: Array,
    gene_signal: Array,
    free_scale: bool,
    rng: np.random.Generator,
    report: Report,
) -> Remainder:
    """Fit what `rank` programs leave.

    Conditions and genes that respond in the programs are expected to respond here too:
    `log_sigma` (P) and `gene_signal` (G, about 1) say by how much.
    """
    n_conditions, n_genes = noise.means.shape
    typical = 1 / np.median(noise.weight[noise.weight > 0].astype(np.float64))
    priors = {
        "psi": Normal(np.log([typical * ASSUMED_SIGNAL]), 1, np.log(typical * _LEAST_SIGNAL)),
        # Tight enough to outweigh the P priors on sigma: only the scores should move it.
        "nu": Normal(np.zeros(1), 0.3 / n_conditions**0.5),
        "sigma": Normal(log_sigma / 2, _LOG_SIGMA_SD if free_scale else FIXED),
        "weight": Normal(np.log(noise.weight.sum(axis=0, dtype=np.float64)), FIXED),
    }
    columns = _compress(noise.means, (noise.precision > 0).sum(axis=1), groups)
    copies = max(n_genes - rank, 1) / columns.shape[1]
    everywhere = np.ones((1, n_conditions), dtype=bool)
    process = Process(ProfileStack(columns, everywhere), priors, kernels, groups, copies=copies)
    parameters, _, converged = process.fit(report=report)
    psi, nu = float(np.exp(parameters["psi"][0])), float(np.exp(parameters["nu"][0]))
    spread = psi * np.exp(2 * parameters["sigma"])
    spectrum = process.spectrum(parameters)
    pooled, borrowed = neighbours_evidence(spectrum, noise.means, spread, psi=psi, nu=nu)

    precision = noise.precision / (nu * noise.discord)
    pooled += noise.means * precision
    precision += (borrowed + 1e-6 * spectrum.weight).astype(np.float32)[:, None]
    pooled /= precision
    error = np.divide(noise.by_gene, precision, out=precision)
    prior = np.outer(spread.astype(np.float32), gene_signal.astype(np.float32))
    return Remainder(*shrink_heavy_tailed(pooled, error, prior, rng), nu, converged)


def _compress(means: Array, count: Array, groups: Sequence[Array]) -> Array:
    """A few columns with the same mean products, inside each group, as the P x G `means`."""
    width = min(max(map(len, groups)), means.shape[1])
    columns = np.zeros((len(means), width))
    for rows in groups:
        scaled = means[rows] / np.sqrt(count[rows, None], dtype=np.float32)
        values, vectors = np.linalg.eigh((scaled @ scaled.T).astype(np.float64))
        root = (vectors * np.sqrt(np.maximum(values, 0) * width))[:, -width:]
        columns[rows, : root.shape[1]] = root
    return columns


def neighbours_evidence(
    spectrum: Spectrum, means: Array, spread: Array, *, psi: float, nu: float
) -> tuple[Array, Array]:
    """What the other rows of the P x G `means` say about each row, as if it were measured again.

    This is the leave-one-out prediction divided by the row's own prior, N(0, `spread`).

    Returns:
        P x G values times their precision, and the P precisions.
    """
    told, precision = np.empty_like(means), np.empty(len(means))
    for basis, rows in zip(spectrum.bases, spectrum.groups, strict=True):
        inverse = (basis / (psi * spectrum.values[rows] + nu)) @ basis.T
        others = np.eye(len(rows)) - inverse / inverse.diagonal()[:, None]
        variance = 1 / inverse.diagonal() - nu / spectrum.weight[rows]
        variance = np.clip(variance, 1e-6 * spread[rows], spread[rows])
        told[rows] = (others / variance[:, None]).astype(means.dtype) @ means[rows]
        precision[rows] = 1 / variance - 1 / spread[rows]
    return told, precision


def shrink_heavy_tailed(
    observed: Array, error: Array, prior: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Posterior moments of d, if observed ~ N(d, error) and d is a mixture of N(0, s prior)."""
    shape, scales = observed.shape, _SCALES.astype(np.float32)[:, None]
    observed, error, prior = observed.ravel(), error.ravel(), prior.ravel()
    some = rng.choice(observed.size, min(observed.size, _SAMPLED_PAIRS), replace=False)
    sampled = normal_log_likelihood(observed[some] ** 2, scales * prior[some] + error[some])
    student = _SCALES**-2 * np.exp(-2 / _SCALES)
    student /= student.sum()
    student[:2] = _NO_EFFECT_WEIGHT
    student /= student.sum()
    weights = mixture_weights(sampled.astype(np.float64), student, strength=_STUDENT_STRENGTH)
    mean, variance = np.empty_like(observed), np.empty_like(observed)
    for start in range(0, observed.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        squares, signal = observed[part] ** 2, scales * prior[part]
        total = signal + error[part]
        chance = responsibilities(normal_log_likelihood(squares, total), weights)
        gain = signal / total
        average = (chance * gain).sum(axis=0)
        mean[part] = average * observed[part]
        variance[part] = average * error[part] + squares * (chance * (gain - average) ** 2).sum(0)
    return mean.reshape(shape), variance.reshape(shape)
