"""Reads our own files back, with a check of their kind and version."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from signwise import __version__
from signwise.io.failures import reading
from signwise.io.hdf5 import open_hdf5
from signwise.io.sources import Source, is_path, require_loaded, source_name
from signwise.io.stored.headers import FORMAT_VERSION, Header, header
from signwise.io.stored.tables import StoredTable
from signwise.runtime.messages import InputError, step

if TYPE_CHECKING:
    from anndata import AnnData

MADE_BY = {"scores": "zscore", "embedding": "embed", "fit": "fit"}


def read(source: Source) -> AnnData:
    """The whole of an h5ad file, in memory."""
    if not is_path(source):
        return source
    import anndata

    open_hdf5(Path(source)).close()
    with reading(source, "it as AnnData"):
        return anndata.read_h5ad(source)


def stored_kind(source: Source) -> str | None:
    """The kind of one of our files, or None. Reads only the header, and checks its version."""
    name = source_name(source, "AnnData input")
    if is_path(source):
        with open_hdf5(Path(source)) as file, reading(name, "uns['signwise']"):
            if "uns/signwise/kind" not in file:
                return None
            kind = file["uns/signwise/kind"].asstr()[()]
            version = int(file["uns/signwise/format_version"][()])
    elif "kind" in (found := header(source, Header)):
        kind, version = found["kind"], found.get("format_version", FORMAT_VERSION)
    else:
        return None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and signwise {__version__} reads versions "
            f"up to {FORMAT_VERSION}. Upgrade signwise."
        )
    return str(kind)


def load(source: Source, kind: str) -> StoredTable:
    """Read one of our files, or accept it in memory, if it is of this kind."""
    name = source_name(source, f"AnnData passed as {kind}")
    found = stored_kind(source)
    if found != kind:
        actual = f"is a signwise {found} file" if found else "was not written by signwise"
        raise InputError(f"{name} {actual}, where the output of {step(MADE_BY[kind])} is needed.")
    require_loaded(name, getattr(source, "obs", None), getattr(source, "var", None))
    # An embedding is small, or sparse.
    data = read(source) if kind == "embedding" else StoredTable.open(source)
    if data.X is None or 0 in data.shape:
        raise InputError(f"{name} holds no values. Run {step(MADE_BY[kind])} again.")
    if not (data.obs.index.is_unique and data.var.index.is_unique):
        raise InputError(f"{name} repeats a row or column name, so it cannot be joined by label.")
    return data


def digest(*parts: Any) -> str:
    """A short fingerprint of numeric arrays and of sequences of text."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
            state.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            state.update("\0".join(map(str, part)).encode(errors="surrogatepass"))
        state.update(b"\1")
    return state.hexdigest()[:20]
