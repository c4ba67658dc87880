"""Keys: a value over its library size, and a group, as one integer that sorts by both in turn.

| sign: 1 | exponent: 9 | mantissa: 32 | group: 22 |
"""

from itertools import pairwise
from typing import Any

import numpy as np

from signwise.runtime.compiled import compiled
from signwise.runtime.messages import InputError

GROUP_BITS = 22
MOST_GROUPS = 2**GROUP_BITS
FIRST_POSITIVE_KEY = np.uint64(1 << 63)
# What the second pass needs of each cell. `column` is its library size's in `lookup.RankTable`.
CELL = np.dtype([("group", np.int32), ("column", np.uint32), ("library", np.float64)])
# Nine bits of exponent reach from 2^-255 to 2^257.
_VALUE_RANGE = "1e-76 to 1e76"
_SHIFT = np.uint64(GROUP_BITS)
_LEAST_EXPONENT = np.uint64(768 << 52)
_DROPPED_MANTISSA = np.uint64(20)
_POSITIVE = np.uint64(1 << 41)
_ONE = np.uint64(1)
Array = np.ndarray


def describe_cells(groups: Array, library_sizes: Array) -> Array:
    """`groups` is what the keys hold for each cell, or -1 if it has no records."""
    cells = np.zeros(len(groups), CELL)
    cells["group"], cells["library"] = groups, library_sizes
    return cells


class StripKeys:
    """The keys of a strip, gene after gene. A gene of length 0 is left out."""

    def __init__(self, name: str, lengths: Array) -> None:
        self._name = name
        self.offsets = np.append(0, np.cumsum(lengths))
        self.keys = np.empty(self.offsets[-1], np.uint64)
        self._cursor, self.genes = self.offsets[:-1].copy(), np.flatnonzero(lengths)

    def add(self, offsets: Array, piece: Array, cells: Array, sums: Array | None) -> None:
        """Take in one of the strip's pieces, and add it to the `sums` of a `Tallied`, if given."""
        if not len(self.genes):
            return
        if not _append(offsets, piece, cells, self.genes, self._cursor, self.keys, sums):
            raise InputError(
                f"{self._name} has values whose size, over the library size, is outside "
                f"{_VALUE_RANGE}. Rescale them."
            )

    def sort(self) -> None:
        # NumPy's sort is vectorised, several times faster than numba's, and releases the GIL.
        for start, stop in pairwise(self.offsets.tolist()):
            self.keys[start:stop].sort()


def numbered_keys(highest_count: int, library_sizes: Array) -> Array | None:
    """Counts from 1 on x sizes, with each key's position for its group. None if one is too far."""
    keys = np.empty((highest_count, len(library_sizes)), np.uint64)
    return keys if _fill_numbered(library_sizes, keys) else None


@compiled
def _key(value: float, library: float, group: int) -> tuple[np.uint64, np.uint64]:
    """The key, and bits that are all 0 if the quotient fits it."""
    # One division: a reciprocal would round 3/30 and 1/10 apart.
    quotient = np.float64(value) / library
    magnitude = (np.float64(abs(quotient)).view(np.uint64) - _LEAST_EXPONENT) >> _DROPPED_MANTISSA
    ordered = _POSITIVE + magnitude if quotient > 0 else _POSITIVE - _ONE - magnitude
    return (ordered << _SHIFT) | np.uint64(group), magnitude & ~(_POSITIVE - _ONE)


@compiled
def _fill_numbered(sizes: Array, keys: Array) -> bool:
    overflow = np.uint64(0)
    for row in range(len(keys)):
        for column in range(len(sizes)):
            keys[row, column], lost = _key(row + 1.0, sizes[column], row * len(sizes) + column)
            overflow |= lost
    return bool(overflow == 0)


@compiled
def _append(
    offsets: Array, piece: Array, cells: Array, genes: Array, cursor: Array, keys: Array, sums: Any
) -> bool:
    """Write the key of each record at its gene's cursor. Returns whether all fit."""
    overflow = np.uint64(0)
    for gene in genes:
        records = piece[offsets[gene] - offsets[0] : offsets[gene + 1] - offsets[0]]
        own = keys[cursor[gene] :]
        for i in range(len(records)):
            cell = cells[records[i].sample]
            own[i], lost = _key(np.float64(records[i].value), cell.library, cell.group)
            overflow |= lost
            if sums is not None:
                value, group = np.float64(np.float32(records[i].value)), np.uint32(cell.group)
                sums[gene, group, 0] += value
                sums[gene, group, 1] += value * np.float32(value / cell.library)
        cursor[gene] += len(records)
    return bool(overflow == 0)
