"""Centres and means of wells, which leave out those that did not measure a gene."""

import numpy as np

# These make either deviation estimate the standard deviation of a normal distribution.
MAD_TO_SD, MEAN_DEVIATION_TO_SD = 1.4826, 1.2533
# Two values this close, for their size, differ by the rounding of double precision.
_ROUNDING = 1e-14
_BLOCK_VALUES = 2**16


def less_centre(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The differences, with 0 for those that are only rounding."""
    shifted = values - centre
    shifted[np.abs(shifted) <= _ROUNDING * np.abs(centre)] = 0
    return shifted


def sum_by_row(values: np.ndarray, row: np.ndarray, rows: int) -> np.ndarray:
    """The sum of each row's wells, in their order. Wells of row -1 are left out."""
    from scipy.sparse import csr_array

    wells = np.flatnonzero(row >= 0)
    members = csr_array((np.ones(len(wells)), (row[wells], wells)), shape=(rows, len(row)))
    return np.asarray(members @ values)


def mean_by_row(values: np.ndarray, row: np.ndarray, rows: int) -> np.ndarray:
    """The mean of each row's measured wells. Wells of row -1 are left out."""
    missing, number = np.isnan(values), np.bincount(row + 1, minlength=rows + 1)[1:, None]
    if missing.any():
        values, number = np.where(missing, 0, values), sum_by_row(~missing, row, rows)
    with np.errstate(invalid="ignore"):
        return np.asarray(sum_by_row(values, row, rows) / number)


def total_of(values: np.ndarray) -> np.ndarray:
    """Summed well by well, so that the result does not depend on how many genes lie beside it."""
    # NumPy sums in that order too, unless a gene's values lie side by side.
    in_order = values.shape[1] > 1 and values.flags.c_contiguous
    return np.asarray(values.sum(axis=0) if in_order else np.cumsum(values, axis=0)[-1])


def mean_of(values: np.ndarray) -> np.ndarray:
    """Each gene's mean over its measured wells."""
    if not (missing := np.isnan(values)).any():
        return total_of(values) / len(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(total_of(np.where(missing, 0, values)) / (~missing).sum(axis=0))


def median_of(values: np.ndarray) -> np.ndarray:
    """Each gene's median over its measured wells, without np.nanmedian's loop over the genes."""
    ordered = np.sort(values, axis=0)
    count = (~np.isnan(values)).sum(axis=0) if np.isnan(ordered[-1]).any() else len(values)
    genes = np.arange(values.shape[1])
    return (ordered[np.maximum(count - 1, 0) // 2, genes] + ordered[count // 2, genes]) / 2


def unit_length(values: np.ndarray) -> np.ndarray:
    """Each row over its length; a row of zeros stays so."""
    return np.asarray(values / (np.sqrt(np.einsum("pg,pg->p", values, values))[:, None] + 1e-12))


def in_blocks(rows: np.ndarray, genes: int) -> list[np.ndarray]:
    """The rows, a few at a time: all at once would be copied whole."""
    return np.array_split(rows, 1 + len(rows) * genes // _BLOCK_VALUES)


def members_by_label(label: np.ndarray) -> list[np.ndarray]:
    """The positions that hold each label, in order of the labels."""
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
