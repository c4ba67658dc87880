"""Outputs appear whole or not at all, and never in an input's place."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from signwise.runtime.messages import InputError
from signwise.runtime.stopping import stop_if_signalled, uninterrupted

_ACCESS_LIST = "system.posix_acl_access"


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
    """Yield a temporary name beside `path`, and rename it if the `with` ends without an error."""
    with replacing_together([path]) as [temporary]:
        yield temporary


@contextmanager
def replacing_together(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a temporary name beside each path, and rename them all, in order, after the `with`.

    No signal that can be caught comes between the renames. A file that is replaced passes on its
    permissions. A name that the caller takes out of the list is not renamed.
    """
    final = {
        path.with_name(f".signwise-{secrets.token_hex(6)}.partial"): path
        for path in map(Path.resolve, paths)
    }
    at_fault = next(iter(final.values())) if len(final) == 1 else None
    try:
        for temporary, path in final.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            # Until it is known who may read the earlier file, nobody else may read this one.
            temporary.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        yield (wanted := list(final))
        for temporary in wanted:
            at_fault = final[temporary]
            _flush(temporary)
            _copy_permissions(at_fault, temporary)
        stop_if_signalled()
        with uninterrupted():
            for temporary in wanted:
                temporary.replace(final[temporary])
    except OSError as error:
        named = at_fault if error.filename is None else final.get(Path(str(error.filename)))
        if named:
            raise OSError(error.errno, error.strerror or str(error), str(named)) from error
        raise
    finally:
        with uninterrupted():
            for temporary in final:
                with suppress(OSError):
                    temporary.unlink()


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            # Some network and cloud mounts have no fsync.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def _copy_permissions(earlier: Path, new: Path) -> None:
    """The owner, group, mode and access list, as far as this user and this disk allow."""
    try:
        found = earlier.stat()
    except FileNotFoundError:
        return
    mode = found.st_mode & 0o777
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, found.st_gid)
        with suppress(OSError):
            os.chown(new, found.st_uid, -1)
    if hasattr(os, "getxattr"):
        with suppress(OSError):  # The folder may have handed down a list that the file had lost.
            os.removexattr(new, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
    if new.stat().st_gid != found.st_gid:  # Another group gets only what everyone had.
        mode &= ~0o070 | (mode & 0o007) << 3
    with suppress(OSError):
        new.chmod(mode)
