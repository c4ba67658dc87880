"""Summaries over the replicates of an R x P x G tensor in which NaN means not measured."""

import numpy as np

from signwise.models.estimate import Array


def mean_and_count(scores: Array) -> tuple[Array, Array]:
    """Return the P x G replicate mean (0 where nothing was measured) and the P x G count."""
    total = np.zeros(scores.shape[1:], dtype=scores.dtype)
    count = np.zeros(scores.shape[1:], dtype=np.int16)
    for replicate in scores:
        seen = ~np.isnan(replicate)
        np.add(total, replicate, out=total, where=seen)
        count += seen
    total /= np.maximum(count, 1)
    return total, count


def stack_wells(scores: Array) -> tuple[Array, Array]:
    """Return the N x G matrix of the wells that exist, and the condition of each.

    A well is one condition in one replicate. A gap inside a well takes the mean of the other
    replicates, or 0, which leaves the replicate mean as it is.
    """
    replicate, condition = np.nonzero(~np.isnan(scores).all(axis=2))
    wells = scores[replicate, condition]
    gaps = np.isnan(wells)
    if gaps.any():
        np.copyto(wells, mean_and_count(scores)[0][condition], where=gaps)
    return wells, condition
