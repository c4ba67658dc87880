"""Writes AnnData's on-disk encoding with h5py alone.

anndata takes longer to import than `zscore` takes to rank a hundred million values, and the
encodings that it picks vary with the installed pandas. These are read by anndata 0.8 and later.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from signwise.io.labels import storable
from signwise.io.stored.output import replacing
from signwise.runtime.blocks.lazy import Lazy, Transposed, each_block, wide_blocks

_TEXT = h5py.string_dtype()


def write_h5ad(data: Any, path: Path, *, compress: bool = False) -> None:
    """Write an AnnData, or anything with its attributes, under a temporary name; then rename."""
    # HDF5 can crash when its own writes fail. Through a Python file, a full disk is an OSError.
    with (
        replacing(path) as temporary,
        temporary.open("w+b", buffering=0) as stream,
        _Deferring(stream) as guarded,
        h5py.File(guarded, "w") as file,
    ):
        _mark(file, "anndata")
        for key in ("X", "obs", "var"):
            _write(file, key, getattr(data, key), "gzip" if compress else None)
        for key in ("layers", "obsm", "varm", "uns"):
            # Newer anndata lists X among the layers, under the key None.
            named = {name: item for name, item in getattr(data, key, {}).items() if name}
            _write(file, key, named, "gzip" if compress else None)


class _Deferring:
    """A file that keeps its first write error from HDF5, and raises it on leaving."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def __enter__(self) -> "_Deferring":
        return self

    def __exit__(self, *_: object) -> None:
        if self.error:
            raise self.error

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.error:
                left = left[self.stream.write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int) -> None:
        try:
            self.stream.truncate(size)
        except OSError as error:
            self.error = self.error or error


def _mark(node: Any, encoding: str, version: str = "0.1.0") -> Any:
    node.attrs["encoding-type"] = encoding
    node.attrs["encoding-version"] = version
    return node


def _write(parent: h5py.Group, key: str, value: Any, compression: str | None) -> None:
    if isinstance(value, Mapping):
        group = _mark(parent.create_group(key), "dict")
        for name, item in value.items():
            if item is not None:
                _write(group, storable(name), item, compression)
    elif isinstance(value, pd.DataFrame):
        _write_frame(parent.create_group(key), value, compression)
    elif isinstance(value, pd.Categorical):
        group = _mark(parent.create_group(key), "categorical", "0.2.0")
        group.attrs["ordered"] = bool(value.ordered)
        _write(group, "codes", value.codes, compression)
        _write(group, "categories", value.categories.to_numpy(), compression)
    elif hasattr(value, "indptr"):
        group = _mark(parent.create_group(key), f"{value.format}_matrix")
        group.attrs["shape"] = value.shape
        for part in ("data", "indices", "indptr"):
            group.create_dataset(part, data=getattr(value, part), compression=compression)
    elif isinstance(value, Lazy):
        dataset = parent.create_dataset(key, value.shape, value.dtype, compression=compression)
        if isinstance(value, Transposed):
            for columns in wide_blocks(value.T):
                dataset[:, columns] = value.T[columns].T
        else:
            for block, values in each_block(np.ascontiguousarray, value):
                dataset[block] = values
        _mark(dataset, "array", "0.2.0")
    elif isinstance(value, str):
        _mark(parent.create_dataset(key, data=storable(str(value)), dtype=_TEXT), "string", "0.2.0")
    elif np.ndim(value) == 0:
        _mark(parent.create_dataset(key, data=value), "numeric-scalar", "0.2.0")
    elif (array := np.asarray(value)).dtype.kind in "OUT":
        data = np.array([storable(str(text)) for text in array.flat], object).reshape(array.shape)
        texts = parent.create_dataset(key, data=data, dtype=_TEXT)
        _mark(texts, "string-array", "0.2.0")
    else:
        _mark(parent.create_dataset(key, data=array, compression=compression), "array", "0.2.0")


def _write_frame(group: h5py.Group, frame: pd.DataFrame, compression: str | None) -> None:
    _mark(group, "dataframe", "0.2.0")
    index = frame.index.name if frame.index.name not in (None, *frame.columns) else "_index"
    group.attrs["_index"] = index
    group.attrs.create("column-order", list(map(storable, frame.columns)), dtype=_TEXT)
    _write(group, index, frame.index.to_numpy(), compression)
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = column.array
        elif pd.api.types.is_numeric_dtype(column):
            values = (
                column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
            )
        else:
            values = pd.Categorical(column) if column.hasnans else column.to_numpy(object)
        _write(group, storable(name), values, compression)
