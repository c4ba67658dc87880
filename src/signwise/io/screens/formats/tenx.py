"""Cell Ranger's output. As in scanpy, genes are named by symbol."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.failures import reading
from signwise.io.labels import as_text
from signwise.io.packing import unpacked
from signwise.io.screens.hdf5_chunks import open_vector
from signwise.io.screens.matrix import SparseMatrix, in_memory
from signwise.io.screens.screen import Annotations, Screen
from signwise.io.text.row_reader import Rows
from signwise.runtime.messages import InputError
from signwise.runtime.resources import require_memory

# Parsing holds the coordinates, a copy of them and the compressed matrix at once.
_BYTES_PER_PARSED_VALUE = 48
_PARSER_BYTES = 100_000_000
_PACKED = r"(?:\.(?:gz|bz2|xz|zst))?"
_MATRIX = re.compile(rf"(.*)matrix\.mtx{_PACKED}", re.DOTALL)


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
        for key, node in group["features"].items():
            is_known = key in ("id", "name", "feature_type", "_all_tag_keys")
            if not is_known and getattr(node, "shape", None) == (len(genes),):
                genes[key] = texts(f"features/{key}")
    else:
        genes = pd.DataFrame({"gene_ids": texts("genes")}, texts("gene_names"))
    cells = Annotations(name, len(group["barcodes"]), group["barcodes"].__getitem__)
    parts = open_vector(group, "data"), open_vector(group, "indices"), group["indptr"]
    matrix = SparseMatrix(name, *parts, (cells.length, len(genes)), by_sample=True)
    return Screen(name, "10x h5", matrix, cells, Annotations.from_frame(name, genes))


def from_folder(path: Path, memory: int | None) -> Screen:
    """Any of the three files may be packed or not, which scanpy's reader does not allow."""
    # macOS leaves a hidden twin beside each file on a foreign disk.
    files = sorted(own for own in path.iterdir() if not own.name.startswith("._"))
    matrices = {found[1]: own for own in files if (found := _MATRIX.fullmatch(own.name))}
    if len(matrices) != 1:
        raise InputError(
            f"{path} is a folder, but not a zarr store or one 10x matrix (matrix.mtx with its "
            "barcodes and features). Name the file, or give each matrix its own folder. For "
            f"count files of one sample each, pass them all, as {path}/*."
        )
    prefix, matrix = matrices.popitem()

    def companion(*stems: str) -> tuple[Path, list[list[str]]]:
        for stem in stems:
            pattern = rf"{re.escape(prefix)}{stem}\.(tsv|txt){_PACKED}"
            if found := [own for own in files if re.fullmatch(pattern, own.name)]:
                return found[-1], _lines(found[-1])
        raise InputError(f"{path} has {matrix.name}, but no {prefix}{stems[-1]}.tsv. Add it.")

    gene_file, features = companion("genes", "features")
    cell_file, cells = companion("barcodes")
    values = _read_matrix(matrix, memory)
    if values.shape != (len(cells), len(features)):
        raise InputError(
            f"{matrix} has {values.shape[1]:,} genes in its rows and {values.shape[0]:,} cells in "
            f"its columns, but {gene_file.name} has {len(features):,} lines and {cell_file.name} "
            f"has {len(cells):,}. They must come from one run, and have no header."
        )
    name, width = str(path), min(map(len, features), default=1)
    symbols = [own[min(1, width - 1)] for own in features]
    genes = pd.DataFrame({"gene_ids": [own[0] for own in features]}, symbols)
    if width > 2:
        genes["feature_types"] = [own[2] for own in features]
    barcodes = [own[0].partition(",")[0] for own in cells]
    samples = Annotations(name, len(barcodes), barcodes.__getitem__)
    sides = samples, Annotations.from_frame(name, genes)
    return Screen(name, "10x folder", in_memory(name, values), *sides, seekable=False)


def _lines(path: Path) -> list[list[str]]:
    with reading(path, "its names"):
        lines = csv.reader(Rows(path).lines(), delimiter="\t")
        return [cells for cells in lines if any(cells)]


def _read_matrix(path: Path, memory: int | None) -> Any:
    """Cells x genes, in single precision as in scanpy."""
    with reading(path, "the matrix"):
        with unpacked(path) as lines:
            sizes = next(own.split() for own in lines if own.strip() and not own.startswith(b"%"))
        stored = int(sizes[2]) if len(sizes) > 2 else int(sizes[0]) * int(sizes[1])
        require_memory(
            _PARSER_BYTES + stored * _BYTES_PER_PARSED_VALUE,
            memory,
            task=f"Reading {path}",
            advice="pass Cell Ranger's h5 file, which is streamed",
        )
        from scipy.io import mmread
        from scipy.sparse import csr_matrix

        with unpacked(path) as stream:
            return csr_matrix(mmread(stream).T.astype(np.float32))
