"""Outputs appear whole or not at all, and never in an input's place."""

import errno
import os
import platform
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from signwise.runtime.messages import InputError
from signwise.runtime.stopping import stop_if_signalled, uninterrupted

_ACCESS_LIST = "system.posix_acl_access"
_BOOT, _MOUNTS = Path("/proc/sys/kernel/random/boot_id"), Path("/proc/self/mountinfo")
# The mounts whose locks every node sees.
_SHARED_LOCKS = r"(nfs4? \S+ \S*,local_lock=none|lustre \S+ \S*,flock)\b"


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
    run, claims = f".signwise-{secrets.token_hex(6)}", ExitStack()
    final = {
        path.with_name(f"{run}-{number}.partial"): path
        for number, path in enumerate(map(Path.resolve, paths))
    }
    at_fault = next(iter(final.values())) if len(final) == 1 else None
    try:
        for folder in {path.parent for path in final}:
            folder.mkdir(parents=True, exist_ok=True)
            # Without locks, nothing is removed: neither by this run, nor of this run.
            with suppress(OSError, ImportError):
                _claim(folder / f"{run}.lock", claims)
        for temporary, path in final.items():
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
        with uninterrupted(), suppress(OSError), claims:
            for temporary in final:
                with suppress(OSError):
                    temporary.unlink()


def _claim(path: Path, claims: ExitStack) -> None:
    """Hold a lock for as long as this run lives, and remove the files of runs whose lock is free.

    A lock file names who can see its lock. Only they may conclude that its run is dead.
    """
    import fcntl

    claims.callback(path.unlink)
    ours = claims.enter_context(path.open("xb", buffering=0))
    fcntl.flock(ours, fcntl.LOCK_EX | fcntl.LOCK_NB)
    own = os.fstat(ours.fileno())
    # Written only now, so that a file that is not yet locked never passes for a dead run's.
    ours.write(reach := f"signwise: locked for {_reach_of_locks(own.st_dev)}\n".encode())
    for lock in set(path.parent.glob(f".signwise-{'[0-9a-f]' * 12}.lock")) - {path}:
        with suppress(OSError):
            found = lock.lstat()
            if not stat.S_ISREG(found.st_mode) or found.st_uid != own.st_uid:
                continue
            with lock.open("rb+") as theirs:
                if theirs.read(len(reach)) != reach:
                    continue
                fcntl.flock(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for left in path.parent.glob(f"{lock.stem}-*.partial"):
                    if re.fullmatch(r"\d+", left.stem.removeprefix(f"{lock.stem}-")):
                        left.unlink()
            lock.unlink()


def _reach_of_locks(device: int) -> str:
    """Many shared file systems grant a lock that no other node, or no other mount, knows of."""
    with suppress(OSError):
        mount = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - {_SHARED_LOCKS}"
        if re.search(mount, _MOUNTS.read_text(errors="replace"), re.MULTILINE):
            return "all nodes"
        return f"device {device} in boot {_BOOT.read_text().strip()}"
    return f"device {device} on {platform.node()}"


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
