"""How much of what the programs leave is noise, in each well and each gene."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from signwise.models.estimate import Array
from signwise.profile_stack import ProfileStack
from signwise.variances import moderate

# Without a replicate, this share of an ordinary well's remainder is taken for signal,
ASSUMED_SIGNAL = 0.08
# and up to this share of a loud well's excess, the less the more the quiet wells differ.
_TRUST = 0.8
_TRUSTED_LOG_SPREAD = 0.5
_LEAST_NOISE = 0.05
_MAD_EFFICIENCY = 0.37
# Candidates for the degrees of freedom of the noise's Student distribution.
_TAIL_DOF = np.array([2.5, 3, 4, 6, 10, 20, 100])
_SAMPLED_PAIRS = 20_000


@dataclass(frozen=True)
class Noise:
    """
    Attributes:
        weight: R x P, the precision of a well's score for an average gene; 0 for an absent well.
        share: R x P, the part of a well's residual variance that is noise.
        by_gene: G relative variances, with mean 1.
        means, precision: P x G, the weighted mean over the replicates and the sum of its weights.
        discord: P x G, at least 1: how much a pair's wells differ beyond the usual, as a factor on
            its noise variance.
    """

    weight: Array
    share: Array
    by_gene: Array
    means: Array
    precision: Array
    discord: Array


def measure_noise(residual: ProfileStack, seen: Array, *, rank: int) -> Noise:
    """Take the `residual` of `rank` programs, which is 0 wherever it is not `seen` (N x G)."""
    values, present = residual.values, residual.present
    count = residual.on_grid(seen.sum(axis=1))
    squares = residual.on_grid(np.einsum("ng,ng->n", values, values))
    observed = squares[present] / count[present]
    power = np.ones(count.shape)
    power[present] = moderate(observed, count[present] * (1 - rank / residual.shape[2]))
    power *= np.mean(observed / power[present]) or 1
    replicated = present.sum(axis=0) > 1
    signal = np.where(
        replicated, _reproduced(residual, squares, count, power), _assumed(power, present)
    )
    share = np.maximum(1 - signal / power, _LEAST_NOISE)
    weight = (present / (power * share)).astype(np.float32)
    by_well = weight[present]
    precision = residual.holding(seen).total(by_well)
    means = residual.total(by_well) / np.maximum(precision, 1e-30)
    within = np.zeros_like(means)
    contrasts = np.maximum(residual.holding(seen).total(np.ones(len(seen), np.int16)) - 1, 0)
    if replicated.any():
        for conditions, wells in residual.replicates():
            deviations = np.square(values[wells] - means[conditions])
            within[conditions] += deviations * seen[wells] * by_well[wells, None]
    by_gene = _gene_noise(within.sum(axis=0, dtype=np.float64), contrasts.sum(axis=0))
    within /= by_gene
    return Noise(weight, share, by_gene, means, precision, discord(within, contrasts))


def discord(within: Array, contrasts: Array) -> Array:
    """The posterior mean of each pair's own noise variance, over the usual, but at least 1.

    One wild well then no longer passes for a large effect. How wild wells can be is learnt.

    Args:
        within: P x G sums of squares between replicates, on one scale for all pairs.
        contrasts: Their degrees of freedom.
    """
    step = within.size // _SAMPLED_PAIRS + 1
    squares, n = within.ravel()[::step], contrasts.ravel()[::step]
    known = (n > 0) & (squares > 0)
    if not known.any():
        return np.ones_like(within)
    usual = within.sum(dtype=np.float64) / contrasts[within > 0].sum()
    squares, n, dof = squares[known] / usual, n[known], _TAIL_DOF[:, None]
    # Given Student noise of unit variance, squares / (dof - 2) is beta prime (n / 2, dof / 2).
    log_density = -(n + dof) / 2 * np.log1p(squares / (dof - 2)) - n / 2 * np.log(dof - 2)
    prior = float(_TAIL_DOF[(log_density - betaln(n / 2, dof / 2)).sum(axis=1).argmax()]) - 2
    posterior = (prior + within / np.float32(usual)) / (contrasts + np.float32(prior))
    return np.asarray(np.maximum(posterior, 1, out=posterior))


def _reproduced(residual: ProfileStack, squares: Array, count: Array, power: Array) -> Array:
    """The mean product of each condition's different wells, in which loud wells count less."""
    weight = (count > 0) / power
    weight = (weight / weight.sum(axis=0)).astype(np.float32)
    blend = residual.total(weight[residual.present])
    products = np.einsum("pg,pg->p", blend, blend) - (squares * weight**2).sum(axis=0)
    pairs = (1 - (weight**2).sum(axis=0)) * count.max(axis=0)
    return np.asarray(np.maximum(products, 0) / np.maximum(pairs, 1e-4))


def _assumed(power: Array, present: Array) -> Array:
    """Where the quiet wells are all alike, a loud one is more likely a response than a failure."""
    low, typical = np.quantile(power[present], [0.16, 0.5])
    trust = _TRUST * np.exp(-((np.log(typical / low) / _TRUSTED_LOG_SPREAD) ** 2))
    excess = np.maximum(power - typical, 0)
    return np.asarray(ASSUMED_SIGNAL * (power - excess) + trust * excess)


def responsive_genes(wells: Array) -> Array:
    """Without a replicate, the share of each gene's variance in N x G wells taken for signal.

    A z-score's noise is about the same in every gene, so a gene whose bulk is wider than most is
    likely responding. Scores that were scaled by each gene's own MAD give 0 throughout.
    """
    gaps = np.isnan(wells)
    median = np.nanmedian if gaps.any() else np.median
    spread = moderate(median(np.abs(wells), axis=0) ** 2, _MAD_EFFICIENCY * (~gaps).sum(axis=0))
    return np.asarray(_TRUST * np.maximum(1 - np.median(spread) / spread, 0), dtype=np.float32)


def _gene_noise(within: Array, contrasts: Array) -> Array:
    variance = moderate(within / np.maximum(contrasts, 1) * (contrasts > 0), contrasts)
    return np.asarray(variance / variance.mean(), dtype=np.float32)
