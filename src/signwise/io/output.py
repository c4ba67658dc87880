"""Outputs appear whole or not at all, and never in an input's place."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from signwise.errors import InputError


def check_output(path: Path, inputs: Iterable[Path | None], *, folder: bool = False) -> None:
    """Refuse, before any work is done, an output that is an input or cannot be written."""
    for source in inputs:
        if source is None or not source.exists():
            continue
        if path.exists() and path.samefile(source):
            raise InputError(f"{path} is also an input. Choose another output.")
        if source.resolve() in path.resolve().parents:
            raise InputError(f"{path} lies inside the input {source}. Choose another output.")
    if path.exists() and not (path.is_dir() if folder else path.is_file()):
        wanted = "folder" if folder else "regular file"
        raise InputError(f"{path} exists and is not a {wanted}. Choose another output.")
    homes = (path.absolute(), *path.absolute().parents) if folder else path.absolute().parents
    home = next(place for place in homes if place.exists())
    if not home.is_dir() or not os.access(home, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be written: {home} is not a writable folder.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it once the block has succeeded."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".signwise-{secrets.token_hex(6)}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        if error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)
