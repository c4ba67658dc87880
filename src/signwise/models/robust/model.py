"""The `robust` model. With t the scores after their tails are compressed,

    t[r, p, g] = offset[r, controls of p, g]
                 + sqrt(b_g) (sum_k (z[p, k] + e[r, p, k]) v[g, k] + d[p, g] + noise).

The effect is the programs z v' plus the remainder d. Both are Gaussian processes over the
conditions. The artefacts e and the noise have a variance of their own in each well.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from signwise.models.estimate import SILENT, Array, Controls, Estimate, Report
from signwise.models.kernel import Block, SquaredExponential
from signwise.models.replicates import mean_and_count
from signwise.models.robust.factors import Factors, find_factors
from signwise.models.robust.noise import ASSUMED_SIGNAL, measure_noise, responsive_genes
from signwise.models.robust.offsets import remove_offsets
from signwise.models.robust.programs import fit_programs
from signwise.models.robust.remainder import fit_remainder
from signwise.profile_stack import ProfileStack

# On subsets of real screens with one replicate, the model overtakes the raw scores at this size.
FEWEST_LONE_CONDITIONS = 10
# Scores are compressed beyond about this many robust standard deviations.
_KNEE = 4.0
# A gene's remainder is expected to grow with its activity in the programs, above a floor. The
# floor's second part, in units of the noise, keeps programs that are mostly noise from counting.
_EVEN_SHARE, _LEAST_ACTIVITY = 0.15, 0.02


def fit_robust(
    scores: ProfileStack,
    blocks: Sequence[Block],
    groups: Sequence[Array],
    *,
    controls: Controls,
    rank: int | None = None,
    lengthscale: str = "block",
    free_scale: bool = True,
    seed: int = 0,
    report: Report = SILENT,
) -> Estimate:
    """Fit R x P x G scores in which every condition and every gene has a value."""
    rng = np.random.default_rng(seed)
    knee = _KNEE * _robust_sd(scores, rng)
    tamed = scores.holding(np.arcsinh(scores.values / knee, dtype=np.float32))
    seen, present = ~np.isnan(tamed.values), scores.present
    replicated = (present.sum(axis=0) > 1).any()
    responsive = np.float32(0) if replicated else responsive_genes(tamed.values)
    remove_offsets(tamed, controls)
    most = max(min(scores.shape[1:]) // 2, 1)
    rank = rank and min(rank, int(present.sum()), scores.shape[2])
    factors = find_factors(tamed.values, rng, most=most, rank=rank)
    rank = len(factors.values)
    loadings, residual = map(scores.holding, _project(factors, seen))
    noise = measure_noise(residual, seen, rank=rank)
    noise = replace(noise, by_gene=noise.by_gene * (1 - responsive))
    report(0.3)

    weight = np.zeros(present.shape)
    weight[present] = 1 / (factors.well_variance * noise.share[present])
    # A well that lacks genes sees only part of each program.
    coverage = np.einsum("ng,g->n", seen, (factors.directions**2).mean(axis=1))
    coverage = scores.on_grid(coverage).clip(0.01)
    kernels = [SquaredExponential(blocks, rows, lengthscale=lengthscale) for rows in groups]
    programs = fit_programs(
        loadings,
        weight * coverage,
        factors,
        kernels,
        groups,
        free_scale=free_scale,
        report=report.part(0.35),
    )
    genes = programs.genes.astype(np.float32)
    effect = programs.mean.astype(np.float32) @ genes.T
    # Programs that barely stand out of the noise say nothing of where the remainder responds.
    trust = np.float32(factors.reliability.max())
    remainder = fit_remainder(
        noise,
        kernels,
        groups,
        rank=rank,
        log_sigma=trust * programs.parameters["sigma"],
        gene_signal=_gene_signal(trust * effect, weight) + responsive / ASSUMED_SIGNAL,
        free_scale=free_scale,
        rng=rng,
        report=report.part(0.3),
    )
    effect += remainder.mean
    variance = programs.variance.astype(np.float32) @ genes.T**2 + remainder.variance

    # The priority is the probit of the chance that a new well would show the same sign.
    well_weight = programs.weight / coverage
    white = remainder.nu * _mean_variance(weight)
    by_condition = np.stack([white, _mean_variance(well_weight)], axis=1)
    # A new well need not be as quiet or as loud as the condition's others: go halfway to the usual.
    by_condition = np.sqrt(by_condition * np.median(by_condition, axis=0))
    new_well = by_condition @ np.stack([noise.by_gene, (genes**2).sum(axis=1)])
    priority = np.abs(effect) / np.sqrt(variance + new_well)
    gene_sd = np.sqrt(factors.gene_variance, dtype=np.float32)
    effect *= gene_sd
    well_weight[~present] = np.nan
    return Estimate(
        knee * np.sinh(effect),
        priority=priority,
        sd=np.cosh(effect) * (knee * gene_sd) * np.sqrt(variance),
        converged=programs.converged and remainder.converged,
        alpha=np.exp(programs.parameters["alpha"]),
        details={
            "rank": rank,
            "log_likelihood": np.array(programs.trace),
            "psi": programs.signal,
            "kernel_shares": dict(
                zip(("own", "common", "embedding"), programs.shares, strict=True)
            ),
            "knee": knee,
        },
        per_condition={
            "loadings": programs.mean,
            "sigma": np.exp(programs.parameters["sigma"])[:, None],
            "well_weight": well_weight.T / np.nanmedian(well_weight),
        },
        per_gene={"loadings": knee * gene_sd[:, None] * genes},
    )


def unshrunk(scores: ProfileStack, seed: int) -> Estimate:
    """The scores themselves, for a screen too small to learn its noise from."""
    mean = mean_and_count(scores)[0]
    return Estimate(mean, sd=np.full_like(mean, _robust_sd(scores, np.random.default_rng(seed))))


def _project(factors: Factors, seen: Array) -> tuple[Array, Array]:
    """Split the wells, scaled by gene, into N x L loadings and an N x G residual.

    The residual takes the place of `factors.completed`.
    """
    directions, wells = factors.directions.astype(np.float32), factors.completed
    wells /= np.sqrt(factors.gene_variance, dtype=np.float32)
    loadings = wells @ directions
    wells -= loadings @ directions.T
    wells[~seen] = 0
    return loadings.astype(np.float64), wells


def _gene_signal(effect: Array, weight: Array) -> Array:
    activity = weight.mean(axis=0, dtype=np.float32) @ effect**2 / len(effect)
    expected = activity + _EVEN_SHARE * activity.mean() + _LEAST_ACTIVITY
    return np.asarray(expected / expected.mean())


def _mean_variance(weight: Array) -> Array:
    """Each condition's mean of 1 / weight, over the wells that it has."""
    present = weight > 0
    total = (present / np.where(present, weight, 1)).sum(axis=0)
    return np.asarray(total / present.sum(axis=0), dtype=np.float32)


def _robust_sd(scores: ProfileStack, rng: np.random.Generator) -> float:
    """From the median magnitude of the scores that are not 0, or of a million of R x P x G."""
    size = scores.full_size
    sizes = np.abs(scores.values if size <= 10**6 else scores.full_at(rng.choice(size, 10**6)))
    return 1.4826 * float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
