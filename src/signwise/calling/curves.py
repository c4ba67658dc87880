"""The cross-replicate sign error proportion (CSEP) of every set of top-ranked pairs.

A pair disagrees if its estimate and its held-out score differ in sign. The CSEP of a set is the
share of its pairs that disagree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from signwise.calling.partition import Partition, accumulate

# The rank key of a pair that is not ranked.
LEFT_OUT = np.float32(-1)


@dataclass
class Curves:
    """Each subset's nested sets of top-ranked pairs, smallest first.

    Pairs of equal rank key enter together. A set is known by its position in the arrays.

    Attributes:
        count: The number of subsets. Some may have no set.
        subset: For each set, the number of its subset.
        threshold: The lowest rank key in it.
        size: How many pairs it holds.
        disagreements: How many of those disagree.
    """

    count: int
    subset: np.ndarray
    threshold: np.ndarray
    size: np.ndarray
    disagreements: np.ndarray

    @cached_property
    def starts(self) -> np.ndarray:
        """The position of each subset's first set, and then the number of all the sets."""
        firsts = np.searchsorted(self.subset, np.arange(self.count, dtype=self.subset.dtype))
        return np.append(firsts, len(self.subset))

    @cached_property
    def pairs(self) -> np.ndarray:
        """How many pairs the largest set of each subset holds."""
        return self.of_largest(self.size, 0)

    def of_largest(self, by_set: np.ndarray, otherwise: float) -> np.ndarray:
        """For each subset, the entry of `by_set` for its largest set, if it has one."""
        found, has_sets = np.full(self.count, otherwise, by_set.dtype), np.diff(self.starts) > 0
        found[has_sets] = by_set[self.starts[1:][has_sets] - 1]
        return found

    def take(self, sets: np.ndarray) -> "Curves":
        """The sets at these positions, which must rise."""
        arrays = self.subset, self.threshold, self.size, self.disagreements
        return Curves(self.count, *(own[sets] for own in arrays))

    def up_to_last(self, passing: np.ndarray) -> np.ndarray:
        """The positions of each subset's sets, up to the largest that the mask `passing` marks."""
        marked, last = np.flatnonzero(passing), np.full(self.count, -1)
        np.maximum.at(last, self.subset[marked], marked)
        sets = np.arange(last.max() + 1)
        return np.asarray(sets[sets <= last[self.subset[: len(sets)]]])

    def first_holding(self, subset: np.ndarray, rank_key: np.ndarray) -> np.ndarray:
        """The position of the smallest set that holds each of some pairs. There must be one."""
        sets = _codes(self.threshold, self.subset, self.count)
        # Millions of searches are several times as quick in order, when they stay in the cache.
        order = np.argsort(codes := _codes(rank_key, subset, self.count))
        found = np.empty_like(order)
        found[order] = np.searchsorted(sets, codes[order])
        return found

    def reaching(self, sizes: np.ndarray) -> np.ndarray:
        """The positions of the first sets that are as large as the subsets x k `sizes`.

        A size beyond a subset's pairs gives its largest set. No position is repeated.
        """
        wanted = np.minimum(np.ceil(sizes).astype(np.int64), self.pairs[:, None])
        reached = np.zeros(len(self.size), bool)
        for start, stop, own in zip(self.starts, self.starts[1:], wanted, strict=False):
            if stop > start:
                reached[start + self.size[start:stop].searchsorted(own)] = True
        return np.flatnonzero(reached)

    @property
    def confirmed_bounds(self) -> np.ndarray:
        """For each set, Selective SeqStep+'s bound on the wrong share of its confirmed pairs."""
        return np.asarray((1 + self.disagreements) / np.maximum(1, self.size - self.disagreements))


@dataclass
class Chosen:
    """In each subset, the largest set whose bound on the share of wrong signs is within the target.

    Attributes:
        curves: That set, and the smaller ones.
        least_target: For each of those, the smallest target at which its pairs would be chosen.
    """

    curves: Curves
    least_target: np.ndarray

    @classmethod
    def of(cls, curves: Curves, bounds: np.ndarray, target: float) -> "Chosen":
        """Choose among these sets, given the bound of each."""
        sets = curves.up_to_last(bounds <= target)
        inside = curves.take(sets)
        return cls(inside, accumulate(np.minimum, bounds[sets][::-1], inside.subset[::-1])[::-1])

    @property
    def size(self) -> np.ndarray:
        """For each subset, the size of the chosen set. It is 0 if no set met the target."""
        return self.curves.pairs

    @cached_property
    def disagreements(self) -> np.ndarray:
        return self.curves.of_largest(self.curves.disagreements, 0)

    @cached_property
    def threshold(self) -> np.ndarray:
        """For each subset, the lowest rank key that is chosen, or infinity."""
        return self.curves.of_largest(self.curves.threshold, np.inf)

    def least_targets(self, subset: np.ndarray, rank_key: np.ndarray) -> np.ndarray:
        """The smallest target at which each of some chosen pairs would still be chosen."""
        return np.asarray(self.least_target[self.curves.first_holding(subset, rank_key)])


def compare(
    estimate: np.ndarray, rank_key: np.ndarray, held_out: np.ndarray, judged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Check each estimate's sign against the held-out score. All arrays have one shape.

    Args:
        estimate: The estimated effects.
        rank_key: What ranks them. It must not be negative.
        held_out: The held-out scores, NaN where there is none. A zero disagrees with either sign.
        judged: A mask of the pairs that may be called.

    Returns:
        The rank keys, negative for a pair that has no sign or cannot be judged, and a mask of the
        pairs that disagree.
    """
    up, down = estimate > 0, estimate < 0
    agrees = (up & (held_out > 0)) | (down & (held_out < 0))
    counts = judged & (up | down) & ~np.isnan(held_out) & (rank_key >= 0)
    return np.where(counts, rank_key.astype(np.float32, copy=False), LEFT_OUT), ~agrees


def csep_curves(rank_key: np.ndarray, disagrees: np.ndarray, partition: Partition) -> Curves:
    """The curves of the pairs that `compare` returned for the conditions of a partition.

    Each pair's code is sorted with its disagreement attached, which is faster than an argsort.
    """
    codes = _codes(rank_key, partition.subset[:, None], partition.count)
    codes |= disagrees
    codes = codes[rank_key >= 0]
    codes.sort()
    pairs = partition.total(np.count_nonzero(rank_key >= 0, axis=1))
    subset = np.arange(len(pairs), dtype=np.min_scalar_type(len(pairs))).repeat(pairs)
    running = accumulate(np.add, (codes & 1).astype(np.int64), subset)
    codes >>= 1
    ends = np.flatnonzero(np.append(codes[1:] != codes[:-1], len(codes) > 0))
    threshold = (~codes[ends].astype(np.uint32) << 1 >> 1).view(np.float32)
    subset, running = subset[ends], running[ends]
    ends -= (np.cumsum(pairs) - pairs - 1)[subset]
    return Curves(partition.count, subset, threshold, ends, running)


def falling_order(rank_key: np.ndarray, subset: np.ndarray, count: int) -> np.ndarray:
    """The stable order of some pairs by their subset, and then by falling rank key."""
    return np.argsort(_codes(rank_key, subset, count), kind="stable")


def log_sizes(pairs: np.ndarray, points: int, smallest: int = 1) -> np.ndarray:
    """For each subset, this many sizes up to its `pairs`, evenly spread on a log scale."""
    distinct, which = np.unique(np.maximum(pairs, 1), return_inverse=True)
    return np.array([np.geomspace(min(smallest, own), own, points) for own in distinct])[which]


def _codes(rank_key: np.ndarray, subset: np.ndarray, count: int) -> np.ndarray:
    """Even whole numbers that rise with the subset, and inside it as the rank key falls."""
    # Non-negative floats sort like their bits, and shifting drops the sign of -0.
    codes = ~rank_key.view(np.uint32) << 1
    return codes if count == 1 else codes | (subset.astype(np.uint64) << 32)
