"""An input, which is a path or an object in memory, and its name in messages."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from signwise.runtime.messages import InputError

if TYPE_CHECKING:
    from anndata import AnnData

Source: TypeAlias = "AnnData | str | os.PathLike[str]"


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def require_loaded(name: str, *parts: object) -> None:
    """Refuse the AnnData `name` if these tables or matrices of it are lazy, as from `read_lazy`."""
    if any(type(own).__name__ == "Dataset2D" or hasattr(type(own), "dask") for own in parts):
        raise InputError(
            f"{name} is lazy, or holds Dask arrays. Pass the path of its file, or load it with "
            "`.to_memory()`."
        )


def source_name(source: object, fallback: str) -> str:
    """How messages refer to an input."""
    return str(source) if is_path(source) else fallback


def paths_among(sources: Iterable[Any]) -> list[Path]:
    """Those that are files, which the workers of a cluster must see."""
    return [Path(own).absolute() for own in sources if is_path(own)]
