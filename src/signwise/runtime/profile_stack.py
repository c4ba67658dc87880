"""Scores of R replicates x P conditions x G genes, held as the N profiles that exist.

A profile is the z-scores of one condition in one replicate. Where each replicate is a plate that
holds a few of the conditions, nearly all of the full array would be NaN.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from signwise.runtime.blocks.lazy import Large, by_rows, picked

Positions = np.ndarray | slice
EVERY = slice(None)


def positions(mask: np.ndarray) -> Positions:
    """Where `mask` is true. If that is everywhere, a slice, which indexes without a copy."""
    return EVERY if mask.all() else np.flatnonzero(mask)


@dataclass(frozen=True)
class ProfileStack:
    """The profiles as the rows of one matrix, and where each of them belongs.

    Attributes:
        values: N x G, in the order of the replicates and then of the conditions. NaN is a gap.
            They may be `Lazy`. The sums then need a block of conditions, as `take` gives.
        present: R x P, true for those N profiles.
    """

    values: Any
    present: np.ndarray

    @classmethod
    def of(cls, full: np.ndarray) -> "ProfileStack":
        """The profiles of an R x P x G array that are not all NaN."""
        present = np.asarray(~np.isnan(full).all(axis=2))
        return cls(full[present], present)

    @property
    def shape(self) -> tuple[int, int, int]:
        """R, P and G."""
        return len(self.present), self.present.shape[1], self.values.shape[1]

    def __len__(self) -> int:
        """As a matrix for the functions of `lazy`, it has a row for each condition."""
        return self.present.shape[1]

    def __getitem__(self, conditions: Positions) -> "ProfileStack":
        return self.take(conditions=conditions)

    @property
    def size(self) -> int:
        """The number of values, were every condition to have as many profiles as any does."""
        return int(self.present.sum(axis=0).max(initial=1)) * len(self) * self.shape[2]

    @property
    def full_size(self) -> int:
        """The number of values in the full array: R times P times G."""
        return self.present.size * self.values.shape[1]

    @cached_property
    def condition(self) -> np.ndarray:
        """Each profile's condition."""
        return np.flatnonzero(self.present) % self.present.shape[1]

    @cached_property
    def row(self) -> np.ndarray:
        """R x P: each profile's row of `values`, or -1."""
        return self.on_grid(np.arange(len(self.values), dtype=np.int32), fill=-1)

    def neutral_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The replicates and the conditions, each sorted by the sum of its squared values.

        A step that samples or splits them goes by this order, which no label and no sign affects.
        """
        grid = self.on_grid(by_rows(lambda own: np.nansum(np.square(own), 1, float), self.values))
        return grid.sum(axis=1).argsort(kind="stable"), grid.sum(axis=0).argsort(kind="stable")

    def on_grid(self, by_profile: np.ndarray, *, fill: float = 0) -> np.ndarray:
        """Lay a number or a row for each profile out as R x P, with `fill` where there is none."""
        grid = np.full((*self.present.shape, *by_profile.shape[1:]), fill, by_profile.dtype)
        grid[self.present] = by_profile
        return grid

    def full(self) -> np.ndarray:
        """The R x P x G array. It is for small parts of a screen."""
        return self.on_grid(self.values, fill=np.nan)

    def replicates(self) -> Iterator[tuple[Positions, slice]]:
        """Each replicate's conditions, and its rows of `values`."""
        start = 0
        for present in self.present:
            stop = start + int(np.count_nonzero(present))
            yield positions(present), slice(start, stop)
            start = stop

    def holding(self, values: Large) -> "ProfileStack":
        """The same profiles with other values."""
        return ProfileStack(values, self.present)

    def take(self, replicates: Positions = EVERY, conditions: Positions = EVERY) -> "ProfileStack":
        """A copy of the profiles of some replicates and conditions, given by position or mask."""
        row = self.row[:, conditions][replicates]
        return ProfileStack(self.values[row[row >= 0]], row >= 0)

    def only(self, kept: np.ndarray) -> "ProfileStack":
        """The profiles that an R x P mask marks, without a copy if that would be large."""
        if (rows := self.row[kept & self.present]).size == len(self.values):
            return self
        return ProfileStack(picked(self.values, rows), kept & self.present)

    def without_empty(self) -> "ProfileStack":
        """The profiles that are not all NaN."""
        return self.only(self.on_grid(by_rows(lambda own: ~np.isnan(own).all(axis=1), self.values)))

    def total(self, weight: np.ndarray | None = None) -> np.ndarray:
        """The P x G sums over the replicates, of values that have no gaps.

        Each of the N profiles is first multiplied by its `weight`, if one is given.
        """
        kind = self.values.dtype if weight is None else np.result_type(weight, self.values)
        total = np.zeros(self.shape[1:], kind)
        for conditions, rows in self.replicates():
            own = self.values[rows]
            total[conditions] += own if weight is None else own * weight[rows, None]
        return total

    def sum_and_count(self) -> tuple[np.ndarray, np.ndarray]:
        """The P x G sum and number of the values that were measured."""
        total = np.zeros(self.shape[1:], self.values.dtype)
        count = np.zeros(self.shape[1:], np.int16)
        for conditions, rows in self.replicates():
            add_measured(total, count, conditions, self.values[rows])
        return total, count

    def mean(self) -> np.ndarray:
        """The P x G mean of the values that were measured, or NaN."""
        total, count = self.sum_and_count()
        with np.errstate(invalid="ignore"):
            return np.divide(total, count, out=total)


def add_measured(total: np.ndarray, count: np.ndarray, at: Positions, values: np.ndarray) -> None:
    """Add the `values` that are not NaN to `total[at]`, and count them in `count[at]`."""
    gaps = np.isnan(values)
    total[at] += np.where(gaps, 0, values) if gaps.any() else values
    count[at] += ~gaps
