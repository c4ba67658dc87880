"""The one interface behind which every format's matrix is read, a slab of lines at a time.

A line is a sample where `by_sample`, else a gene: whichever the file stores contiguously.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from signwise.io.failures import reading
from signwise.io.screens.hdf5_chunks import open_vector, read_box
from signwise.runtime.messages import InputError


class Compressed(NamedTuple):
    """Lines as in CSR, with `indptr` starting at 0. Indices may be unsorted or repeated."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


@dataclass
class SparseMatrix:
    name: str
    data: Any
    indices: Any
    indptr: Any
    shape: tuple[int, int]
    by_sample: bool
    # Which of the stored genes belong to the matrix, where some do not.
    kept: np.ndarray | None = None

    def __post_init__(self) -> None:
        _require_numbers(self.name, self.data)
        self.grain = 1
        self.chunk_bytes = _chunk_bytes(self.data) + _chunk_bytes(self.indices)

    def extents(self) -> np.ndarray:
        """The number of stored values before each line, and after the last."""
        indptr = self._stored_extents()
        if self.kept is None or self.by_sample:
            return indptr
        return np.append(0, np.cumsum(np.diff(indptr)[self.kept]))

    def read(self, start: int, stop: int) -> Compressed:
        if self.kept is None:
            return self._read_stored(start, stop)
        if self.by_sample:
            indptr, indices, data = self._read_stored(start, stop)
            wanted = self.kept[indices]
            indptr -= np.searchsorted(np.flatnonzero(~wanted), indptr)
            moved = np.cumsum(self.kept, dtype=np.int32) - 1
            return Compressed(indptr, moved[indices[wanted]], data[wanted])
        parts = []
        for first, last in _stretches(self.kept, start, stop, self._stored_extents()):
            indptr, indices, data = self._read_stored(first, last)
            lengths, lines = np.diff(indptr), self.kept[first:last]
            wanted = np.repeat(lines, lengths)
            parts.append((lengths[lines], indices[wanted], data[wanted]))
        lengths, indices, data = map(np.concatenate, zip(*parts, strict=True))
        return Compressed(np.append(0, np.cumsum(lengths)), indices, data)

    @property
    def _stored_shape(self) -> tuple[int, int]:
        return self.shape if self.kept is None else (self.shape[0], len(self.kept))

    def _stored_extents(self) -> np.ndarray:
        with reading(self.name, "the matrix's indptr"):
            indptr = np.asarray(self.indptr[:]).astype(np.int64)
        if len(indptr) != self._stored_shape[not self.by_sample] + 1 or indptr[0] != 0:
            fault = "does not fit its shape"
        elif (np.diff(indptr) < 0).any():
            fault = "decreases (an overflow at 2^31 values does that)"
        elif indptr[-1] > min(self.data.shape[0], self.indices.shape[0]):
            fault = "points past its values"
        else:
            return indptr
        raise InputError(f"{self.name} is damaged: the matrix's indptr {fault}. Export it again.")

    def _read_stored(self, start: int, stop: int) -> Compressed:
        with reading(self.name, "the matrix"):
            indptr = np.asarray(self.indptr[start : stop + 1]).astype(np.int64)
            first, last = int(indptr[0]), int(indptr[-1])
            indices, data = (read_box(own, slice(first, last)) for own in (self.indices, self.data))
        width = self._stored_shape[self.by_sample]
        if last > first and (indices.min() < 0 or indices.max() >= width):
            raise InputError(
                f"{self.name} is damaged: the matrix has indices outside its shape. "
                "Export it again."
            )
        return Compressed(indptr - first, indices.astype(np.int32, copy=False), data)


@dataclass
class DenseMatrix:
    name: str
    values: Any
    samples_in_rows: bool = True
    # Values that stand for "not measured", and what is done to the others as they are read.
    placeholders: tuple[float, ...] = ()
    convert: Callable[[np.ndarray], np.ndarray] | None = None
    # Which of the stored genes belong to the matrix, where some do not.
    kept: np.ndarray | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        _require_numbers(self.name, self.values)
        if len(self.values.shape) != 2:
            raise InputError(f"{self.name}: the matrix does not have two dimensions.")
        rows, columns = self.values.shape
        chunks = getattr(self.values, "chunks", None) or (1, columns)
        # Slabs run the way that makes one layer of chunks thinner, so none is unpacked twice.
        self._by_row = chunks[0] * columns <= chunks[1] * rows
        self.grain = max(1, chunks[not self._by_row])
        self.by_sample = self._by_row == self.samples_in_rows
        self.shape = (rows, columns) if self.samples_in_rows else (columns, rows)
        self.chunk_bytes = _chunk_bytes(self.values)

    def extents(self) -> np.ndarray:
        return dense_extents(self)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self.kept is None:
            return self._read_stored(start, stop)
        if self.by_sample:
            # Where most genes are left out, whole lines would take far more than was planned.
            step = -(-(stop - start) // (len(self.kept) // self.shape[1]))
            spans = [(first, min(first + step, stop)) for first in range(start, stop, step)]
            return np.vstack([self._read_stored(*span)[:, self.kept] for span in spans])
        spans = _stretches(self.kept, start, stop, np.arange(len(self.kept) + 1))
        return np.vstack([self._read_stored(*span)[self.kept[slice(*span)]] for span in spans])

    def _read_stored(self, start: int, stop: int) -> np.ndarray:
        lines = slice(start, stop)
        with reading(self.name, "the matrix"):
            if self._by_row:
                content = read_box(self.values, lines)
            else:
                content = read_box(self.values, slice(0, self.values.shape[0]), lines).T
        for placeholder in self.placeholders:
            if (absent := content == placeholder).any():
                content = np.where(absent, np.nan, content)
        return self.convert(content) if self.convert else content


Matrix: TypeAlias = SparseMatrix | DenseMatrix


def keep_genes(matrix: Matrix, kept: np.ndarray) -> None:
    """From now on, read the matrix as if it had only the stored genes that `kept` marks."""
    matrix.kept, matrix.shape = kept, (matrix.shape[0], int(kept.sum()))


def _stretches(
    kept: np.ndarray, start: int, stop: int, extents: np.ndarray
) -> list[tuple[int, int]]:
    """Runs of stored lines that cover these kept lines, none much larger than they are together."""
    lines = np.flatnonzero(kept)[start:stop]
    size = max(1, int((extents[lines + 1] - extents[lines]).sum()))
    stretch = (extents[lines] - extents[lines[0]]) // size
    runs = np.split(lines, np.flatnonzero(np.diff(stretch)) + 1)
    return [(int(run[0]), int(run[-1]) + 1) for run in runs]


def dense_extents(matrix: Matrix) -> np.ndarray:
    return np.arange(matrix.shape[not matrix.by_sample] + 1) * matrix.shape[matrix.by_sample]


def in_memory(name: str, values: Any) -> Matrix:
    """A NumPy array, a SciPy sparse matrix or a backed AnnData's matrix, without a copy."""
    if hasattr(values, "group"):
        return stored(name, values.group)
    if not hasattr(values, "tocsr"):
        return DenseMatrix(name, values)
    if values.format != "csc":
        values = values.tocsr()
    by_sample = values.format == "csr"
    return SparseMatrix(name, values.data, values.indices, values.indptr, values.shape, by_sample)


def stored(name: str, node: Any) -> Matrix:
    """A matrix in AnnData's encoding of any age, in HDF5 or zarr."""
    if hasattr(node, "dtype"):
        return DenseMatrix(name, node)
    layout = str(np.squeeze(node.attrs.get("h5sparse_format", node.attrs.get("encoding-type"))))
    if "csr" not in layout and "csc" not in layout:
        raise InputError(f"{name}: the matrix is stored as {layout!r}, not as dense, CSR or CSC.")
    rows, columns = map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape")))
    parts = open_vector(node, "data"), open_vector(node, "indices"), node["indptr"]
    return SparseMatrix(name, *parts, (rows, columns), by_sample="csr" in layout)


def _require_numbers(name: str, values: Any) -> None:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name}: the matrix holds {values.dtype}, not real numbers.")


def _chunk_bytes(values: Any) -> int:
    """What a read needs beyond its result, since a chunk is unpacked whole."""
    chunks = getattr(values, "chunks", None)
    return 2 * int(np.prod(chunks)) * values.dtype.itemsize if chunks else 0
