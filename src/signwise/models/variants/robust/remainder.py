"""The part of the response outside the programs, such as a guide's on its target gene.

All genes share one Gaussian process over the conditions, which pools each pair's score with those
of similar conditions. The pooled score is then shrunk under a heavy-tailed prior, so that a lone
large effect survives while the many small ones are damped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.spectral import Spectrum
from signwise.models.numerics.step_progress import StepProgress
from signwise.models.variants.robust import constants
from signwise.models.variants.robust.mixture import mixture_weights, normal_log_likelihood
from signwise.models.variants.robust.noise import ResidualNoise, Tails
from signwise.models.variants.robust.process import Normal, Process
from signwise.runtime.blocks.lazy import Large, by_rows, kept
from signwise.runtime.profile_stack import ProfileStack

# The pairs that are shrunk at a time. It bounds memory, and changes no result.
_CHUNK = 2**13
# Lower exponents would give subnormal numbers, which are very slow.
_LEAST_EXPONENT = np.float32(-50)


@dataclass(frozen=True)
class Remainder:
    """What `shrink_heavy_tailed` needs for the posterior of the remainder.

    Attributes:
        pooled: P x G, each pair's mean together with what the similar conditions say.
        error: P x G, the variance of that.
        spread: P, whose product with `gene_signal` is the variance of a pair's prior.
        gene_signal: G.
        weights: Those of the scales of that prior.
        nu: The factor by which the process corrected the noise variance.
        converged: Whether the fit of the process converged.
    """

    pooled: Large
    error: Large
    spread: Array
    gene_signal: Array
    weights: Array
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
    n_conditions, n_genes = noise.pairs.means.shape
    priors = _priors(noise, log_sigma, free_scale=free_scale)
    columns = _equivalent_columns(noise.pairs.means, noise.count, groups)
    copies = max(n_genes - rank, 1) / columns.shape[1]
    everywhere = np.ones((1, n_conditions), dtype=bool)
    process = Process(ProfileStack(columns, everywhere), priors, kernels, groups, copies=copies)
    parameters, _, converged = process.fit(progress=progress)
    psi, nu = float(np.exp(parameters["psi"][0])), float(np.exp(parameters["nu"][0]))
    spread = psi * np.exp(2 * parameters["sigma"])
    spectrum = process.spectrum(parameters)

    others, borrowed = neighbours_evidence(spectrum, spread, psi=psi, nu=nu)
    floor = (borrowed + constants.TINY * spectrum.weight).astype(np.float32)[:, None]
    pool = partial(_pooled, noise.by_gene, noise.tails, nu)
    pooled, error = kept(pool, others, floor, *noise.pairs, cut=groups)
    spread, gene_signal = spread.astype(np.float32), gene_signal.astype(np.float32)
    some = rng.choice(pooled.size, min(pooled.size, constants.SAMPLED_PAIRS), replace=False)
    row, gene = at = np.divmod(some, n_genes)
    weights = scale_weights(pooled[at], error[at], spread[row] * gene_signal[gene])
    return Remainder(pooled, error, spread, gene_signal, weights, nu, converged)


def _pooled(
    by_gene: Array, tails: Tails, nu: float, others: Array, floor: Array, *pairs: Array
) -> tuple[Array, Array]:
    """Average one group's own means with what the similar conditions say, by their precisions."""
    means, precision, within, dof = pairs
    precision = precision / (nu * tails.discord(within, dof))
    pooled = others[:, : len(means)] @ means
    pooled += means * precision
    precision += floor
    pooled /= precision
    return pooled, np.divide(by_gene, precision, out=precision)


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


def _equivalent_columns(means: Large, count: Array, groups: Sequence[Array]) -> Array:
    """A few columns with the same mean products, inside each group, as the P x G `means`.

    The likelihood depends on nothing else, so the cost of the process does not grow with G.
    `count` is the number of genes that each condition has.
    """
    width = min(max(map(len, groups)), means.shape[1])

    def root(own: Array, count: Array) -> Array:
        scaled = own / np.sqrt(count[:, None], dtype=np.float32)
        values, vectors = np.linalg.eigh((scaled @ scaled.T).astype(np.float64))
        columns = (vectors * np.sqrt(np.maximum(values, 0) * width))[:, -width:]
        return np.pad(columns, ((0, 0), (0, width - columns.shape[1])))

    return np.asarray(by_rows(root, means, count, cut=groups))


def neighbours_evidence(
    spectrum: Spectrum, spread: Array, *, psi: float, nu: float
) -> tuple[Array, Array]:
    """What the other conditions' means say about each one, as if it were measured again.

    This is the leave-one-out prediction divided by the row's own prior, N(0, `spread`).
    `spectrum`, `psi` and `nu` are those of the fitted process.

    Returns:
        For each condition, the weights on the means of its group that give those values times their
        precision; and the P precisions.
    """
    weights = np.zeros((len(spread), max(map(len, spectrum.groups))), np.float32)
    precision = np.empty(len(spread))
    for basis, rows in zip(spectrum.bases, spectrum.groups, strict=True):
        inverse = (basis / (psi * spectrum.values[rows] + nu)) @ basis.T
        others = np.eye(len(rows)) - inverse / inverse.diagonal()[:, None]
        variance = 1 / inverse.diagonal() - nu / spectrum.weight[rows]
        variance = np.clip(variance, constants.TINY * spread[rows], spread[rows])
        weights[rows, : len(rows)] = others / variance[:, None]
        precision[rows] = 1 / variance - 1 / spread[rows]
    return weights, precision


def scale_weights(observed: Array, error: Array, prior: Array) -> Array:
    """Learn the weights of the scales of `shrink_heavy_tailed` from a sample of the pairs."""
    scales = constants.SCALES.astype(np.float32)[:, None]
    sampled = normal_log_likelihood(observed**2, scales * prior + error)
    # Student's t is a normal whose variance is inverse gamma. This is its density in log variance.
    student = constants.SCALES ** (-constants.STUDENT_DOF / 2) * np.exp(
        -constants.STUDENT_DOF / 2 / constants.SCALES
    )
    student /= student.sum()
    student[: constants.NO_EFFECT_SCALES] = constants.NO_EFFECT_WEIGHT
    student /= student.sum()
    return mixture_weights(sampled.astype(np.float64), student, strength=constants.STUDENT_STRENGTH)


def shrink_heavy_tailed(
    observed: Array, error: Array, prior: Array, weights: Array, *, mean_only: bool = False
) -> tuple[Array, Array]:
    """Return the posterior mean and variance of d, where `observed` ~ N(d, `error`).

    The prior of d is a mixture of N(0, s `prior`) over the scales s, with these `weights`. With
    `mean_only`, the variance is not filled in.
    """
    shape, scales = observed.shape, constants.SCALES.astype(np.float32)[:, None]
    observed, error, prior = observed.ravel(), error.ravel(), prior.ravel()
    mean, variance, single = np.empty_like(observed), np.empty_like(observed), weights.astype("f4")
    for start in range(0, observed.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        squares, signal = observed[part] ** 2, scales * prior[part]
        inverse = 1 / (signal + error[part])
        # Over the likelihood under the widest scale, which keeps the exponent at or below 0.
        likelihood = np.exp(np.maximum((inverse[-1] - inverse) * (squares / 2), _LEAST_EXPONENT))
        likelihood *= np.sqrt(inverse)
        gain, total = np.multiply(signal, inverse, out=signal), single @ likelihood
        average = single @ (likelihood * gain) / total
        mean[part] = average * observed[part]
        if not mean_only:
            likelihood *= np.square(np.subtract(gain, average, out=gain), out=gain)
            variance[part] = average * error[part] + squares * (single @ likelihood) / total
    return mean.reshape(shape), variance.reshape(shape)
