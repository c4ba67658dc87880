"""Scores for wells: robust z against a plate or its controls, and the mean of repeated wells."""

import warnings

import numpy as np

# These make either deviation estimate the standard deviation of a normal distribution.
_MAD_TO_SD = 1.4826
_MEAN_DEVIATION_TO_SD = 1.2533


def robust_z(values: np.ndarray, is_reference: np.ndarray) -> np.ndarray:
    """(x - median) / (1.4826 MAD) of the reference wells, for wells x genes with NaN left out.

    Where over half of the reference ties, its mean deviation stands in for the MAD; where all of
    it ties, that of all the wells. So z is 0 only where a value equals the median.
    """
    reference = values[is_reference]
    median = np.nanmedian if np.isnan(reference).any() else np.median
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a gene that no well measured
        shifted = values - median(reference, axis=0)
        deviation = np.abs(shifted[is_reference])
        spread = _MAD_TO_SD * median(deviation, axis=0)
        for wells in (deviation, shifted):
            tied = spread == 0
            spread[tied] = _MEAN_DEVIATION_TO_SD * np.nanmean(np.abs(wells[:, tied]), axis=0)
    shifted /= np.where(spread == 0, 1, spread)
    return shifted


def mean_by_row(values: np.ndarray, row: np.ndarray, rows: int) -> np.ndarray:
    """The mean of each row's measured wells. Wells of row -1 are left out."""
    from scipy.sparse import csr_array

    wells = np.flatnonzero(row >= 0)
    members = csr_array((np.ones(len(wells)), (row[wells], wells)), shape=(rows, len(row)))
    measured = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (members @ np.where(measured, values, 0)) / (members @ measured)


def median_of(values: np.ndarray) -> np.ndarray:
    """Each gene's median over its measured wells, without np.nanmedian's loop over the genes."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    genes = np.arange(values.shape[1])
    return (ordered[np.maximum(count - 1, 0) // 2, genes] + ordered[count // 2, genes]) / 2


def members_by_label(label: np.ndarray) -> list[np.ndarray]:
    """The positions that hold each label, in order of the labels."""
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
