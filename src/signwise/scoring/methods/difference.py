"""`--method difference`: a well less its controls' median, over a noise scale for each gene.

The scale belongs to one replicate of one context, so that no replicate enters another's scores. It
is the gene's own spread, shrunk towards a trend over the genes' mean levels by as much as sampling
explains, as in limma-trend. One condition gives no spread, and then the trend alone decides. A gene
that responds to most conditions spreads widely, so the scale has a ceiling that holds no response.
"""

from dataclasses import dataclass, replace

import numpy as np

from signwise.runtime.summaries import (
    MAD_TO_SD,
    in_blocks,
    less_centre,
    mean_of,
    median_of,
    members_by_label,
    total_of,
)
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.methods.wells.comparing import scatter
from signwise.scoring.methods.wells.scorer import WellScorer
from signwise.scoring.methods.wells.values import Wells
from signwise.scoring.reading.job import LATE_CODE_BYTES, Needs

# Differences count as at most this many standard deviations, so that responses add little.
_CLIP = 2.0
# Of a normal distribution clipped there: its root mean square, and the share of the degrees of
# freedom that this estimate keeps.
_CLIPPED_RMS, _EFFICIENCY = 0.959, 0.7
# As a share of the mean size of a gene's differences. Most wells of a saturated gene all but tie,
# and the others would else lie thousands of standard deviations out.
_LEAST_SPREAD = 0.25
# The ceiling lies this many standard deviations above what the other genes lead to expect (their
# upper 95% limit), or above what the gene's own controls and repeated wells do.
_ABOVE_GENES, _ABOVE_SCATTER = 1.645, 3.0
# The genes' log variances are taken to have at least this variance about their trend.
_LEAST_VARIATION = 0.1
_TREND_KNOTS = 12
_GENES_PER_KNOT = 50
_GENES_PER_OUTLIER = 200
_SPREAD_BYTES = 64


@dataclass
class Spread:
    """What the wells of one replicate and context show of each gene's noise.

    Attributes:
        level: The mean level.
        spread: That of all the differences. NaN if every well ties.
        count: The number of independent differences behind it.
        one_sided: The size of their mean over their mean size: 1 if they all have one sign.
        scatter: The variance among the wells of one group, which holds no response.
        scatter_dof: Its degrees of freedom.
    """

    level: np.ndarray
    spread: np.ndarray
    count: np.ndarray
    one_sided: np.ndarray
    scatter: np.ndarray
    scatter_dof: np.ndarray


# By replicate and context.
Spreads = dict[int, Spread]


class Difference(WellScorer[Spreads]):
    def compare(self, values: np.ndarray, wells: Wells) -> tuple[np.ndarray, Spreads]:
        spreads, (variance, dof) = {}, scatter(values, wells)
        for own in members_by_label(wells.pool):
            pool = int(wells.pool[own[0]])
            values[own], found = differences(
                values[own], wells.is_reference[own], wells.stratum[own]
            )
            spreads[pool] = Spread(*found, variance[pool], dof[pool])
        return values, spreads

    def finish(self, z: np.ndarray, notes: list[Spreads], wells: Wells) -> np.ndarray:
        """Divide by the noise scale, whose trend needs all the genes."""
        pool_of_row = wells.pool_of(wells.row)
        for rows in members_by_label(pool_of_row):
            scale = noise_scale(_joined(notes, int(pool_of_row[rows[0]])))
            for block in in_blocks(rows, len(scale)):
                z[block] /= scale
        return z

    def well_variance(self, plain: np.ndarray, notes: list[Spreads], wells: Wells) -> np.ndarray:
        for stratum_sizes, pool in zip(wells.reference_sizes_by_pool(), notes[0], strict=True):
            found = _joined(notes, pool)
            # The scale is that of a well less its controls.
            variance = noise_scale(found) ** 2 / (1 + 1 / stratum_sizes)
            plain[pool] = np.where(found.spread > 0, variance, plain[pool])
        return plain

    def needs(self, grouping: Grouping, genes: int) -> Needs:
        spreads = _SPREAD_BYTES * genes * (int(grouping.design.pool.max()) + 1)
        return replace(super().needs(grouping, genes), working=LATE_CODE_BYTES + spreads)


def _joined(notes: list[Spreads], pool: int) -> Spread:
    parts = zip(*(vars(strip[pool]).values() for strip in notes), strict=True)
    return Spread(*map(np.concatenate, parts))


def differences(
    values: np.ndarray, is_reference: np.ndarray, stratum: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Subtract from each well the median of its stratum's reference wells.

    Args:
        values: Wells x genes of one replicate and context, NaN where not measured.
        is_reference: Which wells make the median.
        stratum: Each well's batch.

    Returns:
        The differences; and the level, spread, count and one-sidedness of their `Spread`.
    """
    shifted, noise = np.full_like(values, np.nan), np.full_like(values, np.nan)
    dof = np.ones(len(values))
    for wells in members_by_label(stratum):
        reference = wells[is_reference[wells]]
        if not (n := len(reference)):
            continue
        shifted[wells] = noise[wells] = less_centre(values[wells], median_of(values[reference]))
        if n < 4:  # Few wells lie too close to their own median to show the noise.
            scattered = less_centre(values[reference], mean_of(values[reference]))
            noise[reference] = scattered * np.sqrt((n + 1) / max(n - 1, 1))
        dof[reference] = 1 - 1 / n
    # An exact tie, as between two wells without counts, says nothing about the noise.
    sizes = np.where(noise == 0, np.nan, np.abs(noise))
    clipped = np.minimum(sizes, _CLIP * MAD_TO_SD * median_of(sizes))
    spread = np.maximum(np.sqrt(mean_of(clipped**2)) / _CLIPPED_RMS, _LEAST_SPREAD * mean_of(sizes))
    count = total_of(np.where(np.isnan(sizes), 0, dof[:, None]))
    one_sided = np.abs(mean_of(np.copysign(clipped, noise))) / mean_of(clipped)
    return shifted, (mean_of(values), spread, count, one_sided)


def noise_scale(found: Spread) -> np.ndarray:
    """What each gene's differences are divided by.

    Args:
        found: Of all the genes of one replicate and context.
    """
    scale = np.ones(len(found.spread))
    known = found.spread > 0
    if not known.any():
        return scale
    position = _position(found.level[known])
    logs, sampling = _log_variance(found.spread[known] ** 2, _EFFICIENCY * found.count[known])
    trend = _trend(position, logs)
    excess = max(float(np.mean((logs - trend) ** 2 - sampling)), 0.0)
    # A lone difference is the response itself, and must not be divided by its own size.
    own = np.where(found.count[known] > 1, excess / (excess + sampling), 0)
    # Responses only ever widen a spread, so the genes under the trend show how noise varies.
    left = logs - trend - np.median(logs - trend)
    natural = max(float(np.mean((left**2 - sampling)[left <= 0])), _LEAST_VARIATION)
    expected, margin = _ceiling(position, found.scatter[known], found.scatter_dof[known], natural)
    # Noise goes both ways, and a shared response mostly one. So an even spread gets more room.
    ceiling = expected + margin * (2 - found.one_sided[known] ** 2)
    scale[known] = np.exp((trend + np.minimum(own * (logs - trend), ceiling)) / 2)
    return scale


def _log_variance(variance: np.ndarray, dof: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm, less the known amount by which it is too low on average; and its variance."""
    from scipy.special import digamma, polygamma

    half_dof, of_gene = np.unique(np.maximum(dof, 1) / 2, return_inverse=True)
    bias = digamma(half_dof) - np.log(half_dof)
    return np.log(variance) - bias[of_gene], polygamma(1, half_dof)[of_gene]


def _ceiling(
    position: np.ndarray, scatter: np.ndarray, dof: np.ndarray, natural: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far a gene's log variance is expected to lie above the trend, and the margin on that.

    Args:
        position: Each gene's, along the trend.
        scatter: Its variance inside the groups, which no response reaches.
        dof: The degrees of freedom of that.
        natural: The variance of the genes' true log variances about the trend.
    """
    expected, margin = np.zeros(len(position)), np.full(len(position), _ABOVE_GENES**2 * natural)
    if (known := scatter > 0).any():
        logs, sampling = _log_variance(scatter[known], dof[known])
        left = logs - _trend(position[known], logs)
        # A wide scatter is believed as it is, and a narrow one as far as sampling allows.
        expected[known] = np.maximum(left, left * natural / (natural + sampling))
        margin[known] = 1 / (1 / margin[known] + 1 / (_ABOVE_SCATTER**2 * sampling))
    return expected, np.sqrt(margin)


def _position(level: np.ndarray) -> np.ndarray:
    """Where noise grows in step with the level, its logarithm is a straight line on this axis."""
    # A response can carry a gene's mean far beyond the others', where it would bend the line alone.
    beyond = len(level) // _GENES_PER_OUTLIER
    level = np.clip(level, *np.sort(level)[[beyond, -1 - beyond]])
    return np.asarray(np.log(level) if (level > 0).all() else level)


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
