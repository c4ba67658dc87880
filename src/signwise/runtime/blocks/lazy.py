"""Matrices that need not be in memory, and passes over them a block of rows at a time.

The blocks depend only on the shapes, and their results are combined in order. So no result depends
on the memory, the threads or a cluster. A matrix of one block is a plain array.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from math import prod
from typing import Any, Protocol, TypeAlias

import numpy as np

# The values in a block. Its arrays then stay near the processor's cache.
BLOCK_VALUES = 2**19
Block: TypeAlias = slice | np.ndarray


class Lazy:
    """A matrix whose rows are read or computed when they are indexed, as NumPy would index them.

    Args:
        read: Returns the rows at some positions.
        shape: That of the matrix.
        dtype: That of its values.
    """

    ndim = 2

    def __init__(
        self, read: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], dtype: Any
    ) -> None:
        self._rows, self.shape, self.dtype = read, shape, np.dtype(dtype)

    def _read(self, rows: np.ndarray) -> np.ndarray:
        return self._rows(rows)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def T(self) -> "Lazy":
        """The transpose. Each block of it takes a pass over this matrix."""
        return Transposed(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        rows = _positions(rows, len(self))
        if not rows.ndim:
            return np.asarray(self._read(rows[None])[0, columns])
        if isinstance(columns, slice) or not np.ndim(columns) or isinstance(key[0], slice):
            step = _rows_in_a_block(self.shape[1])
            if len(rows) <= step:
                return self._read(rows)[:, columns]
            cut = _slices(len(rows), step)
            return by_rows(lambda own: self._read(own)[:, columns].copy(), rows, cut=cut)
        return self._at(*np.broadcast_arrays(rows, columns))

    def _at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values at these places, with each row read once."""
        shape, rows, columns = rows.shape, rows.ravel(), columns.ravel()
        order = np.argsort(rows, kind="stable") if (rows[1:] < rows[:-1]).any() else slice(None)
        rows, columns, found = rows[order], columns[order], np.empty(len(rows), self.dtype)
        starts = np.flatnonzero(np.diff(rows, prepend=-1))[:: _rows_in_a_block(self.shape[1])]

        def read(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            is_new = np.diff(row, prepend=-1) > 0
            return np.asarray(self._read(row[is_new])[np.cumsum(is_new) - 1, column])

        if len(rows):
            cut = list(map(slice, starts, [*starts[1:], None]))
            found[order] = by_rows(read, rows, columns, cut=cut)
        return found.reshape(shape)


class Transposed(Lazy):
    """Use its `T`, and the `wide_blocks` of those rows, to read or write it."""

    def __init__(self, matrix: Lazy) -> None:
        super().__init__(lambda columns: matrix[:, columns].T, matrix.shape[::-1], matrix.dtype)
        self._matrix = matrix

    @property
    def T(self) -> Lazy:
        return self._matrix


# Anything with rows. The functions below also take a vector, or a `ProfileStack` by its conditions.
Large: TypeAlias = np.ndarray | Lazy


class Workers(Protocol):
    """Who works on the blocks, and where large results are kept."""

    def map(self, run: Callable[[Block], Any], blocks: Sequence[Block]) -> Iterable[Any]: ...

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Any: ...


# Unset inside a task, which then does any work of its own by itself.
workers: ContextVar[Workers | None] = ContextVar("workers", default=None)


def blocks(*matrices: Any, least: int = 1) -> list[slice]:
    """Runs of at `least` so many rows, with up to `BLOCK_VALUES` values in the widest matrix."""
    rows = len(matrices[0])
    width = max(own.size for own in matrices) // max(rows, 1)
    return _slices(rows, max(least, _rows_in_a_block(width)))


def wide_blocks(matrix: Any) -> list[slice]:
    """Larger ones, for rows that are columns on disk, where each run costs a seek for each gene."""
    return blocks(matrix, least=8 * _rows_in_a_block(matrix.shape[1]))


def each_block(
    function: Callable[..., Any], *matrices: Any, cut: Sequence[Block] | None = None
) -> Iterator[tuple[Block, Any]]:
    """Yield each block, and the function of those rows of the matrices. It must not change them.

    Args:
        function: Takes an array for each of the matrices.
        matrices: They have the same number of rows.
        cut: The rows of each block, if they are not to be the usual `blocks`.
    """
    cut, run, team = cut or blocks(*matrices), _OnRows(function, matrices), workers.get()
    return zip(cut, team.map(run, cut) if team and len(cut) > 1 else map(run, cut), strict=True)


def lazily(function: Callable[..., np.ndarray], *matrices: Any) -> Large:
    """The matrix whose rows are this function of those of the matrices, computed on each use."""
    run = _OnRows(function, matrices)
    if len(blocks(*matrices)) == 1:
        return np.asarray(run(slice(None)))
    first = run(slice(1))
    return Lazy(run, (len(matrices[0]), first.shape[1]), first.dtype)


def picked(matrix: Large, rows: np.ndarray) -> Large:
    """`matrix[rows]` for an array of positions, without a copy if that would be large."""
    if len(rows) * matrix.shape[1] <= BLOCK_VALUES:
        return matrix[rows]
    return matrix if np.array_equal(rows, np.arange(len(matrix))) else selected(matrix, rows)


def selected(matrix: Large, rows: np.ndarray) -> Lazy:
    """The same, never with a copy."""
    return Lazy(lambda own: matrix[rows[own]], (len(rows), matrix.shape[1]), matrix.dtype)


def by_rows(
    function: Callable[..., Any], *matrices: Any, cut: Sequence[Block] | None = None
) -> Any:
    """Join what the function returns for each block, in memory: an array, or a tuple of them."""
    return _joined(each_block(function, *matrices, cut=cut), len(matrices[0]), np.empty)


def kept(function: Callable[..., Any], *matrices: Any, cut: Sequence[Block] | None = None) -> Any:
    """As `by_rows`, for matrices that may be too large for memory. They then lie on scratch."""
    return _joined(each_block(function, *matrices, cut=cut), len(matrices[0]), new_matrix)


def summed(function: Callable[..., Any], *matrices: Any, cut: Sequence[Block] | None = None) -> Any:
    """Add up what the function returns for each block: an array, or a tuple of them."""
    total: Any = None
    for _, own in each_block(function, *matrices, cut=cut):
        if total is None or not isinstance(own, tuple):
            total = own if total is None else total + own
        else:
            total = tuple(a + b for a, b in zip(total, own, strict=True))
    return total


def new_matrix(shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """An empty one to be filled by rows, in memory or on scratch."""
    team, is_large = workers.get(), len(shape) == 2 and prod(shape) > BLOCK_VALUES
    return team.empty(shape, dtype) if team and is_large else np.empty(shape, dtype)


@dataclass(frozen=True)
class _OnRows:
    function: Callable[..., Any]
    matrices: tuple[Any, ...]

    def __call__(self, rows: Block) -> Any:
        if isinstance(rows, np.ndarray) and len(rows) and (np.diff(rows) == 1).all():
            rows = slice(rows[0], rows[-1] + 1)  # This spares a copy.
        return self.function(*(own[rows] for own in self.matrices))


def _joined(results: Iterable[tuple[Block, Any]], rows: int, empty: Callable[..., Any]) -> Any:
    joined: list[Any] = []
    for block, result in results:
        parts = result if isinstance(result, tuple) else (result,)
        if isinstance(block, slice) and len(parts[0]) == rows:
            return result
        joined = joined or [empty((rows, *own.shape[1:]), own.dtype) for own in parts]
        for whole, own in zip(joined, parts, strict=True):
            whole[block] = own
    return tuple(joined) if isinstance(result, tuple) else joined[0]


def _positions(rows: Any, length: int) -> np.ndarray:
    if isinstance(rows, slice):
        return np.arange(*rows.indices(length))
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else np.where(rows < 0, rows + length, rows)


def _rows_in_a_block(width: int) -> int:
    return max(1, BLOCK_VALUES // max(width, 1))


def _slices(rows: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, max(rows, 1), step)]
