"""Scores for wells: robust z against a plate or its controls, and the mean of repeated wells."""

import warnings

import numpy as np

# These make either deviation estimate the standard deviation of a normal distribution.
_MAD_TO_SD = 1.4826
_MEAN_DEVIATION_TO_SD = 1.2533
# Two values this close, for their size, differ by the rounding of double or of single precision.
_ROUNDING, _SINGLE_ROUNDING = 1e-14, 5e-7
# A spread this small, beside the mean deviation of all the wells, is no measurement. The second
# applies where the rounding of single precision can explain the spread.
_NEGLIGIBLE, _NEGLIGIBLE_IF_ROUNDED = 1e-6, 1e-2


def robust_z(values: np.ndarray, is_reference: np.ndarray) -> np.ndarray:
    """(x - median) / (1.4826 MAD) of the reference wells, for wells x genes with NaN left out.

    Where over half of the reference ties, its mean deviation stands in for the MAD; where all of
    it ties, that of all the wells. Values that differ only by rounding count as tied.
    """
    reference = values[is_reference]
    median = np.nanmedian if np.isnan(reference).any() else np.median
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a gene that no well measured
        centre = median(reference, axis=0)
        shifted = less_centre(values, centre)
        deviation = np.abs(shifted[is_reference])
        spread = _MAD_TO_SD * median(deviation, axis=0)
        overall = np.nanmean(np.abs(shifted), axis=0)
        rounded = np.minimum(_SINGLE_ROUNDING * np.abs(centre), _NEGLIGIBLE_IF_ROUNDED * overall)
        negligible = np.maximum(_NEGLIGIBLE * overall, rounded)
        for wells in (deviation, shifted):
            tied = spread <= negligible
            spread[tied] = _MEAN_DEVIATION_TO_SD * np.nanmean(np.abs(wells[:, tied]), axis=0)
    shifted /= np.where(spread == 0, 1, spread)
    return shifted


def less_centre(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The differences, with 0 for those that are only rounding."""
    shifted = values - centre
    shifted[np.abs(shifted) <= _ROUNDING * np.abs(centre)] = 0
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
