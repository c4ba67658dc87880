"""The Connectivity Map's formats: GCT 1.2 and 1.3 (text), and GCTX (HDF5)."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, as_text, made_unique, relabel
from signwise.io.screens.matrix import DenseMatrix
from signwise.io.screens.screen import Annotations, ColumnReader, Screen
from signwise.io.text.column_types import typed, warn_about_spellings
from signwise.io.text.number_tables import NumberRows, RowFile
from signwise.io.text.numbers import MISSING, decimal_mark
from signwise.io.text.row_reader import Row, Rows
from signwise.runtime.messages import InputError, shorten

_PLACEHOLDER = -666


def from_gct(source: Rows, scratch: Path | None = None) -> Screen:
    name, rows = str(source.path), _tabbed(source)
    version, n_genes, n_samples, n_gene_fields, n_sample_fields = _sizes(name, rows)
    titles = next(rows, Row(3, [])).cells
    while titles and not titles[-1]:
        titles.pop()
    first = 1 + n_gene_fields
    if len(titles) != first + n_samples:
        raise InputError(
            f"{name}: its header declares {n_samples:,} samples and {n_gene_fields} gene "
            f"annotations, but the line of names has {len(titles):,} cells, not "
            f"{first + n_samples:,}. Correct line 2."
        )
    sample_fields = list(islice(rows, n_sample_fields))
    numbers = NumberRows(name, titles, range(first, len(titles)), ".", "Mend those lines.")
    values, gene_rows, found = RowFile(n_samples, scratch), [], len(sample_fields)
    reaches_placeholder = False
    for row in rows:
        if found == len(sample_fields):
            numbers.mark = decimal_mark(row.cells[first:], None) or "."
        found += 1
        if (parsed := numbers.parse(row)) is not None:
            values.append(parsed)
            gene_rows.append(row.cells[:first])
            reaches_placeholder |= bool(((parsed < -100) & (parsed != _PLACEHOLDER)).any())
    if found != n_genes + n_sample_fields:
        raise InputError(
            f"{name}: its header declares {n_genes:,} genes and {n_sample_fields} rows of sample "
            f"annotations, {n_genes + n_sample_fields:,} rows in all, but the file has {found:,}. "
            "Correct line 2, or download the file again."
        )
    numbers.raise_faults()
    samples = _annotations(
        name,
        titles[first:],
        [row.cells[0] for row in sample_fields],
        [(row.cells + [""] * len(titles))[first : len(titles)] for row in sample_fields],
    )
    ids, *gene_fields = (list(column) for column in zip(*gene_rows, strict=True))
    genes = _annotations(name, ids, titles[1:first], gene_fields)
    # Old microarray files in version 1.2 hold -666 as a measurement among others like it.
    placeholders = () if version == "1.2" and reaches_placeholder else (_PLACEHOLDER,)
    matrix = DenseMatrix(name, values, samples_in_rows=False, placeholders=placeholders)
    return Screen(name, f"GCT {version}", matrix, samples, genes, seekable=False)


def from_gctx(name: str, file: Any) -> Screen:
    def side(group: Any) -> Annotations:
        columns: dict[str, ColumnReader] = {
            field: _gctx_field(name, field, group[field]) for field in group if field != "id"
        }
        ids = group["id"]
        return Annotations(name, len(ids), lambda part: _gctx_texts(ids[part]), columns)

    matrix = DenseMatrix(name, file["0/DATA/0/matrix"], placeholders=(_PLACEHOLDER,))
    return Screen(name, "GCTX", matrix, side(file["0/META/COL"]), side(file["0/META/ROW"]))


def _tabbed(source: Rows) -> Iterator[Row]:
    """GCT has no quoting, though a spreadsheet may have wrapped some cells in quotes."""
    for line, text in enumerate(source.lines(), 1):
        cells = [cell.strip() for cell in text.split("\t")]
        if '"' in text:
            cells = [c[1:-1].replace('""', '"') if c[:1] == '"' == c[1:][-1:] else c for c in cells]
        if any(cells):
            yield Row(line, cells)


def _sizes(name: str, rows: Iterator[Row]) -> tuple[str, int, int, int, int]:
    version = next(rows).cells[0].removeprefix("#")
    if version not in ("1.2", "1.3"):
        raise InputError(f"{name} is GCT version {shorten(version)!r}. Save it as 1.2 or 1.3.")
    words = " ".join(next(rows, Row(2, [])).cells).split()
    sizes = [int(word) for word in words if word.isdecimal() and len(word) < 12]
    if len(sizes) != len(words) or len(sizes) not in (2, 4) or 0 in sizes[:2]:
        raise InputError(
            f"{name}: line 2 must give the numbers of genes and samples, and holds "
            f"{shorten(' '.join(words))!r}. Correct it."
        )
    genes, samples, gene_fields, sample_fields = [*sizes, int(version == "1.2"), 0][:4]
    return version, genes, samples, gene_fields, sample_fields


def _annotations(name: str, ids: list[str], fields: list[str], columns: list[Any]) -> Annotations:
    fields = [field or f"annotation {i}" for i, field in enumerate(fields, 1)]
    readers: dict[str, ColumnReader] = {
        field: _field(name, field, partial(np.array, column, object))
        for field, column in zip(made_unique(fields), columns, strict=True)
    }
    return Annotations(name, len(ids), ids.__getitem__, readers)


def _field(name: str, title: str, read_texts: Callable[[], np.ndarray]) -> ColumnReader:
    @cache
    def whole() -> pd.Series:
        labels = as_labels(read_texts())
        # 'NA' may be a name; the lower-case 'na' and 'nan' are these formats' own fillers.
        named = [None if text in MISSING - {"none"} else text for text in labels.categories]
        labels = relabel(labels.codes, named)
        warn_about_spellings(name, title, labels, ".")
        return typed(labels, ".", title)

    return lambda part: whole().iloc[part]


def _gctx_field(name: str, title: str, dataset: Any) -> ColumnReader:
    def numbers(part: slice) -> pd.Series:
        values = np.ravel(dataset[...])[part]
        return pd.Series(values).mask(values == _PLACEHOLDER)

    if isinstance(getattr(dataset, "dtype", None), np.dtype) and dataset.dtype.kind in "OS":
        return _field(name, title, lambda: np.array(_gctx_texts(dataset[...]), object))
    return numbers


def _gctx_texts(values: np.ndarray) -> list[str]:
    return [as_text(value).strip() for value in np.ravel(values)]
