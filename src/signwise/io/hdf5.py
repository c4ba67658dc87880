"""Opening files, and saying in plain words why one cannot be read."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from signwise.errors import InputError


def require_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Copy or export it again.")


def open_hdf5(path: Path) -> h5py.File:
    require_file(path)
    try:
        return h5py.File(path, "r")
    except OSError as error:
        text = str(error)
        if "unable to lock" in text or error.errno in (errno.EAGAIN, errno.ENOLCK):
            cause = (
                "is locked, or its disk cannot lock files. Close the program that is writing "
                "it; if there is none, set HDF5_USE_FILE_LOCKING=FALSE."
            )
        elif "truncated file" in text:
            cause = "is truncated. Copy or download it again."
        elif error.errno == errno.EACCES:
            cause = "cannot be read: permission denied."
        elif error.errno == errno.EMFILE:
            cause = "is one open file too many. Raise `ulimit -n`, or merge several jobs."
        elif "file signature" in text or path.is_dir():
            cause = "is not an h5ad file. `signwise info` says what it holds."
        else:
            cause = f"is damaged ({text}). Copy or download it again."
        raise InputError(f"{path} {cause}") from error


@contextmanager
def reading(name: object, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a message that names the part."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{name}: cannot read {what} ({cause}). The file may be damaged or cut short: "
            "copy or export it again."
        ) from error
