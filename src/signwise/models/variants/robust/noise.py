"""How much of what the programs leave is noise, in each profile and each gene."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from signwise.models.numerics.arrays import Array
from signwise.models.variants.robust import constants
from signwise.runtime.blocks.lazy import Large, by_rows, kept, summed
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import median_of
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
        pairs: What each pair's replicates say.
        count: P, the number of genes that each condition has.
        tails: How far a pair's own noise may stray from the usual.
    """

    weight: Array
    share: Array
    by_gene: Array
    pairs: "ResidualPairs"
    count: Array
    tails: "Tails"


class ResidualPairs(NamedTuple):
    """P x G matrices.

    Attributes:
        means: The weighted mean of the residual over the replicates.
        precision: The sum of those weights.
        within: The weighted sum of squares between the replicates.
        dof: Its degrees of freedom.
    """

    means: Any
    precision: Any
    within: Any
    dof: Any


class Tails(NamedTuple):
    """The prior of a pair's own noise variance: its weight, and G usual sums of squares."""

    prior: float
    usual: Array

    @classmethod
    def of(cls, pairs: ResidualPairs, usual: Array) -> "Tails":
        """Learn how wild scores can be."""
        flat = np.arange(0, pairs.dof.size, pairs.dof.size // constants.SAMPLED_PAIRS + 1)
        at = np.divmod(flat, len(usual))
        squares, n = pairs.within[at], pairs.dof[at]
        known = (n > 0) & (squares > 0)
        if not known.any():
            return cls(np.inf, usual)
        squares, n, dof = (
            squares[known] / usual[at[1][known]],
            n[known],
            constants.TAIL_DOF[:, None],
        )
        # Given Student noise of unit variance, squares / (dof - 2) is beta prime (n / 2, dof / 2).
        log_density = -(n + dof) / 2 * np.log1p(squares / (dof - 2)) - n / 2 * np.log(dof - 2)
        likeliest = (log_density - betaln(n / 2, dof / 2)).sum(axis=1).argmax()
        return cls(float(constants.TAIL_DOF[likeliest]) - 2, usual)

    def discord(self, within: Array, dof: Array) -> Array | np.float32:
        """The posterior mean of each pair's own noise variance, over the usual, but at least 1.

        One wild score then does not pass for a large effect.
        """
        if self.prior == np.inf:
            return np.float32(1)
        posterior = (self.prior + within / self.usual) / (dof + np.float32(self.prior))
        return np.asarray(np.maximum(posterior, 1, out=posterior))


def measure_noise(residual: ProfileStack, *, rank: int) -> ResidualNoise:
    """Measure the noise by how the replicates differ, or assume its share where there are none.

    Args:
        residual: What the programs leave of each profile, with NaN in the gaps.
        rank: The number of programs, each of which took a degree of freedom from every profile.
    """
    present = residual.present
    count, squares = map(residual.on_grid, by_rows(_count_and_squares, residual.values))
    observed = squares[present] / count[present]
    # The power of a profile is its mean square, of signal and noise together.
    power = np.ones(count.shape)
    power[present] = moderate(observed, count[present] * (1 - rank / residual.shape[2]))
    power *= np.mean(observed / power[present]) or 1
    signal = _assumed(power, present)
    if (replicated := present.sum(axis=0) > 1).any():
        signal = np.where(replicated, _reproduced(residual, squares, count, power), signal)
    share = np.maximum(1 - signal / power, constants.LEAST_SHARE)
    weight = (present / (power * share)).astype(np.float32)
    *matrices, genes = kept(_over_replicates, residual, weight.T)
    pairs = ResidualPairs(*matrices)
    within, dof, untied = summed(
        lambda own, n: (own.sum(axis=0, dtype=np.float64), n.sum(axis=0), (n * (own > 0)).sum()),
        pairs.within,
        pairs.dof,
    )
    by_gene = _gene_noise(within, dof)
    usual = by_gene * np.float32((within / by_gene).sum() / max(untied, 1))
    return ResidualNoise(weight, share, by_gene, pairs, genes, Tails.of(pairs, usual))


def _count_and_squares(values: Array) -> tuple[Array, Array]:
    values, seen = _without_gaps(values)
    return seen.sum(axis=1), np.einsum("ng,ng->n", values, values)


def _over_replicates(residual: ProfileStack, weight: Array) -> tuple[Array, ...]:
    """The `ResidualPairs` of some conditions, and their `count`. The weights are theirs x R."""
    values, seen = _without_gaps(residual.values)
    by_profile = weight.T[residual.present]
    precision = residual.holding(seen).total(by_profile)
    means = residual.holding(values).total(by_profile) / np.maximum(precision, constants.TINY)
    dof = np.maximum(residual.holding(seen).total(np.ones(len(seen), np.int16)) - 1, 0)
    within = np.zeros_like(means)
    for conditions, profiles in residual.replicates() if dof.any() else []:
        deviations = np.square(values[profiles] - means[conditions])
        within[conditions] += deviations * seen[profiles] * by_profile[profiles, None]
    return means, precision, within, dof, (precision > 0).sum(axis=1)


def _without_gaps(values: Array) -> tuple[Array, Array]:
    gaps = np.isnan(values)
    return np.where(gaps, 0, values) if gaps.any() else values, ~gaps


def _reproduced(residual: ProfileStack, squares: Array, count: Array, power: Array) -> Array:
    """Each condition's signal variance: the mean product of its different profiles.

    Profiles of high power count less.
    """

    def blended_squares(some: ProfileStack, weight: Array) -> Array:
        blend = some.holding(_without_gaps(some.values)[0]).total(weight.T[some.present])
        return np.asarray(np.einsum("pg,pg->p", blend, blend))

    weight = (count > 0) / power
    weight = (weight / weight.sum(axis=0)).astype(np.float32)
    products = by_rows(blended_squares, residual, weight.T) - (squares * weight**2).sum(axis=0)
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


def responsive_genes(profiles: Large) -> Array:
    """Without a replicate, the share of each gene's variance in N x G profiles taken for signal.

    A z-score's noise is about the same in every gene, so a gene whose bulk is wider than most is
    likely responding. Scores that were scaled by each gene's own MAD give 0 throughout.
    """
    sizes = np.abs(profiles[:: len(profiles) // constants.MOST_PROFILES + 1])
    spread = moderate(median_of(sizes) ** 2, _MAD_EFFICIENCY * (~np.isnan(sizes)).sum(axis=0))
    return np.asarray(
        constants.TRUST * np.maximum(1 - np.median(spread) / spread, 0), dtype=np.float32
    )


def _gene_noise(within: Array, within_dof: Array) -> Array:
    """Relative variances, from each gene's sum of squares and its degrees of freedom."""
    variance = moderate(within / np.maximum(within_dof, 1) * (within_dof > 0), within_dof)
    return np.asarray(variance / variance.mean(), dtype=np.float32)
