"""Compiles kernels with numba, and finds their cache a home where the usual ones are read-only."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy"}
    # numba raises when neither NUMBA_CACHE_DIR, the package's folder nor the home is writable.
    with contextlib.suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    with contextlib.suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def _private_folder() -> Path:
    """A cache holds code, so one in a shared /tmp must be ours alone."""
    folder = Path(tempfile.gettempdir()) / f"signwise-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(folder)
    return folder
