"""Compiles functions with numba, and caches them wherever that is possible."""

import contextlib
import hashlib
import inspect
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.cgutils import int32_t, ir, voidptr_t
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from signwise import __version__
from signwise.runtime.resources import ulimits

# What numba loads before it first compiles, and a plan must leave room for.
COMPILER_BYTES = 0 if ulimits() else 30_000_000
if not COMPILER_BYTES:  # The addresses that it reserves are too hard to foresee.
    cpu_target.target_context.refresh()
rtsys.initialize(cpu_target.target_context)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. Other threads run while it does."""
    options = {"nogil": True, "error_model": "numpy"}
    # numba names its files after the function, and itself notices no change in another module.
    try:
        function.__qualname__ += f"_{_source_stamp(function.__module__)}"
    except OSError:  # It was installed without its source.
        return numba.njit(**options)(function)
    # numba raises when neither NUMBA_CACHE_DIR, the package's folder nor the home is writable.
    with contextlib.suppress(RuntimeError):
        return _forgiving(numba.njit(cache=True, **options)(function))
    with contextlib.suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return _forgiving(numba.njit(cache=True, **options)(function))
    return numba.njit(**options)(function)


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """In compiled code, start to bring `array[index]` into the cache. It may lie past the end."""

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        place = builder.gep(context.make_array(array)(context, builder, given[0]).data, given[1:])
        kind = ir.FunctionType(ir.VoidType(), [voidptr_t, int32_t, int32_t, int32_t])
        call = builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind)
        # For reading, into every level of the cache, as data.
        builder.call(call, [builder.bitcast(place, voidptr_t), *map(int32_t, (0, 3, 1))])

    return numba.void(array, index), emit


@cache
def _source_stamp(module: str) -> str:
    """Changes with the release, and with any module whose code or constants could be built in."""
    source, package = inspect.getsource(sys.modules[module]), module.partition(".")[0]
    imported = re.findall(rf"^from ({package}\S*) import", source, re.M)
    stamps = map(_source_stamp, imported if "@compiled" in source else ())
    return hashlib.sha256("".join([__version__, source, *stamps]).encode()).hexdigest()[:12]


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
                    for index in Path(cache.cache_path).glob(f"*.{dispatcher.__qualname__}-*.nbi"):
                        index.unlink()
                return None

        return run

    # The public method first loads the whole compiler, which takes longer than all our kernels.
    if hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload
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
