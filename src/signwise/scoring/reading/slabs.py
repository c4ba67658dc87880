"""Slabs: runs of whole lines of one input's matrix, small enough to hold, read in one form."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from signwise.io.screens.formats import open_screen
from signwise.io.screens.formats.spreadsheets import for_reopening
from signwise.io.screens.matrix import Compressed, Matrix
from signwise.io.screens.screen import ReadOptions
from signwise.runtime.compiled import compiled
from signwise.runtime.messages import InputError, flag

Array = np.ndarray
_COMPILED_TYPES = (np.dtype(np.float32), np.dtype(np.int32), np.dtype(np.float64))


@dataclass
class Handle:
    """An input's matrix. Sent to a worker, it holds only what is needed to open the file there."""

    matrix: Matrix | None
    path: Path
    options: ReadOptions
    # On a worker: the matrix that the client saw, as `_layout` describes it.
    layout: tuple[int, int, bool] | None = None

    def __getstate__(self) -> dict[str, Any]:
        if self.matrix is None:  # The scheduler passes it on.
            return vars(self)
        options, layout = for_reopening(self.options, self.matrix), _layout(self.matrix)
        return {"matrix": None, "path": self.path.absolute(), "options": options, "layout": layout}

    @contextmanager
    def open(self) -> Iterator[Matrix]:
        if self.matrix is not None:
            yield self.matrix
        else:
            with open_screen(self.path, self.options) as screen:
                if _layout(screen.matrix) != self.layout:
                    raise InputError(
                        f"A worker finds another matrix in {self.path} than this run did. If the "
                        f"file has changed, run again; otherwise drop {flag('scheduler')}."
                    )
                yield screen.matrix


def _layout(matrix: Matrix) -> tuple[int, int, bool]:
    return matrix.shape[0], matrix.shape[1], matrix.by_sample


@dataclass
class Slab:
    handle: Handle
    file: int
    start: int
    stop: int
    by_sample: bool
    values: int

    @property
    def samples(self) -> slice:
        return slice(self.start, self.stop) if self.by_sample else slice(None)

    @property
    def genes(self) -> slice:
        return slice(None) if self.by_sample else slice(self.start, self.stop)

    def read(self) -> Compressed:
        """With sorted, distinct indices, and values of a type that our loops are compiled for."""
        with self.handle.open() as matrix:
            content = matrix.read(self.start, self.stop)
            width = matrix.shape[self.by_sample]
        if isinstance(content, np.ndarray):
            return Compressed(*_compress(_as_compiled_type(content)))
        indptr, indices, data = content.indptr, content.indices, _as_compiled_type(content.data)
        if _is_canonical(indptr, indices):
            return Compressed(indptr, indices, data)
        from scipy.sparse import csr_array

        # Copies, since the arrays may be views of the user's own matrix.
        parts = data.astype(np.float64), indices.copy(), indptr.astype(np.int32)
        lines = csr_array(parts, shape=(self.stop - self.start, width))
        lines.sum_duplicates()
        return Compressed(lines.indptr.astype(np.int64), lines.indices, lines.data)

    def locate(self, content: Compressed, positions: Array) -> tuple[Array, Array]:
        """The sample and gene of stored values, counted from the slab's own first."""
        lines = np.searchsorted(content.indptr, positions, side="right") - 1
        others = content.indices[positions]
        return (lines, others) if self.by_sample else (others, lines)


def _as_compiled_type(values: Array) -> Array:
    small = values.dtype.itemsize < 4
    kind = values.dtype if values.dtype in _COMPILED_TYPES else np.float32 if small else np.float64
    return np.ascontiguousarray(values, kind)


@compiled
def _compress(content: Array) -> tuple[Array, Array, Array]:
    indptr = np.zeros(len(content) + 1, np.int64)
    indices = np.empty(content.size + 1, np.int32)
    data = np.empty(content.size + 1, content.dtype)
    stored = 0
    for line in range(len(content)):
        for other in range(content.shape[1]):
            # Written always and kept by advancing: a branch here would be mispredicted.
            indices[stored] = other
            data[stored] = content[line, other]
            stored += content[line, other] != 0
        indptr[line + 1] = stored
    return indptr, indices[:stored], data[:stored]


@compiled
def _is_canonical(indptr: Array, indices: Array) -> bool:
    faults = 0
    for line in range(len(indptr) - 1):
        own = indices[indptr[line] : indptr[line + 1]]
        for j in range(len(own) - 1):
            faults += own[j + 1] <= own[j]
    return faults == 0


@compiled
def add_totals(indptr: Array, indices: Array, data: Array, by_sample: bool, totals: Array) -> None:
    """Add up each sample's values in gene order, so that every layout rounds alike."""
    for line in range(len(indptr) - 1):
        span = range(np.uint64(indptr[line]), np.uint64(indptr[line + 1]))
        if by_sample:
            total = 0.0
            for j in span:
                total += data[j] if data[j] == data[j] else 0
            totals[line] = total
        else:
            for j in span:
                totals[indices[j]] += data[j] if data[j] == data[j] else 0
