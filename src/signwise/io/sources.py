"""An input, which is a path or an object in memory, and its name in messages."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from anndata import AnnData

Source: TypeAlias = "AnnData | str | os.PathLike[str]"


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def source_name(source: object, fallback: str) -> str:
    """How messages refer to an input."""
    return str(source) if is_path(source) else fallback


def paths_among(sources: Iterable[Any]) -> list[Path]:
    """Those that are files, which the workers of a cluster must see."""
    return [Path(own).absolute() for own in sources if is_path(own)]
