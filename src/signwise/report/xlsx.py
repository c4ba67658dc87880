"""Tables as a workbook in which text stays text: never a formula, a number or a date.

openpyxl lays out the sheets. Their rows are formatted with Arrow and put in afterwards, since
openpyxl would take minutes for a full sheet.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.compute as compute
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from signwise.io.labels import as_labels
from signwise.runtime.messages import shorten

MOST_ROWS = 1_048_576
# The key in a table's `attrs` of a sentence to put under its last row.
FOOTNOTE = "footnote"
_LONGEST_TEXT = 32_767
_WIDEST_COLUMN, _WIDEST_PROSE = 40, 110
_ROWS_AT_ONCE = 100_000
_EMPTY = "<c/>"
# What XML cannot hold, and text that Excel would read as the escape for such a character.
_UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_sheets(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """One sheet for each table, under a frozen header. The last one is prose, and is wrapped."""
    book = Workbook()
    book.remove(book.active)
    parts = {}
    for number, (name, table) in enumerate(tables.items(), 1):
        styles = _lay_out(book.create_sheet(name), table, prose=number == len(tables))
        parts[f"xl/worksheets/sheet{number}.xml"] = table, *styles
    book.save(frame := io.BytesIO())
    with (
        zipfile.ZipFile(frame) as empty,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as filled,
    ):
        for name in empty.namelist():
            with filled.open(name, "w") as part:
                if name not in parts:
                    part.write(empty.read(name))
                    continue
                before, _, after = re.split(rb"</?sheetData>", empty.read(name))
                part.write(before + b"<sheetData>")
                for rows in _rows(*parts[name]):
                    part.write(rows)
                part.write(b"</sheetData>" + after)


def _lay_out(sheet: Any, table: pd.DataFrame, *, prose: bool) -> tuple[int, int]:
    """Set widths and filters, and return the numbers of the styles of titles and of text."""
    for i, (title, column) in enumerate(table.head(200).items(), 1):
        texts = [] if pd.api.types.is_numeric_dtype(column) else column.dropna()
        widest = max([len(title) + 2, 9, *(len(str(text)) for text in texts)]) + 2
        width = min(widest, _WIDEST_PROSE if prose else _WIDEST_COLUMN)
        sheet.column_dimensions[get_column_letter(i)].width = width
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    # These two cells also give the sheet its stated extent.
    title = sheet.cell(1, 1, "")
    text = sheet.cell(len(table) + 1 + (FOOTNOTE in table.attrs), table.shape[1], "")
    title.font = Font(name="Calibri", size=11, bold=True)
    if prose:
        text.alignment = Alignment(wrap_text=True, vertical="top")
    else:
        text.number_format = "@"
    return title.style_id, text.style_id


def _rows(table: pd.DataFrame, title_style: int, text_style: int) -> Iterator[Any]:
    yield f'<row r="1">{"".join(_text(title, title_style) for title in table)}</row>'.encode()
    columns = [_cells(column, text_style) for _, column in table.items()]
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = slice(start, min(start + _ROWS_AT_ONCE, len(table)))
        numbers = arrow.array(np.arange(part.start, part.stop) + 2).cast(arrow.string())
        cells = [column(part) for column in columns]
        rows = compute.binary_join_element_wise('<row r="', numbers, '">', *cells, "</row>", "")
        joined = compute.binary_join(arrow.ListArray.from_arrays([0, len(rows)], rows), "")
        yield joined[0].as_buffer()
    if FOOTNOTE in table.attrs:
        footnote = _text(table.attrs[FOOTNOTE], title_style)
        yield f'<row r="{len(table) + 2}">{footnote}</row>'.encode()


def _cells(column: pd.Series, style: int) -> Callable[[slice], Any]:
    """A function that formats some of the column's rows."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return lambda part: _numbers(column.to_numpy()[part])
    labels = as_labels(column)
    texts = arrow.array([_EMPTY, *(_text(text, style) for text in labels.categories)])
    return lambda part: texts.take(labels.codes[part].astype(np.int64) + 1)


def _numbers(values: np.ndarray) -> Any:
    boolean = values.dtype.kind == "b"
    numbers = arrow.array(values.view(np.int8) if boolean else values, mask=~np.isfinite(values))
    opening = '<c t="b"><v>' if boolean else "<c><v>"
    cells = compute.binary_join_element_wise(opening, numbers.cast(arrow.string()), "</v></c>", "")
    return cells.fill_null(_EMPTY)


def _text(text: str, style: int) -> str:
    text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", shorten(text, _LONGEST_TEXT))
    return f'<c t="inlineStr" s="{style}"><is><t xml:space="preserve">{escape(text)}</t></is></c>'
