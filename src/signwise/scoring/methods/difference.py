"""`--method difference`: a well less its controls' median, over a noise scale for each gene.

The scale belongs to one replicate of one context, so that no replicate enters another's scores. It
is the gene's own spread, shrunk towards a trend over the genes' mean levels by as much as sampling
explains, as in limma-trend. One condition gives no spread, and then the trend alone decides.
"""

from dataclasses import dataclass, replace

import numpy as np

from signwise.scoring.design.grouping import Grouping
from signwise.scoring.engine.plan import LATE_CODE_BYTES, Needs
from signwise.scoring.methods.wells.scorer import WellScorer
from signwise.scoring.methods.wells.summaries import (
    MAD_TO_SD,
    less_centre,
    median_of,
    members_by_label,
)
from signwise.scoring.methods.wells.values import Wells

# Differences count as at most this many standard deviations, so that responses add little.
_CLIP = 2.0
# Of a normal distribution clipped there: its root mean square, and the share of the degrees of
# freedom that this estimate keeps.
_CLIPPED_RMS, _EFFICIENCY = 0.959, 0.7
# As a share of the mean size of a gene's differences. Most wells of a saturated gene all but tie,
# and the others would else lie thousands of standard deviations out.
_LEAST_SPREAD = 0.25
_TREND_KNOTS = 12
_GENES_PER_KNOT = 50
_SPREAD_BYTES = 24


@dataclass
class Spread:
    """For each gene: its mean level, its spread (NaN if every well ties), and the number of
    independent differences behind that spread."""

    level: np.ndarray
    spread: np.ndarray
    count: np.ndarray


# By replicate and context.
Spreads = dict[int, Spread]


class Difference(WellScorer[Spreads]):
    def compare(self, values: np.ndarray, wells: Wells) -> tuple[np.ndarray, Spreads]:
        spreads = {}
        for own in members_by_label(wells.pool):
            values[own], spreads[int(wells.pool[own[0]])] = differences(
                values[own], wells.is_reference[own], wells.stratum[own]
            )
        return values, spreads

    def finish(self, z: np.ndarray, notes: list[Spreads], wells: Wells) -> np.ndarray:
        """Divide by the noise scale, whose trend needs all the genes."""
        pool_of_row = np.empty(len(z), np.int64)
        pool_of_row[wells.row[wells.row >= 0]] = wells.pool[wells.row >= 0]
        for rows in members_by_label(pool_of_row):
            pool = int(pool_of_row[rows[0]])
            parts = zip(*(vars(strip[pool]).values() for strip in notes), strict=True)
            scale = noise_scale(Spread(*map(np.concatenate, parts)))
            for row in rows:  # One at a time, since all at once would be copied.
                z[row] /= scale
        return z

    def needs(self, grouping: Grouping, genes: int) -> Needs:
        spreads = _SPREAD_BYTES * genes * (int(grouping.design.pool.max()) + 1)
        return replace(super().needs(grouping, genes), working=LATE_CODE_BYTES + spreads)


def differences(
    values: np.ndarray, is_reference: np.ndarray, stratum: np.ndarray
) -> tuple[np.ndarray, Spread]:
    """Subtract from each well the median of its stratum's reference wells.

    Args:
        values: Wells x genes of one replicate and context, NaN where not measured.
        is_reference: Which wells make the median.
        stratum: Each well's batch.

    Returns:
        The differences, and what `noise_scale` needs to know about them.
    """
    shifted, noise = np.full_like(values, np.nan), np.full_like(values, np.nan)
    worth = np.ones(len(values))
    order = np.argsort(stratum, kind="stable")
    for wells in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        reference = wells[is_reference[wells]]
        if not (n := len(reference)):
            continue
        shifted[wells] = noise[wells] = less_centre(values[wells], median_of(values[reference]))
        if n < 4:  # Few wells lie too close to their own median to show the noise.
            scatter = less_centre(values[reference], _mean(values[reference]))
            noise[reference] = scatter * np.sqrt((n + 1) / max(n - 1, 1))
        worth[reference] = 1 - 1 / n
    # An exact tie, as between two wells without counts, says nothing about the noise.
    sizes = np.where(noise == 0, np.nan, np.abs(noise))
    clipped = np.minimum(sizes, _CLIP * MAD_TO_SD * median_of(sizes))
    spread = np.maximum(np.sqrt(_mean(clipped**2)) / _CLIPPED_RMS, _LEAST_SPREAD * _mean(sizes))
    count = _total(np.where(np.isnan(sizes), 0, worth[:, None]))
    return shifted, Spread(_mean(values), spread, count)


def noise_scale(found: Spread) -> np.ndarray:
    """What each gene's differences are divided by.

    Args:
        found: From `differences`, over all the genes of one replicate and context.
    """
    from scipy.special import digamma, polygamma

    scale = np.ones(len(found.spread))
    known = found.spread > 0
    if not known.any():
        return scale
    half_dof = np.maximum(_EFFICIENCY * found.count[known], 1) / 2
    # The logarithm of a sample variance is too low on average, by this known amount.
    logs = 2 * np.log(found.spread[known]) - digamma(half_dof) + np.log(half_dof)
    trend = _trend(_position(found.level[known]), logs)
    sampling = polygamma(1, half_dof)
    excess = max(float(np.mean((logs - trend) ** 2 - sampling)), 0)
    # A lone difference is the response itself, and must not be divided by its own size.
    own = np.where(found.count[known] > 1, excess / (excess + sampling), 0)
    scale[known] = np.exp((trend + own * (logs - trend)) / 2)
    return scale


def _position(level: np.ndarray) -> np.ndarray:
    """Where noise grows in step with the level, its logarithm is a straight line on this axis."""
    return np.log(level) if (level > 0).all() else level


def _trend(position: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The least-squares broken line through the genes, with knots at quantiles of `position`."""
    from scipy.sparse import csr_array

    pieces = min(_TREND_KNOTS, 1 + len(logs) // _GENES_PER_KNOT)
    knots = np.unique(np.quantile(position, np.linspace(0, 1, pieces + 1)))
    if len(knots) < 2 or len(logs) < 5:
        return np.full(len(logs), logs.mean())
    place = np.interp(position, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(int), len(knots) - 2)
    genes = np.tile(np.arange(len(logs)), 2)
    weights = np.concatenate([1 - (place - left), place - left])
    basis = csr_array((weights, (genes, np.concatenate([left, left + 1]))))
    heights = np.linalg.lstsq((basis.T @ basis).toarray(), basis.T @ logs)[0]
    return np.asarray(basis @ heights)


def _total(values: np.ndarray) -> np.ndarray:
    """Summed well by well, so that the result does not depend on how many genes lie beside it."""
    return np.cumsum(values, axis=0)[-1]


def _mean(values: np.ndarray) -> np.ndarray:
    measured = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return _total(np.where(measured, values, 0)) / measured.sum(axis=0)
