"""The warning that a few genes crowd the others out of a condition's library."""

import logging

import numpy as np
import pandas as pd

from signwise.errors import counted, listing
from signwise.scoring.effects.sizes import GENE, NUMBER, TOTAL
from signwise.scoring.options import ScoreOptions

logger = logging.getLogger(__name__)

# The share of the counts that they must take over, and the median log2 fold change that follows.
_LEAST_SHARE, _LEAST_FALL = 0.15, 0.2


def warn_about_crowding(
    name: str,
    conditions: pd.Series,
    genes: list[str],
    fold_change: np.ndarray,
    gains: np.ndarray,
    options: ScoreOptions,
) -> None:
    """Warn about the conditions that are crowded in most of their replicates.

    Args:
        name: The input's name.
        conditions: Each row's condition.
        genes: The genes' names.
        fold_change: Rows x genes.
        gains: As `sizes` describes them.
        options: With median-ratio, or without counts, there is nothing to warn about.
    """
    if not options.counts or options.library_size == "median-ratio":
        return
    # Above 1, the library size is a size factor, and the gains are no shares.
    crowded = (gains[:, TOTAL] >= _LEAST_SHARE) & (gains[:, TOTAL] <= 1)
    for row in np.flatnonzero(crowded):
        changed = fold_change[row][np.abs(fold_change[row]) > 0]
        crowded[row] = np.median(changed) <= -_LEAST_FALL if len(changed) else False
    crowded &= pd.Series(crowded).groupby(conditions.to_numpy()).transform("mean").to_numpy() > 0.5
    if not crowded.any():
        return
    rows = np.flatnonzero(crowded)[np.argsort(-gains[crowded, TOTAL], kind="stable")]
    worst = gains[rows[0]]
    fix = "--library-size median-ratio"
    if options.ranked:
        fix += " with --method difference --log-cpm --pseudobulk"
    if options.each:
        fix = "a --library-size column that leaves those genes out"
    logger.warning(
        f"{name}: a few genes take so large a share of the counts that all the others seem to "
        f"fall, in {listing(dict.fromkeys(conditions.iloc[rows]), 5)}. In the first, "
        f"{counted(int(worst[NUMBER]), 'gene')} (above all {genes[int(worst[GENE])]!r}) gained "
        f"{worst[TOTAL]:.0%} of the library. Use {fix}."
    )
