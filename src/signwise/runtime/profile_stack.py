"""Scores of R replicates x P conditions x G genes, held as the N profiles that exist.

A profile is the z-scores of one condition in one replicate. Where each replicate is a plate that
holds a few of the conditions, nearly all of the full array would be NaN.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Positions = np.ndarray | slice
EVERY = slice(None)
_PLACES_AT_ONCE = 2**16


def positions(mask: np.ndarray) -> Positions:
    """Where `mask` is true. If that is everywhere, a slice, which indexes without a copy."""
    return EVERY if mask.all() else np.flatnonzero(mask)


@dataclass(frozen=True)
class ProfileStack:
    """The profiles as the rows of one matrix, and where each of them belongs.

    Attributes:
        values: N x G, in the order of the replicates and then of the conditions. NaN is a gap.
        present: R x P, true for those N profiles.
    """

    values: np.ndarray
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
        sums = [np.nansum(np.square(self.values[own]), 1, float) for _, own in self.replicates()]
        grid = self.on_grid(np.concatenate(sums))
        return grid.sum(axis=1).argsort(kind="stable"), grid.sum(axis=0).argsort(kind="stable")

    def on_grid(self, by_profile: np.ndarray, *, fill: float = 0) -> np.ndarray:
        """Lay a number or a row for each profile out as R x P, with `fill` where there is none."""
        grid = np.full((*self.present.shape, *by_profile.shape[1:]), fill, by_profile.dtype)
        grid[self.present] = by_profile
        return grid

    def full(self) -> np.ndarray:
        """The R x P x G array. It is for small parts of a screen."""
        return self.on_grid(self.values, fill=np.nan)

    def full_at(self, flat: np.ndarray) -> np.ndarray:
        """`full().ravel()[flat]`, without that array."""
        found = np.full(len(flat), np.nan, self.values.dtype)
        for start in range(0, len(flat), _PLACES_AT_ONCE):
            part = slice(start, start + _PLACES_AT_ONCE)
            profile, gene = np.divmod(flat[part], self.values.shape[1])
            row = self.row.take(profile)
            found[part][row >= 0] = self.values[row[row >= 0], gene[row >= 0]]
        return found

    def replicates(self) -> Iterator[tuple[Positions, slice]]:
        """Each replicate's conditions, and its rows of `values`."""
        start = 0
        for present in self.present:
            stop = start + int(np.count_nonzero(present))
            yield positions(present), slice(start, stop)
            start = stop

    def holding(self, values: np.ndarray) -> "ProfileStack":
        """The same profiles with other values."""
        return ProfileStack(values, self.present)

    def take(self, replicates: Positions = EVERY, conditions: Positions = EVERY) -> "ProfileStack":
        """A copy of the profiles of some replicates and conditions, given by position or mask."""
        row = self.row[:, conditions][replicates]
        return ProfileStack(self.values[row[row >= 0]], row >= 0)

    def without_empty(self) -> "ProfileStack":
        """The profiles that are not all NaN."""
        kept = np.asarray(~np.isnan(self.values).all(axis=1))
        return self if kept.all() else ProfileStack(self.values[kept], self.on_grid(kept))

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


def add_measured(total: np.ndarray, count: np.ndarray, at: Positions, values: np.ndarray) -> None:
    """Add the `values` that are not NaN to `total[at]`, and count them in `count[at]`."""
    gaps = np.isnan(values)
    total[at] += np.where(gaps, 0, values) if gaps.any() else values
    count[at] += ~gaps
