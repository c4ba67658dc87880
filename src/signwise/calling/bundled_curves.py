"""The curves of a bundle of B subsets that have M pairs each. `curves` has that of one."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np


class BundledCurves:
    """Each subset's pairs, sorted by falling priority. Place j stands for the first j + 1 of them.

    Args:
        priority: B x M, as `compare` returns it.
        disagrees: B x M, likewise.

    Attributes:
        pairs: For each subset, how many pairs are ranked. Those that are left out come last.
        order: B x M, the position among all B M pairs of the one at each place.
        threshold, disagrees: B x M, of the pair at each place.
        size, disagreements: M and B x M, of the pairs down to each place.
        is_set: B x M. Pairs of equal priority enter together, so only their last place is a set.
    """

    def __init__(self, priority: np.ndarray, disagrees: np.ndarray) -> None:
        ranked, sizes = priority >= 0, np.abs(priority)
        self.pairs = np.count_nonzero(ranked, axis=1)
        # Sorting the priority's bits with the position attached is a fast stable argsort.
        keys = (~((sizes.view(np.uint32) + np.uint32(1)) * ranked)).astype(np.uint64)
        keys <<= np.uint64(32)
        keys |= np.arange(keys.size, dtype=np.uint64).reshape(keys.shape)
        keys.sort(axis=1)
        self.order = (keys & np.uint64(2**32 - 1)).view(np.int64)
        self.threshold, self.disagrees = sizes.take(self.order), disagrees.take(self.order)
        self.size = np.arange(1, priority.shape[1] + 1)
        self.disagreements = np.cumsum(self.disagrees, axis=1)
        self.is_set = self.size <= self.pairs[:, None]
        bits = keys >> np.uint64(32)
        self.is_set[:, :-1] &= bits[:, :-1] != bits[:, 1:]

    @cached_property
    def _next_set(self) -> np.ndarray:
        return least_from_here(np.where(self.is_set, self.size, len(self.size))) - 1

    def reaching(self, sizes: np.ndarray) -> np.ndarray:
        """B x M: whether each place is the first set as large as one of a subset's `sizes`."""
        offset = len(self.size) * np.arange(len(sizes))[:, None]
        wanted = np.maximum(np.minimum(np.ceil(sizes), self.pairs[:, None]), 1).astype(np.int64)
        reached = np.zeros(self.is_set.shape, bool)
        reached.ravel()[self._next_set.take(wanted + (offset - 1)) + offset] = True
        return reached & self.is_set

    def by_pair(self, by_place: np.ndarray) -> np.ndarray:
        """Put B x M values, one for each place, back in the order in which the pairs were given."""
        values = np.empty(by_place.shape, by_place.dtype)
        values.ravel()[self.order] = by_place
        return values


def largest_size(passing: np.ndarray) -> np.ndarray:
    """For each row of B x M places, the size of the last one that passes, or 0."""
    return np.asarray((passing.shape[1] - passing[:, ::-1].argmax(axis=1)) * passing.any(axis=1))


def least_from_here(values: np.ndarray) -> np.ndarray:
    """For each of B x M places, the least value at it or after it."""
    return np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]


def for_each(sizes: Callable[[int], np.ndarray], pairs: np.ndarray) -> np.ndarray:
    """A row of `sizes` for each subset, given its number of pairs. One without any counts as 1."""
    distinct, which = np.unique(np.maximum(pairs, 1), return_inverse=True)
    return np.asarray(np.stack([sizes(own) for own in distinct.tolist()])[which])


def log_sizes(pairs: np.ndarray, points: int) -> np.ndarray:
    """For each subset, this many sizes from 1 to its `pairs`, evenly spread on a log scale."""
    return for_each(lambda own: _log_sizes(own, points), pairs)


@lru_cache(1024)
def _log_sizes(pairs: int, points: int) -> np.ndarray:
    return np.geomspace(1, pairs, points)
