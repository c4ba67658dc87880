"""The bytes of a file, whatever it is packed in: gzip, bzip2, xz, zstd or a zip of one file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path
from typing import IO, Any

from signwise.runtime.messages import InputError, listing

_ZIP, _ZSTD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
# The magic numbers of bzip2 and Parquet are letters that a gene's name can start with too.
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZARR_MARKS = (".zgroup", "zarr.json")


def is_zip(start: bytes) -> bool:
    return start.startswith(_ZIP)


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and re.search(b"[\0\x15]", start[4:64]) is not None


def unpacked(path: Path, piped: bytes | None = None) -> IO[bytes]:
    """Open a file for reading. A workbook, which is a zip too, is left as it is.

    Args:
        path: The file.
        piped: Its content, if it is a pipe and has been read already.
    """

    def source() -> Any:
        return path if piped is None else io.BytesIO(piped)

    def raw() -> IO[bytes]:
        return path.open("rb") if piped is None else io.BytesIO(piped)

    with raw() as stream:
        start = stream.read(16)
    for magic, unpack in _UNPACKERS.items():
        if re.match(magic, start):
            return unpack(source())
    if start.startswith(_ZSTD):
        import pyarrow

        return io.BufferedReader(pyarrow.CompressedInputStream(raw(), "zstd"))
    if is_zip(start):
        with zipfile.ZipFile(source()) as archive:
            names = _members(archive)
            if len(names) == 1:
                return archive.open(names[0])
        if not any(name.startswith("xl/") for name in names):
            fix = "Save it as xlsx or CSV" if "content.xml" in names else "Unpack it first"
            raise InputError(f"{path} is a zip archive of {listing(names, 3)}, not a table. {fix}.")
    return raw()


def zarr_root(path: Path) -> str | None:
    """Where a zarr store starts inside this folder or zip archive, or None if there is none."""
    if path.is_dir():
        return "" if any((path / mark).exists() for mark in _ZARR_MARKS) else None
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        if not is_zip(stream.read(4)):
            return None
    with zipfile.ZipFile(path) as archive:
        parts = [name.rpartition("/") for name in _members(archive)]
    return min((folder for folder, _, own in parts if own in _ZARR_MARKS), key=len, default=None)


def _members(archive: zipfile.ZipFile) -> list[str]:
    """The files, less the notes that macOS adds to an archive."""
    names = archive.namelist()
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]
