"""TSV in which a row is one line, and no label can run as a spreadsheet's formula."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, is_number

_ROWS_AT_ONCE = 200_000
_ESCAPES = {"\t": "t", "\n": "n", "\r": "r", "\\": "\\"}
_MEANINGS = {letter: character for character, letter in _ESCAPES.items()}
# A backslash is doubled only where it would start an escape, so most SMILES stay as they are.
_TO_ESCAPE = re.compile(r"[\t\n\r]|\\(?=[\\tnr\t\n\r])")
_ESCAPED = re.compile(r"\\([\\tnr])")


def read_back(text: str) -> str:
    """What a reader of the TSV gets for this label. `restored` is the inverse."""
    text = _TO_ESCAPE.sub(lambda found: "\\" + _ESCAPES[found[0]], text)
    return "'" + text if _needs_quote(text) else text


def as_written(labels: Iterable[str]) -> dict[str, str]:
    """These labels by their cells, in today's files and in those that did not yet double a \\."""
    names = list(labels)
    breaks = str.maketrans({own: "\\" + _ESCAPES[own] for own in "\t\n\r"})
    earlier = {name.translate(breaks): name for name in names}
    quoted = {"'" + cell: name for cell, name in earlier.items() if _needs_quote(cell)}
    return earlier | quoted | {read_back(name): name for name in names}


def restored(cell: str) -> str:
    """The label that a cell of our TSV files stands for."""
    text = cell[1:] if cell.startswith("'") and _needs_quote(cell) else cell
    return _ESCAPED.sub(lambda found: _MEANINGS[found[1]], text)


def as_meant(cells: Sequence[str], known: Iterable[str]) -> list[str]:
    """The cells of a TSV's column, restored unless they name more `known` labels as they stand."""
    labels = [restored(cell) if "\\" in cell or "'" in cell else cell for cell in cells]
    if labels == list(cells):
        return labels
    names = {name.strip() for name in known}
    as_they_stand = len(names.intersection(cells))
    as_restored = len(names.intersection(map(str.strip, labels)))
    return labels if as_restored >= max(1, as_they_stand) else list(cells)


def _needs_quote(text: str) -> bool:
    """Whether this would run as a formula, or is such a text with quotes of its own before it."""
    text = text.lstrip("'")
    return text.lstrip().startswith(("=", "+", "-", "@")) and not is_number(text)


def safe_cell(text: str) -> str:
    text = read_back(text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def safe_file_name(label: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", label, flags=re.ASCII)[:100] or "_"


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as stream:
        write_tsv_parts([table], stream)


def write_tsv_parts(parts: Iterable[pd.DataFrame], stream: Any) -> None:
    """Write tables with the same columns as one, to a binary stream."""
    for i, table in enumerate(parts):
        if i == 0:
            stream.write("\t".join(map(safe_cell, table.columns)).encode() + b"\n")
        _write_rows(table, stream)


def _write_rows(table: pd.DataFrame, stream: Any) -> None:
    """Formats with Arrow, since pandas takes several seconds for a million rows."""
    import pyarrow as arrow
    import pyarrow.compute as compute

    def prepared(column: pd.Series) -> Any:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
            return arrow.array(column)
        labels = as_labels(column)
        texts = arrow.array([safe_cell(text) for text in labels.categories], arrow.string())
        return arrow.DictionaryArray.from_arrays(labels.codes, texts, mask=labels.codes < 0)

    columns = [prepared(column) for _, column in table.items()]
    for start in range(0, len(table), _ROWS_AT_ONCE):
        cells = [column.slice(start, _ROWS_AT_ONCE).cast(arrow.string()) for column in columns]
        lines = compute.binary_join_element_wise(*cells, "\t", null_handling="replace")
        joined = compute.binary_join(arrow.ListArray.from_arrays([0, len(lines)], lines), "\n")
        stream.write(joined[0].as_buffer())
        stream.write(b"\n")
