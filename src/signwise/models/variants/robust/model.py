"""The `robust` model. With t the scores after their tails are compressed,

    t[r, p, g] = offset[r, controls of p, g]
                 + sqrt(b_g) (sum_k (u[p, k] + e[r, p, k]) v[g, k] + d[p, g] + noise).

The effect has two parts, both Gaussian processes over the conditions. The programs v are patterns
that many genes share, and u holds each condition's loadings on them. The remainder d is specific
to one gene.

The other terms do not replicate. The offset is the error of the controls, e is an artefact that
looks like a program, and b is each gene's noise variance. The artefacts and the noise also have a
variance of their own in each profile.
"""

from dataclasses import dataclass, replace

import numpy as np

from signwise.models.interface import Estimate, Task
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.resistant_scale import resistant_sd
from signwise.models.variants.robust import constants
from signwise.models.variants.robust.factors import Factors, find_factors, project
from signwise.models.variants.robust.noise import ResidualNoise, measure_noise, responsive_genes
from signwise.models.variants.robust.offsets import without_offsets
from signwise.models.variants.robust.programs import Programs, fit_programs
from signwise.models.variants.robust.remainder import Remainder, fit_remainder, shrink_heavy_tailed
from signwise.runtime.blocks.lazy import kept
from signwise.runtime.profile_stack import ProfileStack

# The shares of the progress display that the three long steps take. They change no result.
_DECOMPOSING, _FITTING_PROGRAMS, _FITTING_REMAINDER = 0.5, 0.2, 0.2


@dataclass(frozen=True)
class _Decomposition:
    """The compressed scores, split into what lies in the programs and what lies outside them.

    Attributes:
        factors: The directions of the programs, and the noise levels that they were found at.
        loadings: Each profile's L coordinates in those directions.
        noise: What the programs leave, and how much of it is noise.
        weight: R x P, the precision expected of a profile without gaps; 0 for an absent one.
        coverage: R x P, the share of the programs that lies in the genes which a profile has.
        responsive: The share of each gene's variance that is assumed to be signal, for want of
            replicates. With replicates it is 0.
    """

    factors: Factors
    loadings: ProfileStack
    noise: ResidualNoise
    weight: Array
    coverage: Array
    responsive: Array | np.float32


def fit_model(task: Task) -> Estimate:
    rng = np.random.default_rng(task.seed)
    knee = constants.KNEE * resistant_sd(task.scores, rng)
    parts = _decompose(task, knee, rng)
    task.progress(_DECOMPOSING)

    kernels = task.kernels()
    with task.kernel_threads():
        programs = fit_programs(
            parts.loadings,
            parts.weight * parts.coverage,
            parts.factors,
            kernels,
            task.groups,
            free_scale=task.free_scale,
            progress=task.progress.part(_FITTING_PROGRAMS),
        )
        log_sigma, gene_signal = _expected_remainder(parts, programs)
        remainder = fit_remainder(
            parts.noise,
            kernels,
            task.groups,
            rank=parts.factors.rank,
            log_sigma=log_sigma,
            gene_signal=gene_signal,
            free_scale=task.free_scale,
            rng=rng,
            progress=task.progress.part(_FITTING_REMAINDER),
        )
    return _estimate(parts, programs, remainder, knee, effect_only=task.effect_only)


def _decompose(task: Task, knee: float, rng: np.random.Generator) -> _Decomposition:
    """Compress the tails, remove the controls' errors, and find the programs and the noise."""
    scores, present = task.scores, task.scores.present
    compressed = scores.holding(
        kept(lambda z: np.arcsinh(z / knee, dtype=np.float32), scores.values)
    )
    replicated = (present.sum(axis=0) > 1).any()
    responsive = np.float32(0) if replicated else responsive_genes(compressed.values)
    compressed = without_offsets(compressed, task.controls)

    # At most half of the directions are programs, so that the others can show the noise.
    most = max(min(scores.shape[1:]) // 2, 1)
    rank = task.rank and min(task.rank, *scores.values.shape)
    factors, completed = find_factors(
        compressed.values, rng, most=most, rank=rank, progress=task.progress.part(_DECOMPOSING)
    )
    loadings, residual, coverage = project(compressed.values, completed, factors)
    # Each of these matrices is as large as the screen, so it is let go as soon as it has served.
    del compressed, completed
    noise = measure_noise(scores.holding(residual), rank=factors.rank)
    return _Decomposition(
        factors=factors,
        loadings=scores.holding(loadings),
        noise=replace(noise, by_gene=noise.by_gene * (1 - responsive)),
        weight=scores.on_grid(1 / (factors.profile_variance * noise.share[present])),
        coverage=scores.on_grid(coverage).clip(constants.LEAST_SHARE),
        responsive=responsive,
    )


def _expected_remainder(parts: _Decomposition, programs: Programs) -> tuple[Array, Array]:
    """Expect conditions and genes that respond in the programs to respond outside them too.

    Returns:
        The logarithm of each condition's signal size, and each gene's relative signal variance.
    """
    # Programs that barely stand out of the noise say nothing of where the remainder responds.
    trust = np.float32(parts.factors.reliability.max())
    loadings, genes = trust * programs.mean, programs.genes
    products = loadings.T * parts.weight.mean(axis=0) @ loadings / len(loadings)
    activity = np.einsum("gk,gk->g", genes @ products, genes)
    expected = activity + constants.EVEN_SHARE * activity.mean() + constants.LEAST_ACTIVITY
    gene_signal = expected / expected.mean() + parts.responsive / constants.ASSUMED_SIGNAL
    return trust * programs.parameters["sigma"], gene_signal


def _estimate(
    parts: _Decomposition,
    programs: Programs,
    remainder: Remainder,
    knee: float,
    *,
    effect_only: bool,
) -> Estimate:
    """Add the two parts of the effect, rank the pairs, and undo the scaling and the compression."""
    # The weight that each profile would have if it lacked no gene.
    weight = programs.weight / parts.coverage
    gene_sd, genes = np.sqrt(parts.factors.gene_variance, dtype=np.float32), programs.genes
    gene_signal, scale_weights = remainder.gene_signal, remainder.weights
    # The variance that noise and artefacts would have in one more profile has two factors.
    new_by_gene = np.stack([parts.noise.by_gene, (genes**2).sum(axis=1)])

    def apply(pooled: Array, error: Array, *by_condition: Array) -> tuple[Array, ...]:
        spread, loadings, loading_variance, new_noise = by_condition
        prior = np.outer(spread, gene_signal)
        effect, variance = shrink_heavy_tailed(
            pooled, error, prior, scale_weights, mean_only=effect_only
        )
        effect += loadings.astype(np.float32) @ genes.T
        unscaled = effect * gene_sd
        if effect_only:
            return (knee * np.sinh(unscaled),)
        # The programs' genes are taken as known.
        variance += loading_variance.astype(np.float32) @ genes.T**2
        # The priority is the probit of the chance that a new profile would show the same sign.
        priority = np.abs(effect) / np.sqrt(variance + new_noise @ new_by_gene)
        sd = np.cosh(unscaled) * (knee * gene_sd) * np.sqrt(variance)
        return knee * np.sinh(unscaled), priority, sd

    new_noise = _new_profile_noise(parts, weight, remainder.nu)
    by_condition = remainder.spread, programs.mean, programs.variance, new_noise
    own, common, embedding = programs.shares
    effect, *others = kept(apply, remainder.pooled, remainder.error, *by_condition)
    priority, sd = others or (None, None)
    return Estimate(
        effect,
        priority=priority,
        sd=sd,
        converged=programs.converged and remainder.converged,
        rank=parts.factors.rank,
        log_likelihood=programs.trace,
        alpha=np.exp(programs.parameters["alpha"]),
        hyperparameters={
            "psi": programs.signal,
            "kernel_shares": {"own": own, "common": common, "embedding": embedding},
            "knee": knee,
        },
        per_condition={
            "loadings": programs.mean,
            "sigma": np.exp(programs.parameters["sigma"])[:, None],
        },
        per_profile={"well_weight": weight / np.median(weight[parts.loadings.present])},
        per_gene={"loadings": knee * gene_sd[:, None] * programs.genes},
    )


def _new_profile_noise(parts: _Decomposition, weight: Array, nu: float) -> Array:
    """P x 2: how large the noise and the artefacts would be in one more profile.

    Args:
        parts: Gives the noise of the profiles.
        weight: R x P, each profile's precision in the programs, which sets its artefacts.
        nu: The factor by which the fit of the remainder corrected the noise variance.
    """
    by_condition = np.stack([nu * _mean_variance(parts.weight), _mean_variance(weight)], axis=1)
    # A new profile need not be as quiet or as noisy as the condition's others, so it is put halfway
    # to the median condition, on a log scale. Tuned on the later screens.
    return np.asarray(np.sqrt(by_condition * np.median(by_condition, axis=0)))


def _mean_variance(weight: Array) -> Array:
    """Each condition's mean of 1 / weight, over the profiles that it has."""
    present = weight > 0
    total = (present / np.where(present, weight, 1)).sum(axis=0)
    return np.asarray(total / present.sum(axis=0), dtype=np.float32)
