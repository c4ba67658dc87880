"""What the q-values of all the rules have in common."""

import numpy as np

from signwise.calling.partition import Partition, runs

# A q-value is rounded up to this many digits, so that the calls are exactly the pairs at or under
# the target, whether a reader compares them in single or in double precision.
_DIGITS = 4
_SMALLEST = 1e-30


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


def adjusted_pairs(p: np.ndarray, partition: Partition, real: np.ndarray) -> np.ndarray:
    """The same inside each subset, for conditions x genes. A pair with NaN is no test, and gets 1.

    Args:
        p: The p-values of the partition's conditions.
        partition: Those conditions.
        real: For each of them, False if it is a sham.
    """
    q = np.ones(p.shape, np.float32)
    for own in runs(partition.subset):
        small = np.nonzero(p[own] < 1)
        n_tests = int((~np.isnan(p[own][real[own]])).sum())
        q[own][small] = adjusted(p[own][small], real[own][small[0]], n_tests)
    return q


def rounded_up(q: np.ndarray) -> np.ndarray:
    """Q-values of at most 1, as the largest float32 numbers that do not exceed their digits."""
    found = np.where(np.isnan(q), np.float32(np.nan), np.float32(1))
    exact = np.maximum(q[q < 1], _SMALLEST, dtype=float)
    unit = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(exact)))
    # The allowance keeps a value such as 1 / 10, computed in single precision, at 0.1.
    exact = np.ceil(exact * unit * (1 - 1e-6)) / unit
    single = exact.astype(np.float32)
    found[q < 1] = np.where(single > exact, np.nextafter(single, np.float32(0)), single)
    return found
