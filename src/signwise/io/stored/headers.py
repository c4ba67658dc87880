"""The header of our own files, `uns["signwise"]`: what a file is, and how it was made.

Each kind of file has a header type that extends `Header`; docs/formats.md says what the keys mean.
A key is optional where a file may lack it. An entry of None is not stored.
"""

import os
from collections.abc import Mapping
from typing import Any, Literal, TypedDict, TypeVar, cast

import numpy as np

from signwise import __version__
from signwise.io.labels import storable
from signwise.io.sources import is_path

FORMAT_VERSION = 1
Kind = Literal["scores", "embedding", "fit", "results", "simulation"]


class Header(TypedDict, total=False):
    """What every kind of file has. `stamp` writes the first three."""

    kind: Kind
    format_version: int
    version: str
    command: str
    warnings: list[str]


_Header = TypeVar("_Header", bound=Header)


def stamp(data: Any, kind: Kind, entries: Header) -> None:
    """Store the header of `data`, which is an AnnData or has its `uns`."""
    identity = Header(kind=kind, format_version=FORMAT_VERSION, version=__version__)
    data.uns["signwise"] = _plain({**identity, **entries})


def header(data: Any, _expected: type[_Header]) -> _Header:
    """The header of `data` in plain Python types; empty for a file that is not ours."""
    found = data.uns.get("signwise")
    return cast(_Header, _plain(found) if isinstance(found, Mapping) else {})


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic) and value.ndim <= 1:
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return storable(os.fspath(value)) if is_path(value) else value
