"""Each group's level and its variance, controls included, from which contrasts can be built.

A row's level is that of its control set plus its difference from those controls. So a difference
between batches never shows in it, and the controls cancel between two rows of one set.
"""

import numpy as np
import pandas as pd

from signwise.io.stored.scores import CONTROL_LEVELS, LEVEL, VARIANCE
from signwise.runtime.summaries import in_blocks, median_of
from signwise.scoring.design.groups import Design

SPREAD = "spread"


def level_bytes(design: Design, genes: int) -> int:
    """The two layers; and the controls' two arrays, by stratum and by control set."""
    return 8 * genes * (len(design.rows) + 3 * design.strata + len(design.control_sets()[1]))


def settle_levels(
    layers: dict[str, np.ndarray],
    by_stratum: dict[str, np.ndarray],
    design: Design,
    reference_size: np.ndarray,
    names: pd.Series,
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """Pool the controls by control set, and add their level to the rows' differences.

    Args:
        layers: Rows x genes. The level comes in as the difference from the controls, or
            whole where they have none.
        by_stratum: Strata x genes: the level of each one's reference, and its variance.
        design: The design.
        reference_size: The number of samples in each stratum's reference.
        names: Each row's control set.

    Returns:
        Genes x control sets, for `varm`; and a table of those sets.
    """
    set_of_row, sets = design.control_sets()
    level, variance = np.empty((2, len(sets), by_stratum[LEVEL].shape[1]), np.float32)
    for i, strata in enumerate(map(list, sets)):
        measured = ~np.isnan(by_stratum[LEVEL][strata])
        with np.errstate(invalid="ignore"):
            share = measured * reference_size[strata, None]
            share = share / share.sum(axis=0)
        for pooled, name, power in ((level, LEVEL, 1), (variance, VARIANCE, 2)):
            pooled[i] = (share**power * np.where(measured, by_stratum[name][strata], 0)).sum(axis=0)
    for block in in_blocks(np.arange(len(set_of_row)), level.shape[1]):
        layers[LEVEL][block] += np.nan_to_num(level[set_of_row[block]])
    table = pd.DataFrame(
        {"size": [int(reference_size[list(strata)].sum()) for strata in sets]},
        index=pd.Index(names.to_numpy(object)[np.unique(set_of_row, return_index=True)[1]]),
    )
    if SPREAD in by_stratum:
        # In standard deviations of one well, and for the median gene.
        with np.errstate(invalid="ignore", divide="ignore"):
            held = slice(len(by_stratum[VARIANCE]))
            one_well = by_stratum[VARIANCE] * reference_size[held, None]
            spread = by_stratum[SPREAD][held] / np.sqrt(one_well)
        typical = median_of(np.where(spread > 0, spread, np.nan).T)
        table[SPREAD] = [median_of(typical[list(strata), None])[0] for strata in sets]
    return dict(zip(CONTROL_LEVELS, (level.T, variance.T), strict=True)), table
