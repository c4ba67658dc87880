"""How much of what the programs leave is noise, in each profile and each gene."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from signwise.models.numerics.arrays import Array
from signwise.models.variants.robust import constants
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.variances import moderate

# Derived: this quantile of a normal distribution lies one standard deviation below its median.
_ONE_SD_BELOW = 0.16
# Derived: on normal data, the MAD is as precise as the standard deviation of this share of them.
_MAD_EFFICIENCY = 0.37


@dataclass(frozen=True)
class ResidualNoise:
    """What the programs leave, summarised over the replicates.

    Attributes:
        weight: R x P, the precision of a profile's score for an average gene; 0 if it is absent.
        share: R x P, the part of a profile's residual variance that is noise.
        by_gene: G relative noise variances, with mean 1.
        means: P x G, the weighted mean of the residual over the replicates.
        precision: P x G, the sum of those weights.
        discord: P x G, how much a pair's replicates differ beyond the usual. It is a factor of at
            least 1 on the pair's noise variance.
    """

    weight: Array
    share: Array
    by_gene: Array
    means: Array
    precision: Array
    discord: Array


def measure_noise(residual: ProfileStack, seen: Array, *, rank: int) -> ResidualNoise:
    """Measure the noise by how the replicates differ, or assume its share where there are none.

    Args:
        residual: What the programs leave of each profile, with 0 in the gaps.
        seen: N x G, false in the gaps.
        rank: The number of programs, each of which took a degree of freedom from every profile.
    """
    values, present = residual.values, residual.present
    count = residual.on_grid(seen.sum(axis=1))
    squares = residual.on_grid(np.einsum("ng,ng->n", values, values))
    observed = squares[present] / count[present]
    # The power of a profile is its mean square, of signal and noise together.
    power = np.ones(count.shape)
    power[present] = moderate(observed, count[present] * (1 - rank / residual.shape[2]))
    power *= np.mean(observed / power[present]) or 1
    replicated = present.sum(axis=0) > 1
    signal = np.where(
        replicated, _reproduced(residual, squares, count, power), _assumed(power, present)
    )
    share = np.maximum(1 - signal / power, constants.LEAST_SHARE)
    weight = (present / (power * share)).astype(np.float32)
    by_profile = weight[present]
    precision = residual.holding(seen).total(by_profile)
    means = residual.total(by_profile) / np.maximum(precision, constants.TINY)
    within = np.zeros_like(means)
    within_dof = np.maximum(residual.holding(seen).total(np.ones(len(seen), np.int16)) - 1, 0)
    if replicated.any():
        for conditions, profiles in residual.replicates():
            deviations = np.square(values[profiles] - means[conditions])
            within[conditions] += deviations * seen[profiles] * by_profile[profiles, None]
    by_gene = _gene_noise(within.sum(axis=0, dtype=np.float64), within_dof.sum(axis=0))
    within /= by_gene
    return ResidualNoise(weight, share, by_gene, means, precision, discord(within, within_dof))


def discord(within: Array, within_dof: Array) -> Array:
    """The posterior mean of each pair's own noise variance, over the usual, but at least 1.

    One wild score then does not pass for a large effect. How wild scores can be is learnt.

    Args:
        within: P x G sums of squares between replicates, on one scale for all pairs.
        within_dof: Their degrees of freedom.
    """
    step = within.size // constants.SAMPLED_PAIRS + 1
    squares, n = within.ravel()[::step], within_dof.ravel()[::step]
    known = (n > 0) & (squares > 0)
    if not known.any():
        return np.ones_like(within)
    usual = within.sum(dtype=np.float64) / within_dof[within > 0].sum()
    squares, n, dof = squares[known] / usual, n[known], constants.TAIL_DOF[:, None]
    # Given Student noise of unit variance, squares / (dof - 2) is beta prime (n / 2, dof / 2).
    log_density = -(n + dof) / 2 * np.log1p(squares / (dof - 2)) - n / 2 * np.log(dof - 2)
    prior = (
        float(constants.TAIL_DOF[(log_density - betaln(n / 2, dof / 2)).sum(axis=1).argmax()]) - 2
    )
    posterior = (prior + within / np.float32(usual)) / (within_dof + np.float32(prior))
    return np.asarray(np.maximum(posterior, 1, out=posterior))


def _reproduced(residual: ProfileStack, squares: Array, count: Array, power: Array) -> Array:
    """Each condition's signal variance: the mean product of its different profiles.

    Profiles of high power count less.
    """
    weight = (count > 0) / power
    weight = (weight / weight.sum(axis=0)).astype(np.float32)
    blend = residual.total(weight[residual.present])
    products = np.einsum("pg,pg->p", blend, blend) - (squares * weight**2).sum(axis=0)
    pairs = (1 - (weight**2).sum(axis=0)) * count.max(axis=0)
    return np.asarray(np.maximum(products, 0) / np.maximum(pairs, constants.TINY))


def _assumed(power: Array, present: Array) -> Array:
    """Each profile's signal variance, where no replicate can show it.

    If the quiet profiles are all alike, one of high power is more likely a response than a failure.
    """
    low, typical = np.quantile(power[present], [_ONE_SD_BELOW, 0.5])
    trust = constants.TRUST * np.exp(-((np.log(typical / low) / constants.TRUSTED_LOG_SPREAD) ** 2))
    excess = np.maximum(power - typical, 0)
    return np.asarray(constants.ASSUMED_SIGNAL * (power - excess) + trust * excess)


def responsive_genes(profiles: Array) -> Array:
    """Without a replicate, the share of each gene's variance in N x G profiles taken for signal.

    A z-score's noise is about the same in every gene, so a gene whose bulk is wider than most is
    likely responding. Scores that were scaled by each gene's own MAD give 0 throughout.
    """
    gaps = np.isnan(profiles)
    median = np.nanmedian if gaps.any() else np.median
    spread = moderate(median(np.abs(profiles), axis=0) ** 2, _MAD_EFFICIENCY * (~gaps).sum(axis=0))
    return np.asarray(
        constants.TRUST * np.maximum(1 - np.median(spread) / spread, 0), dtype=np.float32
    )


def _gene_noise(within: Array, within_dof: Array) -> Array:
    """Relative variances, from each gene's sum of squares and its degrees of freedom."""
    variance = moderate(within / np.maximum(within_dof, 1) * (within_dof > 0), within_dof)
    return np.asarray(variance / variance.mean(), dtype=np.float32)
