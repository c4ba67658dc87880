"""AnnData of every age: h5ad, zarr, or an object in memory.

anndata's own readers load every column and all of `uns`. These read only what is asked for.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_text, relabel, with_gaps
from signwise.io.screens.matrix import in_memory, stored
from signwise.io.screens.screen import Annotations, ColumnReader, ReadOptions, Screen, choose_layer
from signwise.io.sources import require_loaded
from signwise.runtime.messages import InputError, flag


def from_memory(name: str, data: Any, options: ReadOptions) -> Screen:
    if not hasattr(data, "obs_names"):
        raise InputError(f"The input is a {type(data).__name__}. Pass an AnnData or a path.")
    main = ["X"] * (data.X is not None) + ["raw"] * (data.raw is not None)
    # Newer anndata lists X among the layers, under the key None.
    layers = [layer for layer in data.layers if layer]
    layer, is_layer, notes = _choose_matrix(name, options.layer, main, layers)
    if is_layer:
        values, var = data.layers[layer], data.var
    else:
        values, var = (data.raw.X, data.raw.var) if layer == "raw" else (data.X, data.var)
    require_loaded(name, data.obs, var, values)
    samples, genes = Annotations.from_frame(name, data.obs), Annotations.from_frame(name, var)
    if layer == "raw" and not is_layer:
        _borrow_columns(genes, Annotations.from_frame(name, data.var))
    matrix, names = in_memory(name, values), list(dict.fromkeys([*main, *layers]))
    return Screen(name, "AnnData", matrix, samples, genes, names, seekable=False, notes=notes)


def from_store(name: str, root: Any, format: str, options: ReadOptions) -> Screen:
    places = {"X": ("X", "var")} if _holds(root, "X") else {}
    for matrix, var in (("raw/X", "raw/var"), ("raw.X", "raw.var")):
        if _holds(root, "raw" if "/" in matrix else matrix) and matrix in root:
            places["raw"] = matrix, var
    layers = sorted(root["layers"]) if "layers" in root else []
    layer, is_layer, notes = _choose_matrix(name, options.layer, list(places), layers)
    matrix, var = (f"layers/{layer}", "var") if is_layer else places[layer]
    samples, genes = stored_annotations(name, root, "obs"), stored_annotations(name, root, var)
    if var != "var" and "var" in root:
        _borrow_columns(genes, stored_annotations(name, root, "var"))
    names = list(dict.fromkeys([*places, *layers]))
    return Screen(name, format, stored(name, root[matrix]), samples, genes, names, notes=notes)


def _choose_matrix(
    name: str, wanted: str | None, main: list[str], layers: list[str]
) -> tuple[str, bool, list[str]]:
    """The matrix's name, whether it is a layer, and notes. Layers can be called X or raw too."""
    chosen = choose_layer(name, wanted, list(dict.fromkeys([*main, *layers])))
    is_layer = chosen in layers and (bool(wanted) or chosen not in main)
    notes = []
    if is_layer and chosen in main:
        notes.append(
            f"has both .{chosen} and a layer {chosen!r}. {flag('layer', chosen)} reads the layer."
        )
    elif is_layer and not wanted:
        notes.append("has no X, so its layer 'X' is read.")
    return chosen, is_layer, notes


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


def stored_annotations(name: str, root: Any, key: str) -> Annotations:
    """The table, such as `obs`, that `root` stores under `key`."""
    node = root[key]
    columns: dict[str, ColumnReader]
    if hasattr(node, "dtype"):
        index, *fields = node.dtype.names
        columns = {field: partial(_record_field, root, node, field) for field in fields}
        return Annotations(name, node.shape[0], partial(_record_field, root, node, index), columns)
    index = _texts(np.ravel(node.attrs.get("_index", "_index")))[0]
    # A table's index may be one of its columns as well, and is then listed among them.
    order = _texts(np.ravel(node.attrs.get("column-order", sorted({*node} - {index}))))
    columns = {
        column: partial(_column, node, column)
        for column in order
        if column not in ("_index", "__categories")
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
    values = _values(node["values"][part])
    return with_gaps(values, node["mask"][part]) if "mask" in node else values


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
