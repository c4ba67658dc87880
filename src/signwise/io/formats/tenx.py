"""Cell Ranger's output. As in scanpy, genes are named by symbol."""

import gzip
from pathlib import Path
from typing import Any

import pandas as pd

from signwise.errors import InputError
from signwise.io.formats.annotated import from_memory
from signwise.io.labels import as_text
from signwise.io.matrix import SparseMatrix
from signwise.io.screen import Annotations, ReadOptions, Screen
from signwise.resources import require_memory

# Parsing holds coordinates, a compressed copy and the subset of genes at once.
_BYTES_PER_PARSED_VALUE = 48
_SCANPY_BYTES = 250_000_000


def from_h5(path: Path, file: Any) -> Screen:
    """The arrays are CSR by cell already, so they are streamed rather than loaded."""
    name = str(path)
    groups = [node for node in file.values() if hasattr(node, "keys") and "barcodes" in node]
    if len(groups) != 1:
        raise InputError(
            f"{name} is HDF5, but not h5ad, h5mu, GCTX or a 10x matrix of one genome. "
            "Convert it to h5ad."
        )
    group = groups[0]

    def texts(key: str) -> list[str]:
        return [as_text(value) for value in group[key][:]]

    if "features" in group:
        genes = pd.DataFrame({"gene_ids": texts("features/id")}, texts("features/name"))
        genes["feature_types"] = texts("features/feature_type")
    else:
        genes = pd.DataFrame({"gene_ids": texts("genes")}, texts("gene_names"))
    cells = Annotations(name, len(group["barcodes"]), group["barcodes"].__getitem__)
    parts = group["data"], group["indices"], group["indptr"]
    matrix = SparseMatrix(name, *parts, (cells.length, len(genes)), by_sample=True)
    return Screen(name, "10x h5", matrix, cells, Annotations.from_frame(name, genes))


def from_folder(path: Path, memory: int | None) -> Screen:
    matrices = sorted([*path.glob("*matrix.mtx"), *path.glob("*matrix.mtx.gz")])
    prefixes = {matrix.name.rpartition("matrix.mtx")[0] for matrix in matrices}
    if len(prefixes) != 1:
        raise InputError(
            f"{path} is a folder, but not a zarr store or one 10x matrix (matrix.mtx with its "
            "barcodes and features). Name the file, or give each matrix its own folder. For "
            f"count files of one sample each, pass them all, as {path}/*."
        )
    packed = matrices[-1].suffix == ".gz"
    with (gzip.open if packed else open)(matrices[-1], "rt") as lines:
        stored = int(next(line for line in lines if not line.startswith("%")).split()[2])
    require_memory(
        _SCANPY_BYTES + stored * _BYTES_PER_PARSED_VALUE,
        memory,
        task=f"Reading {path}",
        advice="pass Cell Ranger's h5 file, which is streamed",
    )
    import scanpy

    unpacked = {} if packed or any(path.glob("*genes.tsv")) else {"compressed": False}
    data = scanpy.read_10x_mtx(
        path, prefix=prefixes.pop(), make_unique=False, gex_only=False, **unpacked
    )
    screen = from_memory(str(path), data, ReadOptions())
    screen.format = "10x folder"
    return screen
