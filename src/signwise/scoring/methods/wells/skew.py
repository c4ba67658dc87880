"""Scores of wells that are centred on zero when nothing happened, however skewed the noise is.

One well lies as often above its controls' median as below it, and the mean of many wells as often
above their mean. `less_lean` gives each row the zero that lies rightly between the two. The scores
of few wells then still have a longer tail on one side, and `symmetrise_tails` mends that.
"""

import numpy as np

from signwise.runtime.summaries import (
    MAD_TO_SD,
    in_blocks,
    mean_by_row,
    mean_of,
    median_of,
    members_by_label,
)
from signwise.scoring.methods.wells.values import Wells

# A reference well counts as at most this many standard deviations out: a failed well, not skew.
_FAILED = 10
_FEWEST_ROWS = 5
# Genes of like level share their skew, in up to this many bins of at least this many genes.
_MOST_BINS, _GENES_PER_BIN = 10, 100
# Skew is corrected beyond this many standard errors, which few controls give only roughly. It
# changes a score by at most this share.
_EVIDENT, _MOST_SKEW = 4.5, 0.6


def _lean_share(wells: Wells) -> np.ndarray:
    """For each row, how far from its reference's median to their mean its own median lies.

    The median of a mean of n wells falls short of the mean by about 1 / n of the way.
    """
    ours, theirs = wells.row_sizes
    return np.asarray(np.minimum((1 - 1 / ours) / (1 - 1 / np.maximum(theirs, 2)), 1))


def less_lean(scores: np.ndarray, wells: Wells) -> np.ndarray:
    """Move the zero of the rows with several wells from the reference's median towards its mean.

    Args:
        scores: Wells x genes, less the median of their reference. They are overwritten.
        wells: The wells.
    """
    share = np.append(_lean_share(wells), 0)[wells.row]
    if not share.any():
        return scores
    whole_plate = wells.is_reference.all()
    row_means = mean_by_row(scores, wells.row, wells.rows) if whole_plate else scores
    for own in members_by_label(wells.stratum):
        reference, rows = own[wells.is_reference[own]], wells.row[own[wells.row[own] >= 0]]
        if whole_plate:
            # The plate's mean would hold the responses. Where most rows have several wells, the
            # median row serves.
            if np.mean(share[own] > 0) > 0.5 and len(set(rows)) >= _FEWEST_ROWS:
                scores[own] -= (share[own, None] > 0) * np.nan_to_num(median_of(row_means[rows]))
        elif len(reference) > 2 and share[own].any():
            limit = _FAILED * MAD_TO_SD * median_of(np.abs(scores[own]))
            limit[limit == 0] = np.inf  # Most wells tie, as in a rare gene.
            lean = mean_of(np.clip(scores[reference], -limit, limit))
            scores[own] -= share[own, None] * np.nan_to_num(lean)
    return scores


def symmetrise_tails(z: np.ndarray, controls: np.ndarray, level: np.ndarray, wells: Wells) -> None:
    """Give the two sides of zero each its own scale, in place. No sign changes.

    Args:
        z: Rows x genes.
        controls: The scores of the control wells, in their order.
        level: Strata x genes: that of the reference.
        wells: The wells.
    """
    (ours, theirs), pool_of_row = wells.row_sizes, wells.pool_of(wells.row)
    left_over = (1 - _lean_share(wells)) / np.sqrt((1 / ours + 1 / theirs) / (1 + 1 / theirs))
    pool, stratum = wells.pool[wells.row < 0], wells.stratum[wells.row < 0]
    # Two controls lie evenly about their median, and then a row's tails are even too.
    number = np.bincount(stratum)[stratum]
    telling = np.flatnonzero((number > 2) & ~wells.is_reference.all())
    by_pool = {
        pool[telling[own[0]]]: telling[own] for own in members_by_label(pool[telling]) if len(own)
    }
    for rows in members_by_label(pool_of_row):
        if (own := by_pool.get(pool_of_row[rows[0]])) is not None:
            skew = _skew(controls[own], mean_of(level[np.unique(stratum[own])]), number[own].mean())
            for block in in_blocks(rows, len(skew)) if skew.any() else ():
                share = np.clip(np.outer(left_over[block], skew), -_MOST_SKEW, _MOST_SKEW)
                z[block] -= share * np.abs(z[block])


def _skew(controls: np.ndarray, level: np.ndarray, number: float) -> np.ndarray:
    """For each gene, the noise's mean over its mean size. A stratum has `number` controls."""
    # Controls lie closer to their own median than another well does.
    size = mean_of(np.abs(controls)) * (1 + 1 / number)
    genes = np.flatnonzero((size > 0) & ~np.isnan(level))
    if not len(genes):
        return np.zeros(len(level))
    bins = int(np.clip(len(genes) // _GENES_PER_BIN, 1, _MOST_BINS))
    edges = np.quantile(level[genes], np.arange(1, bins) / bins)
    middles, skews = [], []
    for own in (genes[i] for i in members_by_label(np.searchsorted(edges, level[genes]))):
        # The median over the wells, so that a failed one does not pass for skew.
        by_well = mean_of((controls[:, own] / size[own]).T)[:, None]
        skew = median_of(by_well)[0]
        # Genes that move together show in the spread of the wells.
        spread = max(MAD_TO_SD * median_of(np.abs(by_well - skew))[0], 1 / np.sqrt(len(own)))
        middles.append(np.median(level[own]))
        skews.append(skew if abs(skew) > _EVIDENT * spread / np.sqrt(len(controls)) else 0)
    return np.asarray(np.interp(np.nan_to_num(level), middles, skews))
