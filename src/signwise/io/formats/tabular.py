"""Matrices saved as tables (CSV, TSV, xlsx, Parquet), with samples or genes in the rows."""

import logging
import re
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing
from signwise.io.formats.counters import position_titles
from signwise.io.grids import read_grid
from signwise.io.labels import name_key
from signwise.io.matrix import DenseMatrix, Matrix
from signwise.io.numbers import is_numeric
from signwise.io.rows import Rows
from signwise.io.screen import Annotations, ColumnReader, NotAMatrix, ReadOptions, Screen
from signwise.io.tables import split_header

logger = logging.getLogger(__name__)

_ID_TITLE = re.compile(r"|id|index|sample|well|cell|barcode|.*_id|unnamed:_0|__index_level_0__")
_DESIGN_TITLE = re.compile(
    r"(dose|conc|concentration|time|timepoint|hours|day|plate|well|row|col|column|rep|replicate"
    r"|batch|lane|donor|depth)(_.*)?"
)
# What is left of a counter's own columns once the others have been cut from its table.
_GENE_NUMBERS = {"length", "gene_length", "effective_length", "entrez", "entrezid", "entrez_id"}
_ADVICE = "Mend those cells, or name a column of annotations with --annotation."


def from_rows(rows: Rows, options: ReadOptions) -> Screen:
    name = str(rows.path)
    titles, body = split_header(rows, options.named_columns)
    head = list(islice(body, 200 if len(titles) < 2000 else 10))
    first_column = [row.cells[0] for row in head]
    genes_in_rows = _genes_in_rows(name, titles, first_column, options)
    gene_titles = _gene_titles(titles)
    is_text = partial(_is_annotation, options, genes_in_rows, gene_titles)
    if not genes_in_rows and len(titles) > 1 and all(map(_is_measurement, titles[1:])):
        raise InputError(f"{name} has no header. Add a line that names its columns.")
    grid = read_grid(
        rows,
        titles,
        chain(head, body),
        is_text=is_text,
        advice=_ADVICE,
        counts=genes_in_rows and bool(gene_titles),
    )
    table = grid.text
    columns: dict[str, ColumnReader] = {
        column: partial(_part, partial(table.values, column)) for column in table.cells
    }
    ids = table.texts(_id_column(columns, genes_in_rows)) if columns else table.lines
    labels = Annotations(name, len(ids), ids.__getitem__, columns)
    format = "table" if rows.separator else "xlsx"
    return _screen(format, grid.values, labels, grid.titles, genes_in_rows, seekable=False)


def from_parquet(path: Path, options: ReadOptions) -> Screen:
    import pyarrow.parquet
    from pyarrow import types

    name, file = str(path), pyarrow.parquet.ParquetFile(path)
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    fields = sorted(file.schema_arrow, key=lambda field: field.name not in index)
    titles = [field.name for field in fields]

    def read(column: str) -> pd.Series:
        return file.read([column], use_threads=False).column(0).to_pandas()

    first_column = [str(value) for value in read(titles[0])[:200]]
    genes_in_rows = _genes_in_rows(name, titles, first_column, options)
    numeric, columns, gene_titles = [], {}, _gene_titles(titles)
    for i, field in enumerate(fields):
        holds_numbers = types.is_floating(field.type) or types.is_integer(field.type)
        is_text = field.name in index or _is_annotation(
            options, genes_in_rows, gene_titles, i, field.name
        )
        if options.value_columns is not None:
            is_text = field.name not in options.value_columns
        if holds_numbers and not is_text:
            numeric.append(field.name)
        else:
            columns[field.name] = partial(_part, partial(read, field.name))
    if not numeric:
        raise NotAMatrix(f"{name} has no columns of numbers. Pass the table of values.")
    length = file.metadata.num_rows
    numbered: ColumnReader = np.arange(1, length + 1).__getitem__
    ids = columns[_id_column(columns, genes_in_rows)] if columns else numbered
    labels = Annotations(name, length, ids, dict(columns))
    return _screen("Parquet", _ParquetColumns(file, numeric), labels, numeric, genes_in_rows)


def for_reopening(options: ReadOptions, matrix: Matrix | None) -> ReadOptions:
    """Options under which a worker, which has no sample sheet, reads this same matrix."""
    options = replace(options, metadata=None)
    if isinstance(matrix, DenseMatrix) and isinstance(matrix.values, _ParquetColumns):
        genes_in = "columns" if matrix.samples_in_rows else "rows"
        return replace(options, genes_in=genes_in, value_columns=frozenset(matrix.values.names))
    return options


class _ParquetColumns:
    dtype = np.dtype(np.float64)

    def __init__(self, file: Any, names: list[str]) -> None:
        self._file, self.names, self._lock = file, names, threading.Lock()
        self.shape = (file.metadata.num_rows, len(names))
        # One row more than there are, so that slabs always run along the columns.
        self.chunks = (self.shape[0] + 1, 1)

    def __getitem__(self, where: tuple[slice, slice]) -> np.ndarray:
        with self._lock:
            table = self._file.read(self.names[where[1]], use_threads=False)
        return np.array([column.to_numpy() for column in table.columns], np.float64).T


def _part(read_whole: Callable[[], pd.Series], part: slice) -> pd.Series:
    return read_whole().iloc[part]


def _is_measurement(title: str) -> bool:
    return is_numeric(title) and "." in title


def _gene_titles(titles: Sequence[str]) -> set[str]:
    """The columns that describe the genes, if this is featureCounts' or MAGeCK's header."""
    if [name_key(title) for title in titles[:2]] == ["sgrna", "gene"]:
        return set(titles[:2])
    if positions := position_titles(titles):
        return positions | {title for title in titles if name_key(title) in ("geneid", "gene_id")}
    return set()


def _id_column(columns: Collection[str], genes_in_rows: bool) -> str:
    """The first column of text, unless it only says where a gene lies."""
    positions = position_titles([*columns]) if genes_in_rows else set()
    return min(columns, key=positions.__contains__)


def _genes_in_rows(
    name: str, titles: Sequence[str], first_column: Sequence[str], options: ReadOptions
) -> bool:
    if options.genes_in:
        return options.genes_in == "rows"
    # A table of cells can have their guide's name or position too, but also has their design.
    own, named = _gene_titles(titles), {*map(name_key, options.named_columns)}
    if own and not named.intersection(map(name_key, [*own, *titles[1:]])):
        return True
    if (sheet := options.metadata) is None:
        return False
    # Other spellings count only if needed, for they could make genes look like a sheet's labels.
    for exactly in (True, False):
        across = sheet.count_known(titles, exactly=exactly) / len(titles)
        down = sheet.count_known(first_column, exactly=exactly) / max(1, len(first_column))
        if max(across, down) > 0.5:
            break
    if min(across, down) > 0.5:
        raise InputError(
            f"{name}: both its header and its first column match the sample ids. Say which holds "
            "the genes, with --genes-in rows or --genes-in columns."
        )
    if across == down == 0:
        # Annotations of the genes come first, so the samples are at the end.
        last = titles[1:][-3:]
        fix = "Use the same sample ids in both"
        if len(last) > 1 and all(map(is_numeric, last)):
            fix = "If it has no header, add a line that names its samples"
        raise InputError(
            f"{name}: neither its header ({listing(last)}) nor its first column "
            f"({listing(first_column[:3])}) matches the ids in {sheet.examples()}. {fix}."
        )
    return across > down


def _is_annotation(
    options: ReadOptions, genes_in_rows: bool, gene_titles: set[str], at: int, title: str
) -> bool | None:
    key = name_key(title)
    if at == 0 and not genes_in_rows and _ID_TITLE.fullmatch(key):
        return True
    if genes_in_rows and title in gene_titles:
        return True
    # Gene ids may be numbers, so the first column holds them unless it is a sample's.
    holds_ids = at == 0 and not (key and any(name_key(own) == "geneid" for own in gene_titles))
    if (
        genes_in_rows
        and (holds_ids or key in _GENE_NUMBERS)
        and not (options.metadata and options.metadata.count_known([title]))
    ):
        return True
    # 'Metadata_' is the convention of image-based and protein profiling.
    named = key.startswith("metadata_") or key in map(name_key, options.named_columns)
    return named or None


def _screen(
    format: str,
    values: Any,
    labels: Annotations,
    titles: list[str],
    genes_in_rows: bool,
    seekable: bool = True,
) -> Screen:
    name = labels.name
    across = Annotations(name, len(titles), titles.__getitem__)
    samples, genes = (across, labels) if genes_in_rows else (labels, across)
    suspects = [title for title in titles if _DESIGN_TITLE.fullmatch(name_key(title))]
    if suspects and not genes_in_rows and len(suspects) < len(titles) / 2:
        logger.warning(
            f"{name}: {listing(suspects)} read among its {counted(len(titles), 'gene')}. Name "
            "each column of numbers that is not a gene with --annotation."
        )
    matrix = DenseMatrix(name, values, samples_in_rows=not genes_in_rows)
    format += f", {'genes' if genes_in_rows else 'samples'} in rows"
    return Screen(name, format, matrix, samples, genes, seekable=seekable)
