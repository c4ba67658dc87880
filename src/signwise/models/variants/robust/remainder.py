"""The part of the response outside the programs, such as a guide's on its target gene.

All genes share one Gaussian process over the conditions, which pools each pair's score with those
of similar conditions. The pooled score is then shrunk under a heavy-tailed prior, so that a lone
large effect survives while the many small ones are damped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.spectral import Spectrum
from signwise.models.numerics.step_progress import StepProgress
from signwise.models.variants.robust import constants
from signwise.models.variants.robust.mixture import (
    mixture_weights,
    normal_log_likelihood,
    responsibilities,
)
from signwise.models.variants.robust.noise import ResidualNoise
from signwise.models.variants.robust.process import Normal, Process
from signwise.runtime.profile_stack import ProfileStack

# The pairs that are shrunk at a time. It bounds memory, and changes no result.
_CHUNK = 2**14


@dataclass(frozen=True)
class Remainder:
    """The posterior of the remainder.

    Attributes:
        mean: P x G.
        variance: P x G.
        nu: The factor by which the process corrected the noise variance.
        converged: Whether the fit of the process converged.
    """

    mean: Array
    variance: Array
    nu: float
    converged: bool


def fit_remainder(
    noise: ResidualNoise,
    kernels: Sequence[SquaredExponential],
    groups: Sequence[Array],
    *,
    rank: int,
    log_sigma: Array,
    gene_signal: Array,
    free_scale: bool,
    rng: np.random.Generator,
    progress: StepProgress,
) -> Remainder:
    """Estimate the effects that the programs leave.

    Args:
        noise: What the programs leave, and how noisy it is.
        kernels: The kernel of the embedding inside each group.
        groups: The positions of each group's conditions.
        rank: The number of programs.
        log_sigma: P, the logarithm of each condition's signal size in the programs.
        gene_signal: G, each gene's expected signal variance, where about 1 is average.
        free_scale: Whether each condition's signal size is learnt.
        rng: Chooses the pairs that the heavy-tailed prior is learnt from.
        progress: Is told of each iteration.
    """
    n_conditions, n_genes = noise.means.shape
    priors = _priors(noise, log_sigma, free_scale=free_scale)
    columns = _equivalent_columns(noise.means, (noise.precision > 0).sum(axis=1), groups)
    copies = max(n_genes - rank, 1) / columns.shape[1]
    everywhere = np.ones((1, n_conditions), dtype=bool)
    process = Process(ProfileStack(columns, everywhere), priors, kernels, groups, copies=copies)
    parameters, _, converged = process.fit(progress=progress)
    psi, nu = float(np.exp(parameters["psi"][0])), float(np.exp(parameters["nu"][0]))
    spread = psi * np.exp(2 * parameters["sigma"])
    spectrum = process.spectrum(parameters)

    # Each pair's own mean is averaged with what the similar conditions say, by their precisions.
    pooled, borrowed = neighbours_evidence(spectrum, noise.means, spread, psi=psi, nu=nu)
    precision = noise.precision / (nu * noise.discord)
    pooled += noise.means * precision
    precision += (borrowed + constants.TINY * spectrum.weight).astype(np.float32)[:, None]
    pooled /= precision
    error = np.divide(noise.by_gene, precision, out=precision)
    prior = np.outer(spread.astype(np.float32), gene_signal.astype(np.float32))
    return Remainder(*shrink_heavy_tailed(pooled, error, prior, rng), nu, converged)


def _priors(noise: ResidualNoise, log_sigma: Array, *, free_scale: bool) -> dict[str, Normal]:
    """The priors of a process whose columns all share one psi and one nu."""
    typical = 1 / np.median(noise.weight[noise.weight > 0].astype(np.float64))
    return {
        "psi": Normal(np.log([typical * constants.ASSUMED_SIGNAL]), constants.REMAINDER_PSI_SD),
        "nu": Normal(np.zeros(1), constants.REMAINDER_NU_SD / len(log_sigma) ** 0.5),
        "sigma": Normal(
            log_sigma * constants.SIGMA_CARRIED_OVER,
            constants.REMAINDER_SIGMA_SD if free_scale else constants.FIXED,
        ),
        "weight": Normal(np.log(noise.weight.sum(axis=0, dtype=np.float64)), constants.FIXED),
    }


def _equivalent_columns(means: Array, count: Array, groups: Sequence[Array]) -> Array:
    """A few columns with the same mean products, inside each group, as the P x G `means`.

    The likelihood depends on nothing else, so the cost of the process does not grow with G.
    `count` is the number of genes that each condition has.
    """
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
    `spectrum`, `psi` and `nu` are those of the fitted process.

    Returns:
        P x G values times their precision, and the P precisions.
    """
    told, precision = np.empty_like(means), np.empty(len(means))
    for basis, rows in zip(spectrum.bases, spectrum.groups, strict=True):
        inverse = (basis / (psi * spectrum.values[rows] + nu)) @ basis.T
        others = np.eye(len(rows)) - inverse / inverse.diagonal()[:, None]
        variance = 1 / inverse.diagonal() - nu / spectrum.weight[rows]
        variance = np.clip(variance, constants.TINY * spread[rows], spread[rows])
        told[rows] = (others / variance[:, None]).astype(means.dtype) @ means[rows]
        precision[rows] = 1 / variance - 1 / spread[rows]
    return told, precision


def shrink_heavy_tailed(
    observed: Array, error: Array, prior: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the posterior mean and variance of d, where `observed` ~ N(d, `error`).

    The prior of d is a mixture of N(0, s `prior`) over the scales s, whose weights are learnt.
    """
    shape, scales = observed.shape, constants.SCALES.astype(np.float32)[:, None]
    observed, error, prior = observed.ravel(), error.ravel(), prior.ravel()
    some = rng.choice(observed.size, min(observed.size, constants.SAMPLED_PAIRS), replace=False)
    sampled = normal_log_likelihood(observed[some] ** 2, scales * prior[some] + error[some])
    # Student's t is a normal whose variance is inverse gamma. This is its density in log variance.
    student = constants.SCALES ** (-constants.STUDENT_DOF / 2) * np.exp(
        -constants.STUDENT_DOF / 2 / constants.SCALES
    )
    student /= student.sum()
    student[: constants.NO_EFFECT_SCALES] = constants.NO_EFFECT_WEIGHT
    student /= student.sum()
    weights = mixture_weights(
        sampled.astype(np.float64), student, strength=constants.STUDENT_STRENGTH
    )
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
