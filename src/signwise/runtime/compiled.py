"""Compiles functions with numba, and caches them wherever that is possible."""

import contextlib
import os
import pickle
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target

# numba would load these libraries on the first call, after the memory budget has been planned.
cpu_target.target_context.refresh()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. Other threads run while it does."""
    options = {"nogil": True, "error_model": "numpy"}
    # numba raises when neither NUMBA_CACHE_DIR, the package's folder nor the home is writable.
    with contextlib.suppress(RuntimeError):
        return _forgiving(numba.njit(cache=True, **options)(function))
    with contextlib.suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return _forgiving(numba.njit(cache=True, **options)(function))
    return numba.njit(**options)(function)


def _forgiving(dispatcher: Any) -> Any:
    """A cache only saves time, so a full disk or a cut-off file must not stop the run."""
    cache: Any = getattr(dispatcher, "_cache", None)  # There is none under NUMBA_DISABLE_JIT.

    def forgive(step: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            try:
                return step(*arguments)
            except (OSError, EOFError, pickle.UnpicklingError):
                # numba writes the index first, so it could now point to an older version's code.
                with contextlib.suppress(OSError):
                    for index in Path(cache.cache_path).glob(f"*.{dispatcher.__name__}-*.nbi"):
                        index.unlink()
                return None

        return run

    for name in ("load_overload", "save_overload"):
        if hasattr(cache, name):
            setattr(cache, name, forgive(getattr(cache, name)))
    return dispatcher


def _private_folder() -> Path:
    """A cache holds code, so one in a shared /tmp must be ours alone."""
    if not hasattr(os, "getuid"):
        raise PermissionError("Windows does not say whose a folder is.")
    folder = Path(tempfile.gettempdir()) / f"signwise-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(folder)
    return folder
