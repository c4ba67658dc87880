"""A matrix that lies row by row in a file: a dataset of one of our files, or scratch."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from signwise.runtime.blocks.lazy import Block, Lazy
from signwise.runtime.blocks.tiles import naming_scratch, read_into, write_from


class MatrixFile(Lazy):
    """It is read, and not mapped, since mapped pages would count as the job's memory.

    Args:
        path: The file. It stays readable if it is then replaced or removed.
        start: Where the matrix starts in it.
        shape: That of the matrix.
        dtype: That of its values.
        descriptor: The file, if it is open for writing. It is closed with this object.
    """

    def __init__(
        self, path: Path, start: int, shape: tuple[int, ...], dtype: Any, descriptor: int = -1
    ) -> None:
        self.shape, self.dtype, self._path, self._start = shape, np.dtype(dtype), path, start
        flags = os.O_RDONLY | getattr(os, "O_BINARY", 0)
        self._descriptor = os.open(path, flags) if descriptor < 0 else descriptor
        self._changed = os.fstat(self._descriptor).st_mtime_ns if descriptor < 0 else None
        weakref.finalize(self, os.close, self._descriptor)

    @classmethod
    def on_scratch(
        cls, folder: Path | None, shape: tuple[int, ...], dtype: Any, *, shared: bool
    ) -> "MatrixFile":
        """An empty one. Unless `shared` with a cluster, it has no name for a kill to leave."""
        place = folder or Path(tempfile.gettempdir())
        with naming_scratch(place):
            if not shared:
                with tempfile.TemporaryFile(dir=folder) as file:
                    return cls(place, 0, shape, dtype, os.dup(file.fileno()))
            descriptor, name = tempfile.mkstemp(dir=folder)
        matrix = cls(Path(name), 0, shape, dtype, descriptor)
        weakref.finalize(matrix, Path(name).unlink, missing_ok=True)
        return matrix

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker opens the file for itself, and must then find all that was written."""
        if self._path.is_dir():  # It has no name, so its values travel.
            return np.asarray, (self[:],)
        if self._changed is None:
            os.fsync(self._descriptor)
        return MatrixFile, (self._path, self._start, self.shape, self.dtype)

    def _read(self, rows: np.ndarray) -> np.ndarray:
        if self._changed and os.fstat(self._descriptor).st_mtime_ns != self._changed:
            raise OSError(0, "The file was changed while it was in use", str(self._path))
        values = np.empty((len(rows), self.shape[1]), self.dtype)
        for part, position in self._runs(rows):
            read_into(self._descriptor, values[part].reshape(-1), position)
        return values

    def __setitem__(self, block: Block, values: np.ndarray) -> None:
        rows = np.arange(*block.indices(len(self))) if isinstance(block, slice) else block
        values = np.ascontiguousarray(values, self.dtype)
        with naming_scratch(self._path):
            for part, position in self._runs(rows):
                write_from(self._descriptor, position, values[part].reshape(-1))

    def _runs(self, rows: np.ndarray) -> list[tuple[slice, int]]:
        """Each run of consecutive rows, and its position in the file."""
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()
        width = self.shape[1] * self.dtype.itemsize
        ends = zip(starts, [*starts[1:], len(rows)], strict=False)
        return [(slice(a, b), self._start + int(rows[a]) * width) for a, b in ends]
