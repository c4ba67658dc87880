"""`--method robust`: a well less the median of its reference wells, over their MAD."""

import warnings

import numpy as np

from signwise.runtime.summaries import (
    MAD_TO_SD,
    MEAN_DEVIATION_TO_SD,
    less_centre,
    members_by_label,
)
from signwise.scoring.methods.wells.scorer import WellScorer
from signwise.scoring.methods.wells.values import Wells

# Two values this close, for their size, differ by the rounding of single precision.
_SINGLE_ROUNDING = 5e-7
# A spread this small, beside the mean deviation of all the wells, is no measurement. The second
# applies where the rounding of single precision can explain the spread.
_NEGLIGIBLE, _NEGLIGIBLE_IF_ROUNDED = 1e-6, 1e-2


class MedianMad(WellScorer[None]):
    def compare(self, values: np.ndarray, wells: Wells) -> tuple[np.ndarray, None]:
        for own in members_by_label(wells.stratum):
            values[own] = median_mad_z(values[own], wells.is_reference[own])
        return values, None


def median_mad_z(values: np.ndarray, is_reference: np.ndarray) -> np.ndarray:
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
        spread = MAD_TO_SD * median(deviation, axis=0)
        overall = np.nanmean(np.abs(shifted), axis=0)
        rounded = np.minimum(_SINGLE_ROUNDING * np.abs(centre), _NEGLIGIBLE_IF_ROUNDED * overall)
        negligible = np.maximum(_NEGLIGIBLE * overall, rounded)
        for wells in (deviation, shifted):
            tied = spread <= negligible
            spread[tied] = MEAN_DEVIATION_TO_SD * np.nanmean(np.abs(wells[:, tied]), axis=0)
    shifted /= np.where(spread == 0, 1, spread)
    return shifted
