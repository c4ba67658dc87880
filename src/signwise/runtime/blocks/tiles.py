"""Tiles: a slab's records, ordered by gene, kept in memory or spilled once to scratch.

On disk a tile is its G + 1 offsets of 8 bytes, followed by its records.
"""

import io
import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from signwise.runtime.stopping import uninterrupted

Piece: TypeAlias = tuple[np.ndarray, np.ndarray]

# macOS and Windows refuse to move 2 GiB in one call.
_MOST_BYTES_AT_ONCE = 2**30
# Without calls that take a position, as on Windows, the threads share that of the file.
_SEEKING = threading.Lock()


@dataclass
class MemoryTile:
    offsets: np.ndarray
    records: np.ndarray

    def piece(self, start: int, stop: int) -> Piece:
        return self.offsets[start : stop + 1], self.records[
            self.offsets[start] : self.offsets[stop]
        ]


@dataclass
class FileTile:
    file: int | Path
    position: int
    genes: int
    dtype: np.dtype

    def piece(self, start: int, stop: int) -> Piece:
        if isinstance(self.file, int):
            return self._piece(self.file, start, stop)
        with self.file.open("rb") as stream:
            return self._piece(stream.fileno(), start, stop)

    def _piece(self, descriptor: int, start: int, stop: int) -> Piece:
        offsets = np.empty(stop - start + 1, np.int64)
        read_into(descriptor, offsets, self.position + 8 * start)
        records = np.empty(offsets[-1] - offsets[0], self.dtype)
        skipped = 8 * (self.genes + 1) + records.itemsize * int(offsets[0])
        read_into(descriptor, records, self.position + skipped)
        return offsets, records


@dataclass
class FileArray:
    """An array that workers read in slices, since it is too large to send with every task."""

    path: Path
    dtype: np.dtype

    def __getitem__(self, span: slice) -> np.ndarray:
        values = np.empty(span.stop - span.start, self.dtype)
        with self.path.open("rb") as stream:
            read_into(stream.fileno(), values, span.start * values.itemsize)
        return values


Tile: TypeAlias = MemoryTile | FileTile
Shared: TypeAlias = np.ndarray | FileArray


class LocalStore:
    """Keeps tiles while there is room, then spills to a nameless file that no kill can leave."""

    def __init__(self, room: int, scratch: Path | None) -> None:
        self._room, self._scratch = room, scratch
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self.spilled = 0

    def put(self, offsets: np.ndarray, records: np.ndarray) -> Tile:
        size = offsets.nbytes + records.nbytes
        with naming_scratch(self._scratch or Path(tempfile.gettempdir())):
            with self._lock:
                if size <= self._room:
                    self._room -= size
                    return MemoryTile(offsets, records)
                self._file = self._file or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
                position, self.spilled = self.spilled, self.spilled + size
            write_from(self._file.fileno(), position, offsets, records)
        return FileTile(self._file.fileno(), position, len(offsets) - 1, records.dtype)

    def share(self, values: np.ndarray) -> Shared:
        return values

    def close(self) -> None:
        if self._file:
            self._file.close()


class SharedStore:
    """One file per tile, in a folder that every worker sees."""

    def __init__(self, scratch: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="signwise-scratch-", dir=scratch)).absolute()

    def put(self, offsets: np.ndarray, records: np.ndarray) -> Tile:
        return FileTile(self._new_file(offsets, records), 0, len(offsets) - 1, records.dtype)

    def share(self, values: np.ndarray) -> Shared:
        return FileArray(self._new_file(values), values.dtype)

    def _new_file(self, *arrays: np.ndarray) -> Path:
        # A new name each time, so that a rerun never writes over a tile in use.
        path = self.folder / secrets.token_hex(8)
        with naming_scratch(self.folder), path.open("wb") as stream:
            write_from(stream.fileno(), 0, *arrays)
        return path

    def close(self) -> None:
        with uninterrupted():
            # Renamed first, so that a task still running cannot add a file meanwhile. Windows
            # refuses that while a file is open.
            doomed = self.folder
            with suppress(OSError):
                doomed = self.folder.rename(self.folder.with_suffix(".removing"))
            shutil.rmtree(doomed, ignore_errors=True)


Store: TypeAlias = LocalStore | SharedStore


@contextmanager
def naming_scratch(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = f"{error.strerror}. Choose a --scratch with more room"
        raise OSError(error.errno, advice, str(folder)) from error


def write_from(descriptor: int, position: int, *arrays: np.ndarray) -> None:
    for array in arrays:
        left = array.view(np.uint8).data
        while left:
            written = _write_at(descriptor, left[:_MOST_BYTES_AT_ONCE], position)
            left, position = left[written:], position + written


def read_into(descriptor: int, array: np.ndarray, position: int) -> None:
    left = array.view(np.uint8).data
    while left:
        if not (got := _read_at(descriptor, left[:_MOST_BYTES_AT_ONCE], position)):
            raise OSError(0, "A file was cut short while in use")
        left, position = left[got:], position + got


def _write_at(descriptor: int, data: memoryview, position: int) -> int:
    if _can_address():
        return os.pwrite(descriptor, data, position)
    with _SEEKING:
        os.lseek(descriptor, position, os.SEEK_SET)
        return os.write(descriptor, data)


def _read_at(descriptor: int, buffer: memoryview, position: int) -> int:
    if _can_address():
        return os.preadv(descriptor, [buffer], position)
    with _SEEKING, io.FileIO(descriptor, closefd=False) as stream:
        stream.seek(position)
        return stream.readinto(buffer) or 0


def _can_address() -> bool:
    return hasattr(os, "pwrite") and hasattr(os, "preadv")
