"""Summaries over the replicates of scores in which NaN means not measured."""

import numpy as np

from signwise.models.estimate import Array
from signwise.profile_stack import ProfileStack


def mean_and_count(scores: ProfileStack | Array) -> tuple[Array, Array]:
    """Return the P x G mean (0 where nothing was measured) and count of R x P x G scores."""
    wells = scores if isinstance(scores, ProfileStack) else ProfileStack.of(scores)
    total, count = wells.sum_and_count()
    total /= np.maximum(count, 1)
    return total, count


def stack_wells(scores: ProfileStack) -> tuple[Array, Array]:
    """Return the wells as an N x G matrix without gaps, and the condition of each.

    A gap takes the mean of the other replicates, or 0, which leaves the replicate mean as it is.
    """
    wells, gaps = scores.values, np.isnan(scores.values)
    if gaps.any():
        wells = np.where(gaps, mean_and_count(scores)[0][scores.condition], wells)
    return wells, scores.condition
