"""Says whose fault it is that a file cannot be read: the file's, the machine's or our own."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from signwise.runtime.messages import InputError, flag

_OF_THE_PATH = {
    errno.EACCES: "cannot be read: permission denied. Ask its owner for access.",
    errno.EPERM: "cannot be read: permission denied. Ask its owner for access.",
    errno.ENOENT: "does not exist. Check the path.",
    errno.EISDIR: "is a folder, where a file is needed. Name the file.",
    errno.ENOTDIR: "does not exist. Check the path.",
    errno.ELOOP: "is a link that leads back to itself. Check the path.",
    errno.ENAMETOOLONG: "is too long for a file's name. Check the path.",
}
# By name, since the libraries that define them are imported only when they are needed.
_DAMAGE_TYPES = {"EOFError", "BadGzipFile", "BadZipFile", "LZMAError", "ParseError", "ArrowInvalid"}
_DAMAGE_WORDS = re.compile(
    r"decompress|inflate|checksum|corrupt|truncated|signature|thrift|invalid data stream"
    r"|filter returned failure|bad (object|symbol|heap|version)|addr overflow|outside its",
    re.IGNORECASE,
)
_NO_FILTER = re.compile(r"required filter|plugin|can't open directory")
_WRONG_CALL = re.compile(r"unexpected keyword|positional argument")


class ScratchError(OSError):
    """A temporary file failed while an input was being read, which is never that input's fault."""


def require_file(path: Path) -> None:
    with reading(path, "it"):
        is_there = path.exists()
    if not is_there and path.parent.is_file() and path.parent.suffix == ".h5mu":
        raise InputError(
            f"{path} is no file. Pass {path.parent} with {flag('modality', path.name)}."
        )
    if not is_there:
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Copy or export it again.")


def is_machines_fault(error: BaseException) -> bool:
    """Whether the system failed a call, as on a full disk or a lost mount, whatever the input."""
    # A damaged offset makes an invalid seek, and libraries raise OSError without a number.
    excused = (None, 0, errno.EINVAL, errno.EOVERFLOW, *_OF_THE_PATH)
    return isinstance(error, OSError) and error.errno not in excused


@contextmanager
def reading(name: object, what: str) -> Iterator[None]:
    """Turn what a library raises on a bad file into a message that names the part and the cause.

    The machine's faults stay `OSError`s, and a bug or a broken installation passes through.

    Args:
        name: The file.
        what: The part that is being read, to complete "cannot read ...".
    """
    try:
        yield
    except (InputError, ScratchError, MemoryError, ImportError, NameError, AssertionError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and is_machines_fault(error):
            error.filename = error.filename or str(name)
            raise
        if isinstance(error, TypeError) and _WRONG_CALL.search(str(error)):
            raise
        raise InputError(_explain(name, what, error)) from error


def _explain(name: object, what: str, error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in _OF_THE_PATH:
        return f"{error.filename or name} {_OF_THE_PATH[error.errno]}"
    text, kinds = " ".join(str(error).split()), {kind.__name__ for kind in type(error).__mro__}
    problem = f"{name}: cannot read {what} ({text[:200] or type(error).__name__})."
    if isinstance(error, OSError) and _NO_FILTER.search(text):
        return (
            f"{name}: cannot read {what}, which is compressed with a filter that HDF5 lacks, such "
            "as zstd or Blosc. Run `pip install hdf5plugin`, or save the file with gzip."
        )
    if isinstance(error, UnicodeError):
        return (
            f"{name} has bytes that are no text in its encoding, or in Windows-1252. Save it as "
            "UTF-8."
        )
    if kinds & _DAMAGE_TYPES or _DAMAGE_WORDS.search(text):
        return f"{problem} The file is damaged or cut short: copy or export it again."
    return (
        f"{problem} It is not laid out as signwise expects of that format. Export it again; if "
        "the library that wrote it can open it, please report this as a bug."
    )
