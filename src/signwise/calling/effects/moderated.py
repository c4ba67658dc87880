"""Each pair's mean over the replicates, with a moderated standard error.

A pair's variance between replicates is shrunk towards what its gene and its condition lead one to
expect, as in limma (Smyth 2004). How far real variances stray from that expectation is fitted, and
sets the degrees of freedom, so heavy-tailed noise gets wide intervals. No effect is borrowed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaln, stdtr, stdtrit

from signwise.runtime.blocks.lazy import Large, by_rows, each_block, kept, lazily, summed
from signwise.runtime.profile_stack import ProfileStack

Array = np.ndarray
COLUMNS, _LEVEL = ("ci_low", "ci_high", "t"), 0.95
# The prior's degrees of freedom, and the logarithm of its scale, are the likeliest of these.
_PRIOR_DOF, _LOG_SCALES = np.geomspace(0.5, 64, 22), np.linspace(-4, 2, 121)
# That fit reads a histogram of the variances' logarithms, with this many bins to a unit.
_BINS_PER_UNIT, _LARGEST_LOG = 8, 16
_BINS, _LEVELS = 2 * _LARGEST_LOG * _BINS_PER_UNIT + 1, 100
# In a gene's or a condition's mean variance, a pair counts for at most this many times the usual.
_LARGEST_RATIO = 25
# The trend over the counts is measured in bins of this many doublings, from at least this many
# degrees of freedom each.
_TREND_STEP, _FEWEST_IN_TREND = 1.0, 20
# No float32 has more doublings.
_TREND_STEPS = 129
# The quantiles that bound a flank of the t statistics, and the genes that it takes to measure one.
_FLANK, _FEWEST_FOR_FLANKS = (0.6, 0.9), 100


class Baseline(NamedTuple):
    """A sample that all the replicates were compared with, so that its error is in every mean.

    Attributes:
        weight: For each condition, the variance that it adds, over that of a sample like it.
        counts: P x G, its counts, if the values are counts.
        least: P x G, the least variance that it adds, if anything else shows that.
    """

    weight: Array
    counts: Large | None
    least: Large | None = None


@dataclass(frozen=True)
class Moderated:
    """P x G matrices, with NaN where no replicate measured the pair or nothing shows the noise.

    Attributes:
        mean: The mean over the replicates.
        error: Its moderated standard error.
        count: The number of replicates that measured the pair.
        prior_dof: What the prior adds to the `count` - 1 degrees of freedom of a pair.
        of_baseline: The part of the squared error that a shared baseline adds, if there is one.
    """

    mean: Large
    error: Large
    count: Large
    prior_dof: float
    of_baseline: Large | None = None

    @classmethod
    def of(
        cls,
        profiles: ProfileStack,
        control_set: np.ndarray,
        support: Large | None = None,
        baseline: Baseline | None = None,
    ) -> "Moderated":
        """Summarise the profiles.

        Args:
            profiles: Effect sizes or z-scores.
            control_set: R x P numbers, equal for the profiles that share their controls.
            support: P x G counts, if the variance falls as they rise.
            baseline: Any shared one. It is taken to be as noisy as a treated sample of its counts.
        """
        mean, count, squares, centred = _sums_of_squares(profiles, control_set)
        # An exact tie, as between two samples without counts, says nothing about the noise.
        dof = lazily(lambda own, n: np.where(own > 0, n - 1, 0).astype(np.float32), squares, count)
        if not summed(np.any, dof):
            return cls(mean, lazily(lambda own: np.full_like(own, np.nan), mean), count, 1.0)
        trend: Large = np.ones((len(dof), 1), np.float32)
        if support is not None:
            trend = kept(trend_at := _trend(squares, dof, support), support)
        expected = _expected_variance(squares, centred, dof, trend)
        scale, prior = _fit_prior(summed(_histogram, squares, expected, dof))

        def at_counts(expected: Array, trend: Array, counts: Array) -> Array:
            poisson = 1 / (np.log(2) ** 2 * (counts + 0.5))
            return np.asarray(np.fmax(scale * expected / trend * trend_at(counts), poisson))

        # A guide that drops out gets noisy, so a pair's own variance is not its baseline's.
        shared: Large = np.zeros((len(dof), 1), np.float32)
        if baseline:
            shared = lazily(lambda own: scale * own, expected)
            if baseline.counts is not None:
                shared = lazily(at_counts, expected, trend, baseline.counts)
            shared = lazily(np.multiply, shared, baseline.weight[:, None])
            shared = shared if baseline.least is None else lazily(np.fmax, shared, baseline.least)

        def error(squares: Array, expected: Array, dof: Array, n: Array, shared: Array) -> Array:
            variance = (np.float32(prior * scale) * expected + squares) / (np.float32(prior) + dof)
            variance /= np.where(n > 0, n, np.float32(np.nan))
            return np.sqrt(variance + shared, dtype=np.float32)

        errors = kept(error, squares, expected, dof, count, shared)
        if baseline:
            errors = kept(partial(_widened, prior), errors, mean, count, baseline.weight)
        return cls(mean, errors, count, prior, shared if baseline else None)

    def columns(self, at: tuple[Array, Array]) -> dict[str, Array]:
        """The ends of the 95% confidence intervals, and the t statistics, of the pairs `at`."""
        values = self.mean[at], self.error[at], self.count[at]
        return {name: _column(name, self.prior_dof, *values) for name in COLUMNS}

    def layers(self) -> dict[str, Large]:
        """The same for all the pairs."""
        values = self.mean, self.error, self.count
        return {name: lazily(partial(_column, name, self.prior_dof), *values) for name in COLUMNS}

    def p_values(self, estimate: Large, judged: Large, beyond: float) -> Large:
        """Test whether the true means exceed a size, as limma's TREAT does.

        Args:
            estimate: P x G, whose signs are claimed. A mean on the other side gets 1.
            judged: P x G, false for the pairs that are not tested, and get NaN.
            beyond: That size.
        """
        prior = self.prior_dof

        def test(mean: Array, error: Array, count: Array, estimate: Array, judged: Array) -> Array:
            size = np.where(judged, mean * np.sign(estimate), np.float32(np.nan))
            p, at = np.where(np.isnan(size), size, 1), size > beyond
            size, error, dof = size[at], error[at], prior + count[at] - 1
            p[at] = stdtr(dof, (beyond - size) / error) + stdtr(dof, (-beyond - size) / error)
            return p

        return lazily(test, self.mean, self.error, self.count, estimate, judged)


def _widened(prior_dof: float, error: Array, mean: Array, count: Array, weight: Array) -> Array:
    """Widen the errors until the t of the many genes without an effect spreads as it should.

    That spread shows a baseline that is noisier than assumed. It is read on the quieter flank, as
    dropouts widen only one.
    """
    error = error.copy()
    for row in np.flatnonzero(weight > 0):
        t = (mean[row] / error[row])[np.isfinite(error[row])]
        if len(t) >= _FEWEST_FOR_FLANKS:
            flank = min(np.ptp(np.quantile(way * t, _FLANK)) for way in (1, -1))
            error[row] *= max(1, flank / np.ptp(stdtrit(prior_dof + count[row].max() - 1, _FLANK)))
    return error


def _column(name: str, prior_dof: float, mean: Array, error: Array, count: Array) -> Array:
    if name == "t":
        return np.asarray(mean / error)
    dof = prior_dof + np.maximum(np.arange(count.max(initial=0) + 1) - 1, 0)
    half = stdtrit(dof, (1 + _LEVEL) / 2).astype(np.float32)[count] * error
    return np.asarray(mean - half if name == "ci_low" else mean + half)


def _sums_of_squares(profiles: ProfileStack, control_set: Array) -> tuple[Large, ...]:
    """Each pair's mean and count, and its sum of squares about that mean: as it is, and without
    what profiles owe to shared controls.
    """
    member = np.unique(control_set[profiles.present], return_inverse=True)[1]
    # The profiles that are alone in their set owe it nothing, and share a row that stays 0.
    is_shared = np.bincount(member) > 1
    member = profiles.on_grid(np.where(is_shared[member], np.cumsum(is_shared)[member], 0)).T

    def residuals(some: ProfileStack) -> tuple[Array, Array]:
        residual = some.values - some.mean()[some.condition]
        seen = ~np.isnan(residual) & (some.present.sum(axis=0) > 1)[some.condition, None]
        return np.where(seen, residual, 0), seen

    def by_set(some: ProfileStack, member: Array) -> tuple[Array, Array]:
        held, place = np.unique(member.T[some.present], return_inverse=True)
        adding = csr_array(((held[place] > 0).astype(np.float32), (place, np.arange(len(place)))))
        return held, np.stack([adding @ own for own in residuals(some)])

    sums = np.zeros((2, is_shared.sum() + 1, profiles.shape[2]), np.float32)
    for _, (held, own) in each_block(by_set, profiles, member):
        sums[:, held] += own
    shift, n = sums
    shift *= (n > 1) / np.maximum(n, 1)
    restored = np.sqrt(np.maximum(n, 1) / np.maximum(n - 1, 1), out=n)

    def summarise(some: ProfileStack, member: Array) -> tuple[Array, ...]:
        (residual, seen), at = residuals(some), member.T[some.present]
        centred = (residual - shift[at]) * restored[at] * seen
        squares = (some.holding(np.square(own)).total() for own in (residual, centred))
        return some.mean(), some.sum_and_count()[1], *squares

    return tuple(kept(summarise, profiles, member))


def _expected_variance(squares: Large, centred: Large, dof: Large, trend: Large) -> Large:
    """P x G: the `trend` over the support, times a factor for the gene and one for the condition.

    The gene's factor comes from the other conditions, so that its own error shows in the fit of the
    prior. It rests on the `centred` sums, since shared controls can agree by luck.
    """
    squares = lazily(np.divide, squares, trend)
    totals, gene_dof = summed(lambda own, n: (own.sum(axis=0), n.sum(axis=0)), squares, dof)
    by_gene = _Moderation.of(totals, gene_dof).variance(totals, gene_dof)
    sums = by_rows(lambda own, n: ((own / by_gene).sum(axis=1), n.sum(axis=1)), squares, dof)
    by_condition = _Moderation.of(*sums).variance(*sums)[:, None]

    def limited(centred: Array, dof: Array, trend: Array, by_condition: Array) -> Array:
        return np.asarray(
            np.minimum(centred / trend / by_condition, _LARGEST_RATIO * by_gene * dof)
        )

    centred = lazily(limited, centred, dof, trend, by_condition)
    totals = summed(lambda own: own.sum(axis=0), centred)
    moderation = _Moderation.of(totals, gene_dof)

    def expected(centred: Array, dof: Array, trend: Array, by_condition: Array) -> Array:
        others = moderation.variance(np.maximum(totals - centred, 0), gene_dof - dof)
        return np.asarray(trend * by_condition * others, np.float32)

    return kept(expected, centred, dof, trend, by_condition)


class _Moderation(NamedTuple):
    """The prior of some variances: its sum of squares and its degrees of freedom."""

    squares: float
    dof: float

    @classmethod
    def of(cls, squares: Array, dof: Array) -> "_Moderation":
        if not (known := (squares > 0) & (dof > 0)).any():
            return cls(1, 1)
        typical = float(np.median(squares[known] / dof[known]))
        scale, prior = _fit_prior(_histogram(squares, np.full(len(dof), typical), dof * known))
        return cls(prior * scale * typical, prior)

    def variance(self, squares: Array, dof: Array) -> Array:
        return np.asarray((self.squares + squares) / (self.dof + dof), np.float32)


def _trend(squares: Large, dof: Large, support: Large) -> Callable[[Array], Array]:
    """From any support: the geometric mean variance of the pairs with a like one."""

    def place(support: Array) -> Array:
        return np.asarray(np.log2(1 + np.nan_to_num(support)) / _TREND_STEP)

    def by_step(support: Array, squares: Array, dof: Array) -> Array:
        position, logs = place(support[dof > 0]), np.log(squares[dof > 0] / dof[dof > 0])
        step = position.astype(int)
        return np.stack([np.bincount(step, own, _TREND_STEPS) for own in (None, position, logs)])

    count, *sums = summed(by_step, support, squares, dof)
    enough = count >= min(_FEWEST_IN_TREND, count.max())
    at, logs = (own[enough] / count[enough] for own in sums)
    return lambda own: np.exp(np.interp(place(own), at, logs)).astype(np.float32)


def _histogram(squares: Array, expected: Array, dof: Array) -> Array:
    """Counts the variances by their degrees of freedom, and by their ratio to the `expected`."""
    known = dof > 0
    squares, expected, dof = squares[known], expected[known], dof[known]
    with np.errstate(divide="ignore"):
        logs = np.clip(np.log(squares / (dof * expected)), -_LARGEST_LOG, _LARGEST_LOG)
    cell = np.rint((logs + _LARGEST_LOG) * _BINS_PER_UNIT).astype(int)
    # Degrees of freedom are rounded on a log scale, which keeps the histogram small.
    return np.bincount(
        np.rint(4 * np.log(dof)).astype(int) * _BINS + cell, minlength=_LEVELS * _BINS
    )


def _fit_prior(counts: Array) -> tuple[float, float]:
    """The scale and the prior degrees of freedom of the F distribution that fits a `_histogram`."""
    level, cell = np.divmod(np.flatnonzero(counts), _BINS)
    half = np.exp(level / 4) / 2
    x = cell / _BINS_PER_UNIT - _LARGEST_LOG + np.log(half) - _LOG_SCALES[:, None]
    likelihood = [
        (half * own - (half + prior) * np.log1p(np.exp(own)) - betaln(half, prior))
        @ counts[counts > 0]
        for prior in _PRIOR_DOF / 2
        for own in [x - np.log(prior)]
    ]
    prior, scale = np.unravel_index(np.argmax(likelihood), np.shape(likelihood))
    return float(np.exp(_LOG_SCALES[scale])), float(_PRIOR_DOF[prior])
