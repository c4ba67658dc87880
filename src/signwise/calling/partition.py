"""Conditions, divided into subsets that are each judged by themselves.

The whole screen is one subset, and `--by` makes one of each label. Every step of a rule works on
all the subsets at once, since thousands of them would spend their time on starting array
operations. An array with entries for several subsets holds them one subset after another.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Partition:
    """The conditions to judge.

    Attributes:
        rows: Their positions among all the conditions.
        subset: The number of each one's subset, in rising order.
        count: The number of subsets.
    """

    rows: np.ndarray
    subset: np.ndarray
    count: int

    @classmethod
    def of(cls, subsets: Iterable[np.ndarray]) -> "Partition":
        """From the positions of each subset's conditions."""
        members = list(subsets)
        subset = np.repeat(np.arange(len(members)), list(map(len, members)))
        return cls(np.concatenate(members), subset, len(members))

    def total(self, by_row: np.ndarray) -> np.ndarray:
        """Add up a whole number or a truth value of each row, for each subset."""
        return np.bincount(self.subset, by_row, self.count).astype(np.int64)


def runs(subset: np.ndarray) -> list[slice]:
    """Where each subset's entries lie, given the subset of every entry."""
    starts = (np.flatnonzero(subset[1:] != subset[:-1]) + 1).tolist()
    return list(map(slice, [0, *starts], [*starts, None]))


def accumulate(operation: np.ufunc, values: np.ndarray, subset: np.ndarray) -> np.ndarray:
    """`operation.accumulate(values)`, which starts afresh in each subset."""
    result = np.empty_like(values)
    for own in runs(subset):
        operation.accumulate(values[own], out=result[own])
    return result
