"""TSV in which a row is one line, and no label can run as a spreadsheet's formula."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, is_number

_ROWS_AT_ONCE = 200_000
_ESCAPES = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r"})


def read_back(text: str) -> str:
    """What a reader of the TSV gets for this label."""
    text = text.translate(_ESCAPES)
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not is_number(text)
    return "'" + text if runs else text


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
