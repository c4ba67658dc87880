"""Each pair's mean over the replicates, with a moderated standard error.

A pair's variance between replicates is shrunk towards what its gene and its condition lead one to
expect, as in limma (Smyth 2004). How far real variances stray from that expectation is fitted, and
sets the degrees of freedom, so heavy-tailed noise gets wide intervals. No effect is borrowed.
"""

from dataclasses import dataclass
from types import EllipsisType

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import members_by_label

Pairs = tuple[np.ndarray, np.ndarray] | EllipsisType
COLUMNS, _LEVEL = ("ci_low", "ci_high", "t"), 0.95
# The prior's degrees of freedom, and the logarithm of its scale, are the likeliest of these.
_PRIOR_DOF, _LOG_SCALES = np.geomspace(0.5, 64, 22), np.linspace(-4, 2, 121)
# That fit reads a histogram of the variances' logarithms, with this many bins to a unit.
_BINS_PER_UNIT, _LARGEST_LOG = 8, 16
# In a gene's or a condition's mean variance, a pair counts for at most this many times the usual.
_LARGEST_RATIO = 25
# The trend over the counts is measured in bins of this many doublings, from at least this many
# degrees of freedom each.
_TREND_STEP, _FEWEST_IN_TREND = 1.0, 20


@dataclass(frozen=True)
class Moderated:
    """P x G arrays, which are NaN where no replicate measured the pair, or nothing shows the noise.

    Attributes:
        mean: The mean over the replicates.
        error: Its moderated standard error.
        count: The number of replicates that measured the pair.
        prior_dof: What the prior adds to the `count` - 1 degrees of freedom of a pair.
    """

    mean: np.ndarray
    error: np.ndarray
    count: np.ndarray
    prior_dof: float

    @classmethod
    def of(
        cls, profiles: ProfileStack, control_set: np.ndarray, support: np.ndarray | None = None
    ) -> "Moderated":
        """Summarise the profiles.

        Args:
            profiles: Effect sizes or z-scores.
            control_set: R x P numbers, equal for the profiles that share their controls.
            support: P x G counts, if the variance falls as they rise.
        """
        total, count = profiles.sum_and_count()
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = total / count
            squares, centred = _sums_of_squares(profiles, mean, control_set)
            # An exact tie, as between two samples without counts, says nothing about the noise.
            dof = np.where(squares > 0, count - 1, 0).astype(np.float32)
            if not dof.any():
                return cls(mean, np.full_like(mean, np.nan), count, 1.0)
            expected = _expected_variance(squares, centred, dof, support)
            scale, prior = _fit_prior(squares / (dof * expected), dof)
            variance = (np.float32(prior * scale) * expected + squares) / (np.float32(prior) + dof)
            error = np.where(count > 0, np.sqrt(variance / count), np.float32(np.nan))
        return cls(mean, error, count, prior)

    def columns(self, at: Pairs = ...) -> dict[str, np.ndarray]:
        """The ends of the 95% confidence intervals, and the t statistics, of the pairs `at`."""
        mean, error, count = self.mean[at], self.error[at], self.count[at]
        dof = self.prior_dof + np.maximum(np.arange(count.max(initial=0) + 1) - 1, 0)
        half = stdtrit(dof, (1 + _LEVEL) / 2).astype(np.float32)[count] * error
        return dict(zip(COLUMNS, (mean - half, mean + half, mean / error), strict=True))

    def p_values(self, rows: np.ndarray, sign: np.ndarray, beyond: float) -> np.ndarray:
        """Test whether the true means exceed a size, as limma's TREAT does.

        Args:
            rows: The positions of some conditions.
            sign: Those x genes, the direction that is claimed. A mean on the other side gets 1.
            beyond: That size.
        """
        size = self.mean[rows] * sign
        p, at = np.where(np.isnan(size), size, 1), size > beyond
        size, error, dof = size[at], self.error[rows][at], self.prior_dof + self.count[rows][at] - 1
        p[at] = stdtr(dof, (beyond - size) / error) + stdtr(dof, (-beyond - size) / error)
        return p


def _sums_of_squares(
    profiles: ProfileStack, mean: np.ndarray, control_set: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's, about its mean: as it is, and without what profiles owe to shared controls."""
    residual = profiles.values - mean[profiles.condition]
    seen = ~np.isnan(residual) & (profiles.present.sum(axis=0) > 1)[profiles.condition, None]
    residual[~seen] = 0
    squares = profiles.holding(np.square(residual)).total()
    for rows in members_by_label(control_set[profiles.present]):
        n, own = seen[rows].sum(axis=0, dtype=np.float32), residual[rows]
        restored = np.sqrt(n / np.maximum(n - 1, 1))
        residual[rows] = (
            (own - (n > 1) * own.sum(axis=0) / np.maximum(n, 1)) * restored * seen[rows]
        )
    return squares, profiles.holding(np.square(residual, out=residual)).total()


def _expected_variance(
    squares: np.ndarray, centred: np.ndarray, dof: np.ndarray, support: np.ndarray | None
) -> np.ndarray:
    """P x G: a trend over the support, times a factor for the gene and one for the condition.

    The gene's factor comes from the other conditions, so that its own error shows in the fit of the
    prior. It rests on the `centred` sums, since shared controls can agree by luck.
    """
    trend = np.ones(1, np.float32) if support is None else _trend(squares, dof, support)
    squares, centred = squares / trend, centred * (dof > 0) / trend
    by_gene = _factor(squares.sum(axis=0), dof.sum(axis=0))
    by_condition = _factor((squares / by_gene).sum(axis=1), dof.sum(axis=1))[:, None]
    centred = np.minimum(centred / by_condition, _LARGEST_RATIO * by_gene * dof)
    others = _factor(centred.sum(axis=0), dof.sum(axis=0), own=(centred, dof))
    return np.asarray(trend * by_condition * others, np.float32)


def _factor(
    squares: np.ndarray, dof: np.ndarray, own: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """The moderated variances of these sums of squares, less any `own` sums and their dof."""
    known = (squares > 0) & (dof > 0)
    if not known.any():
        return np.ones(len(dof), np.float32)
    typical = np.median(squares[known] / dof[known])
    scale, prior = _fit_prior(squares / (dof * typical), dof * known)
    if own:
        squares, dof = np.maximum(squares - own[0], 0), dof - own[1]
    return np.asarray((prior * scale * typical + squares) / (prior + dof), np.float32)


def _trend(squares: np.ndarray, dof: np.ndarray, support: np.ndarray) -> np.ndarray:
    """P x G: the geometric mean variance of the pairs with a like support."""
    position, known = np.log2(1 + np.nan_to_num(support)) / _TREND_STEP, dof > 0
    step = position[known].astype(int)
    count = np.bincount(step)
    kept = count >= min(_FEWEST_IN_TREND, count.max())
    at, logs = (
        np.bincount(step, own)[kept] / count[kept]
        for own in (position[known], np.log(squares[known] / dof[known]))
    )
    return np.asarray(np.exp(np.interp(position, at, logs)), np.float32)


def _fit_prior(ratio: np.ndarray, dof: np.ndarray) -> tuple[float, float]:
    """The scale and the prior degrees of freedom of the F distribution that fits these variances.

    Args:
        ratio: Variances over what was expected of them.
        dof: Their degrees of freedom. Those with 0 are left out.
    """
    known, width = dof > 0, 2 * _LARGEST_LOG * _BINS_PER_UNIT + 1
    logs = np.clip(np.log(ratio[known]), -_LARGEST_LOG, _LARGEST_LOG)
    cell = np.rint((logs + _LARGEST_LOG) * _BINS_PER_UNIT).astype(int)
    # Degrees of freedom are rounded on a log scale, which keeps the histogram small.
    counts = np.bincount(np.rint(4 * np.log(dof[known])).astype(int) * width + cell)
    level, cell = np.divmod(np.flatnonzero(counts), width)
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
