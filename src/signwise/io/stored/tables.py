"""The contents of one of our files, whose large matrices need not be in memory."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd

from signwise.io.failures import reading
from signwise.io.hdf5 import open_hdf5
from signwise.io.sources import is_path
from signwise.runtime.blocks import lazy
from signwise.runtime.blocks.lazy import Large, Lazy
from signwise.runtime.blocks.matrix_file import MatrixFile
from signwise.runtime.matrices import dense
from signwise.runtime.resources import require_memory

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass
class StoredTable:
    """The parts of an AnnData. It can be written without importing anndata."""

    X: Any
    obs: pd.DataFrame
    var: pd.DataFrame
    layers: dict[str, Any] = field(default_factory=dict)
    uns: dict[str, Any] = field(default_factory=dict)
    varm: dict[str, Any] = field(default_factory=dict)
    obsm: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def open(cls, source: Any) -> StoredTable:
        """From an AnnData, or from an h5ad file, where any large matrix then stays."""
        if not is_path(source):
            # Newer anndata lists X among the layers, under the key None.
            layers = {name: _dense(own) for name, own in source.layers.items() if name}
            others = dict(source.uns), dict(source.varm), dict(source.obsm)
            return cls(_dense(source.X), source.obs, source.var, layers, *others)
        from anndata.io import read_elem

        path = Path(source).absolute()
        with open_hdf5(Path(source)) as file, reading(source, "it as AnnData"):
            parts = {key: read_elem(file[key]) for key in ("obs", "var")}
            parts |= {key: read_elem(file[key]) for key in ("uns", "obsm") if key in file}
            layers = {name: _matrix(path, own) for name, own in file.get("layers", {}).items()}
            parts["varm"] = {name: _by_columns(own) for name, own in file.get("varm", {}).items()}
            return cls(_matrix(path, file["X"]) if "X" in file else None, layers=layers, **parts)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.obs), len(self.var)

    @property
    def obs_names(self) -> pd.Index:
        return self.obs.index

    @property
    def var_names(self) -> pd.Index:
        return self.var.index

    def to_anndata(self, budget: int | None = None) -> AnnData:
        """With every matrix in memory. If that would pass the `budget` in bytes, it is refused."""
        from anndata import AnnData

        matrices = [self.X, *self.layers.values(), *self.varm.values()]
        if needed := sum(
            own.size * own.dtype.itemsize for own in matrices if isinstance(own, Lazy)
        ):
            advice = "use the command line, which writes it by block"
            require_memory(needed, budget, task="Holding the result as AnnData", advice=advice)

        def held(values: Any) -> Any:
            return values[:] if isinstance(values, Lazy) else values

        layers, varm = ({k: held(v) for k, v in own.items()} for own in (self.layers, self.varm))
        return AnnData(
            held(self.X), self.obs, self.var, self.uns, obsm=self.obsm, varm=varm, layers=layers
        )


def _matrix(path: Path, node: Any) -> Large:
    from anndata.io import read_elem

    if not _is_large(node):
        return _dense(read_elem(node))
    # Behind a user block, HDF5 gives an offset even for values that it does not hold.
    if node.id.get_storage_size() and not node.external and (start := node.id.get_offset()):
        return MatrixFile(path, start, node.shape, node.dtype)
    # Another program has saved it in chunks. Reading a row would unpack many, so it is copied.
    copy = MatrixFile.on_scratch(None, node.shape, node.dtype, shared=False)
    for block in lazy.blocks(node):
        copy[block] = node[block]
    return copy


def _by_columns(node: Any) -> Any:
    """An entry of `varm`. A large one, with a column for each profile, is copied by columns."""
    from anndata.io import read_elem

    if not _is_large(node):
        return read_elem(node)
    copy = MatrixFile.on_scratch(None, node.shape[::-1], node.dtype, shared=False)
    for block in lazy.wide_blocks(copy):
        copy[block] = node[:, block].T
    return copy.T


def _is_large(node: Any) -> bool:
    is_matrix = isinstance(node, h5py.Dataset) and node.ndim == 2 and node.dtype.kind in "biuf"
    return is_matrix and node.size > lazy.BLOCK_VALUES


def _dense(values: Any) -> Any:
    if values is None or not hasattr(values, "toarray"):
        return None if values is None else np.asarray(values)
    rows = values.tocsr()
    return Lazy(lambda own: dense(rows[own]), rows.shape, rows.dtype)
