"""Wells against their reference wells: differences, fold changes and the scatter inside groups."""

import numpy as np

from signwise.runtime.summaries import (
    less_centre,
    mean_by_row,
    mean_of,
    median_of,
    members_by_label,
    sum_by_row,
)
from signwise.scoring.effects.sizes import fold_changes, paired
from signwise.scoring.methods.wells.skew import less_lean
from signwise.scoring.methods.wells.values import Wells


def against_reference(values: np.ndarray, wells: Wells) -> tuple[np.ndarray, np.ndarray]:
    """Wells x genes less their reference, and strata x genes: the median of each reference."""
    centre = np.full((wells.strata, values.shape[1]), np.nan)
    for stratum, reference in wells.references.items():
        centre[stratum] = median_of(values[reference])
    return less_lean(less_centre(values, centre[wells.stratum]), wells), centre


def with_sham_values(values: np.ndarray, wells: Wells, well: np.ndarray) -> np.ndarray:
    """The values of the wells, and then those of the shams' wells.

    Each of the latter is moved so that it differs from the median of all its controls as it does
    from that of the others. It can then be compared like any treated well.

    Args:
        values: Wells x genes, without the shams'.
        wells: The wells with the shams, from `Wells.with_shams`.
        well: Which row of `values` each of them is, from the same.
    """
    if len(well) == len(values):
        return values
    longer, shams = values[well], np.arange(len(values), len(well))
    if wells.is_reference[: len(values)].all():  # A treated well is part of its plate too.
        return longer
    for own in (shams[i] for i in members_by_label(wells.stratum[shams])):
        reference = wells.references[int(wells.stratum[own[0]])]
        others = _medians_of_others(values[reference], longer[own])
        for members in members_by_label(wells.group[own]):
            if len(members) > 1:
                others[members] = median_of(values[np.setdiff1d(reference, well[own[members]])])
        longer[own] += median_of(values[reference]) - others
    return longer


def _medians_of_others(reference: np.ndarray, some: np.ndarray) -> np.ndarray:
    """For each of `some` rows of the wells x genes `reference`, the median of its other rows."""
    ordered, count = np.sort(reference, axis=0), (~np.isnan(reference)).sum(axis=0, keepdims=True)
    total = np.zeros(some.shape)
    for middle in ((count - 2) // 2, (count - 1) // 2):
        at, after = (
            np.take_along_axis(ordered, own.clip(0, len(ordered) - 1), 0)
            for own in (middle, middle + 1)
        )
        total += np.where(some <= at, after, at)
    return np.where(count > 1, total / 2, np.nan)


def reference_spread(values: np.ndarray, wells: Wells) -> np.ndarray:
    """Strata x genes: the median difference between two reference wells, or NaN with only one."""
    spread = np.full((wells.strata, values.shape[1]), np.nan)
    for stratum, reference in wells.references.items():
        if len(reference) > 1:
            spread[stratum] = median_of(np.abs(np.diff(values[reference], axis=0)))
    return spread


def scatter(values: np.ndarray, wells: Wells) -> tuple[np.ndarray, np.ndarray]:
    """Pools x genes: the variance among the wells of one group, and its degrees of freedom.

    It holds no response. It is NaN where no group has two wells.
    """
    repeated = np.flatnonzero(np.bincount(wells.group)[wells.group] > 1)
    groups, group = np.unique(wells.group[repeated], return_inverse=True)
    values, pools = values[repeated], int(wells.pool.max()) + 1
    left = less_centre(values, mean_by_row(values, group, len(groups))[group])
    measured = sum_by_row(~np.isnan(values), group, len(groups))
    dof = sum_by_row(np.maximum(measured - 1, 0), wells.pool_of(wells.group)[groups], pools)
    with np.errstate(invalid="ignore"):
        return sum_by_row(np.nan_to_num(left) ** 2, wells.pool[repeated], pools) / dof, dof


def count_effects(
    shares: np.ndarray, counts: np.ndarray, wells: Wells
) -> tuple[np.ndarray, np.ndarray]:
    """Rows x genes: the log2 fold change, and the support.

    The support is a row's count or, if that is more, the count that its controls lead to expect.

    Args:
        shares: Wells x genes: the counts over the library size, with any adjustment.
        counts: The same, as they were read.
        wells: The wells.
    """
    rate, size = np.full((wells.strata, shares.shape[1]), np.nan), np.zeros(wells.strata)
    for stratum, own in wells.references.items():
        size[stratum] = wells.size[own].mean()
        rate[stratum] = mean_of(counts[own]) / size[stratum]
    expected = mean_by_row(rate[wells.stratum] * wells.size[:, None], wells.row, wells.rows)
    support = np.maximum(mean_by_row(counts, wells.row, wells.rows), expected)
    support *= wells.row_sizes[0][:, None]
    levels = np.empty((shares.shape[1], 2 * len(shares)))
    levels[:, : len(shares)] = shares.T
    levels[:, len(shares) :] = np.maximum(shares - against_reference(shares, wells)[0], 0).T
    treated = np.argsort(wells.row, kind="stable")[(wells.row < 0).sum() :].astype(np.int32)
    sizes = np.concatenate([wells.size, size[wells.stratum]])
    starts = np.searchsorted(wells.row[treated], np.arange(wells.rows + 1))
    effect = np.empty((shares.shape[1], wells.rows), np.float32)
    fold_changes(levels, paired(sizes, treated, treated + np.int32(len(shares))), starts, effect)
    return effect.T, support.astype(np.float32)
