"""AnnData of every age: h5ad, zarr, a modality of an h5mu, or an object in memory.

anndata's own readers load every column and all of `uns`. These read only what is asked for.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from signwise.errors import InputError, nearest
from signwise.io.labels import as_text, relabel
from signwise.io.matrix import in_memory, stored
from signwise.io.screen import Annotations, ColumnReader, ReadOptions, Screen, choose_layer


def from_memory(name: str, data: Any, options: ReadOptions) -> Screen:
    if not hasattr(data, "obs_names"):
        raise InputError(f"The input is a {type(data).__name__}. Pass an AnnData or a path.")
    layers = ["X"] * (data.X is not None) + [layer for layer in data.layers if layer]
    if data.raw is not None and "raw" not in layers:
        layers.append("raw")
    layer = choose_layer(name, options.layer, layers)
    if layer in list(data.layers):
        values, var = data.layers[layer], data.var
    else:
        values, var = (data.raw.X, data.raw.var) if layer == "raw" else (data.X, data.var)
    samples, genes = Annotations.from_frame(name, data.obs), Annotations.from_frame(name, var)
    if layer == "raw" and layer not in list(data.layers):
        _borrow_columns(genes, Annotations.from_frame(name, data.var))
    return Screen(name, "AnnData", in_memory(name, values), samples, genes, layers, seekable=False)


def from_store(name: str, root: Any, format: str, options: ReadOptions) -> Screen:
    places = {"X": ("X", "var")} if _holds(root, "X") else {}
    for matrix, var in (("raw/X", "raw/var"), ("raw.X", "raw.var")):
        if _holds(root, "raw" if "/" in matrix else matrix) and matrix in root:
            places["raw"] = matrix, var
    for layer in sorted(root["layers"]) if "layers" in root else ():
        places[layer] = f"layers/{layer}", "var"
    matrix, var = places[choose_layer(name, options.layer, list(places))]
    samples, genes = _annotations(name, root, "obs"), _annotations(name, root, var)
    if var != "var" and "var" in root:
        _borrow_columns(genes, _annotations(name, root, "var"))
    return Screen(name, format, stored(name, root[matrix]), samples, genes, list(places))


def from_mudata(name: str, root: Any, options: ReadOptions) -> Screen:
    modalities = list(root["mod"])
    usual = modalities if len(modalities) == 1 else [m for m in modalities if m.lower() == "rna"]
    modality = options.modality or next(iter(usual), "")
    if modality not in modalities:
        problem = f"has no modality {modality!r}" if modality else "needs a --modality"
        raise InputError(f"{name} {problem}. {nearest(modality, modalities)}")
    format = f"h5mu, modality {modality} of {', '.join(modalities)}"
    screen = from_store(name, root["mod"][modality], format, options)
    # The design often sits in the shared table. obsmap counts from 1, with 0 for absent.
    shared = _annotations(name, root, "obs")
    own_rows = np.ravel(root["obsmap"][modality][...]).astype(np.int64) - 1
    rows = np.full(screen.samples.length, -1)
    rows[own_rows[own_rows >= 0]] = np.flatnonzero(own_rows >= 0)
    for column in shared.columns:
        if column.removeprefix(f"{modality}:") not in screen.samples.columns:
            screen.samples.join(column, partial(shared.read, column), rows)
    return screen


def _borrow_columns(raw: Annotations, var: Annotations) -> None:
    """Give the genes of `raw` the columns that only `var` has, as CELLxGENE's symbols."""
    if not (wanted := [column for column in var.columns if column not in raw.columns]):
        return
    ours, theirs = pd.Index(raw.ids(), dtype=object), pd.Index(var.ids(), dtype=object)
    rows = np.arange(len(ours))
    if not ours.equals(theirs):
        single = np.flatnonzero(~theirs.duplicated(keep=False))
        rows = np.append(single, -1)[theirs[single].get_indexer(ours)]
    if (rows >= 0).any():
        for column in wanted:
            raw.join(column, partial(var.read, column), rows)


def _holds(root: Any, key: str) -> bool:
    return key in root and root[key].attrs.get("encoding-type") != "null"


def _annotations(name: str, root: Any, key: str) -> Annotations:
    node = root[key]
    columns: dict[str, ColumnReader]
    if hasattr(node, "dtype"):
        index, *fields = node.dtype.names
        columns = {field: partial(_record_field, root, node, field) for field in fields}
        return Annotations(name, node.shape[0], partial(_record_field, root, node, index), columns)
    index = _texts(np.ravel(node.attrs.get("_index", "_index")))[0]
    order = _texts(np.ravel(node.attrs.get("column-order", sorted(node))))
    columns = {
        column: partial(_column, node, column)
        for column in order
        if column not in (index, "__categories")
    }
    ids = node[index]
    if not hasattr(ids, "dtype"):
        ids = ids["codes" if "codes" in ids else "values"]
    return Annotations(name, ids.shape[0], partial(_column, node, index), columns)


def _column(frame: Any, column: str, part: slice) -> Any:
    node = frame[column]
    if hasattr(node, "dtype"):
        if "categories" not in node.attrs:
            return _values(node[part])
        return _categorical(node[part], frame["__categories"][column][:])
    if "codes" in node:
        return _categorical(node["codes"][part], _column(node, "categories", slice(None)))
    values = pd.Series(_values(node["values"][part]))
    return values.mask(np.asarray(node["mask"][part], bool)) if "mask" in node else values


def _record_field(root: Any, records: Any, field: str, part: slice) -> Any:
    """Before anndata 0.7, a table was one array of records, with its categories in `uns`."""
    values = records.fields(field)[part] if hasattr(records, "fields") else records[part][field]
    if (categories := f"uns/{field}_categories") in root and values.dtype.kind == "i":
        return _categorical(values, root[categories][...].ravel())
    return _values(values)


def _categorical(codes: np.ndarray, categories: Any) -> pd.Categorical:
    values = _values(np.asarray(categories))
    if codes.size and not -1 <= codes.min() <= codes.max() < len(values):
        raise ValueError("its codes point outside its categories")
    if values.dtype.kind == "O":
        return relabel(codes, list(values))
    return pd.Categorical.from_codes(codes, values)


def _values(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "OSUT":
        return np.array(_texts(array), object)
    native = np.float32 if array.dtype == np.float16 else array.dtype.newbyteorder("=")
    return array.astype(native, copy=False)


def _texts(array: np.ndarray) -> list[str]:
    return [as_text(value) for value in array.tolist()]
