"""Means over the replicates, of scores in which NaN stands for a value that was not measured."""

import numpy as np

from signwise.models.numerics.arrays import Array
from signwise.runtime.blocks.lazy import Large, lazily
from signwise.runtime.profile_stack import ProfileStack


def mean_and_count(scores: ProfileStack) -> tuple[Array, Array]:
    """Return each pair's mean (0 if it has no value) and its number of values, both P x G."""
    total, count = scores.sum_and_count()
    total /= np.maximum(count, 1)
    return total, count


def lazy_mean(scores: ProfileStack) -> Large:
    """The same mean, of scores that may be `Lazy`."""
    return lazily(lambda some: mean_and_count(some)[0], scores)


def fill_gaps(scores: ProfileStack) -> Array:
    """Return the profiles as an N x G matrix without NaN.

    A gap takes the mean of the other replicates, or 0, which leaves the replicate mean as it is.
    """
    gaps = np.isnan(scores.values)
    if not gaps.any():
        return scores.values
    return np.where(gaps, mean_and_count(scores)[0][scores.condition], scores.values)


def weighted_mean(scores: ProfileStack, weight: Array) -> Array:
    """Return each condition's mean of profiles without gaps, given a `weight` for each of the N."""
    share = weight / np.bincount(scores.condition, weight)[scores.condition]
    return scores.total(share.astype(scores.values.dtype))
