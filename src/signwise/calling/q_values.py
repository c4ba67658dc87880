"""What the q-values of all the rules have in common."""

import numpy as np

from signwise.calling.partition import Partition, accumulate
from signwise.runtime.blocks.lazy import Large, each_block, lazily

# A q-value is rounded up to this many digits, so that the calls are exactly the pairs at or under
# the target, whether a reader compares them in single or in double precision.
_DIGITS = 4
_SMALLEST, _UNITS = 1e-30, 10.0 ** (_DIGITS - 1 + np.arange(32))
# Setting these bits of a float32 p-value raises it by under 1 part in 30,000.
_ROUNDED_BITS, _LARGEST = 2**8 - 1, 0.999


def adjusted(p: np.ndarray, counted: np.ndarray, n_tests: float) -> np.ndarray:
    """Benjamini and Hochberg's adjustment of the p-values. One that is NaN stays so.

    Args:
        p: The p-values.
        counted: A mask of those that take part in the adjustment. Any other, such as a sham's, gets
            the smallest level whose cut-off it would pass.
        n_tests: The number of true null hypotheses to allow for.
    """
    ordered = np.sort(p[counted & ~np.isnan(p)])
    bounds = ordered * (n_tests / np.arange(1, len(ordered) + 1))
    lowest = np.minimum.accumulate(np.append(bounds, 1)[::-1])[::-1]
    rank = np.searchsorted(ordered, p, side="right")
    own = np.divide(p * n_tests, rank, out=np.ones(len(p)), where=rank > 0)
    return np.where(np.isnan(p), np.nan, np.minimum(lowest[rank], own))


def adjusted_pairs(p: Large, partition: Partition, real: np.ndarray) -> Large:
    """The same inside each subset, for conditions x genes. A pair with NaN is no test, and gets 1.

    Only the number of times that each p-value occurs is held, so they are first rounded up.

    Args:
        p: The p-values of the partition's conditions, as float32.
        partition: Those conditions.
        real: For each of them, False if it is a sham.
    """

    def tallied(own: np.ndarray, subset: np.ndarray, real: np.ndarray) -> tuple[np.ndarray, ...]:
        tests = np.bincount(subset, (own == own).sum(axis=1) * real, partition.count)
        return *np.unique(_keys(own[real], subset[real])[1], return_counts=True), tests

    keys, counts, tests = np.zeros(0, np.int64), np.zeros(0), np.zeros(partition.count)
    for _, (own, times, more) in each_block(tallied, p, partition.subset, real):
        keys, place = np.unique(np.append(keys, own), return_inverse=True)
        counts, tests = np.bincount(place, np.append(counts, times)).astype(float), tests + more
    # A key below all others opens each subset, and one above them closes it.
    ends = np.arange(partition.count)[:, None] << 32 | [0, int(np.float32(1).view(np.int32))]
    keys, place = np.unique(np.append(keys, ends), return_inverse=True)
    rank = accumulate(np.add, np.bincount(place, np.append(counts, 0 * ends)), keys >> 32)
    with np.errstate(invalid="ignore", divide="ignore"):
        bounds = np.where(rank > 0, _p_of(keys) * tests[keys >> 32] / rank, 1).clip(max=1)
    lowest = accumulate(np.minimum, bounds[::-1], keys[::-1] >> 32)[::-1]

    def adjust(own: np.ndarray, subset: np.ndarray) -> np.ndarray:
        q, (small, key) = np.ones(own.shape, np.float32), _keys(own, subset)
        at = np.searchsorted(keys, key, side="right") - 1
        alone = _p_of(key) * tests[key >> 32] / np.maximum(rank[at], 1)
        q[small] = np.minimum(lowest[at + 1], np.where(rank[at] > 0, alone, 1))
        return q

    return lazily(adjust, p, partition.subset)


def _keys(p: np.ndarray, subset: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Where the p-values are clearly under 1; and for those, keys that sort by subset and p."""
    small = np.nonzero(p < _LARGEST)
    bits = p[small].astype(np.float32).view(np.int32) | _ROUNDED_BITS
    return small, subset[small[0]].astype(np.int64) << 32 | bits


def _p_of(keys: np.ndarray) -> np.ndarray:
    return keys.astype(np.int32).view(np.float32).astype(float)


def rounded_up(q: np.ndarray) -> np.ndarray:
    """Q-values of at most 1, as the largest float32 numbers that do not exceed their digits."""
    found = np.where(np.isnan(q), np.float32(np.nan), np.float32(1))
    exact = np.maximum(q[small := q < 1], _SMALLEST, dtype=float)
    unit = _UNITS[-np.floor(np.log10(exact)).astype(np.int8)]
    # The allowance keeps a value such as 1 / 10, computed in single precision, at 0.1.
    exact = np.ceil(exact * unit * (1 - 1e-6)) / unit
    single = exact.astype(np.float32)
    found[small] = np.where(single > exact, np.nextafter(single, np.float32(0)), single)
    return found
