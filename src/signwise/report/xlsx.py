"""Tables as a workbook in which text stays text: never a formula, a number or a date.

openpyxl lays out the sheets. Their rows are formatted with Arrow and put in afterwards, since
openpyxl would take minutes for a full sheet.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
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

from signwise.io.text.escaping import arrow_parts, joined_rows
from signwise.runtime.messages import shorten

MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
# Of a sheet's XML, which Excel reads whole. A plain zip file could hold no more than 2 GiB of it.
MOST_BYTES = 500_000_000
# The key in a table's `attrs` of a sentence to put under its last row.
FOOTNOTE = "footnote"
_LONGEST_TEXT = 32_767
_WIDEST_COLUMN, _WIDEST_PROSE = 40, 110
# A cell is written as '<c r="B2"' and then the rest. R's openxlsx needs that optional address.
_EMPTY = "/>"
# What XML cannot hold, and text that Excel would read as the escape for such a character.
_NOT_XML = "\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff"
_UNWRITABLE = re.compile(f"[{_NOT_XML}]|_(?=x[0-9A-Fa-f]{{4}}[_{_NOT_XML}])")
_PLAIN = re.compile(r"(?!.*_x)\w[\w .,;:|()+-]*(?<! )")


def rows_that_fit(table: pd.DataFrame) -> int:
    """How many of the first rows one sheet can hold."""
    rows, room = 0, MOST_BYTES
    for columns in arrow_parts(table.head(MOST_ROWS - 1), partial(_text, style=0), "biuf"):
        last = rows + len(columns[0]) + 1
        addresses = len(columns) * len(f'<c r="{get_column_letter(len(columns))}{last}"')
        sizes = np.full(len(columns[0]), len(f'<row r="{last}"></row>') + addresses)
        for column in columns:
            if isinstance(column, arrow.DictionaryArray):
                sizes += compute.binary_length(column.dictionary).take(column.indices).to_numpy()
            else:  # A number takes about a character for every three bits.
                sizes += len(' t="b"><v></v></c>') + column.type.bit_width // 3
        rows += int((sizes.cumsum() <= room).sum())
        if (room := room - int(sizes.sum())) < 0:
            break
    return rows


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
    if table.shape[1] > _MOST_COLUMNS:
        raise ValueError(f"a sheet cannot hold {table.shape[1]:,} columns")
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
    yield _addressed(1, 1, [_text(title, title_style) for title in table])
    row = 2
    for columns in arrow_parts(table, partial(_text, style=text_style), "biuf"):
        yield _addressed(row, len(columns[0]), list(map(_cells, columns)))
        row += len(columns[0])
    if FOOTNOTE in table.attrs:
        yield _addressed(row, 1, [_text(table.attrs[FOOTNOTE], title_style)])


def _addressed(first: int, count: int, columns: list[Any]) -> Any:
    """The bytes of `count` rows from the row `first` on, given the rest of each cell."""
    numbers = arrow.array(np.arange(first, first + count)).cast(arrow.string())
    parts = ['<row r="', numbers, '">']
    for i, cells in enumerate(columns, 1):
        parts += [f'<c r="{get_column_letter(i)}', numbers, '"', cells]
    return joined_rows([*parts, "</row>"], "")


def _cells(column: Any) -> Any:
    if isinstance(column, arrow.DictionaryArray):
        return column.dictionary_decode()
    opening = "><v>"
    if column.type == arrow.bool_():
        opening, column = ' t="b"><v>', column.cast(arrow.int8())
    cells = compute.binary_join_element_wise(opening, column.cast(arrow.string()), "</v></c>", "")
    return compute.if_else(compute.is_finite(column).fill_null(False), cells, _EMPTY)


def _text(text: str, style: int) -> str:
    if not text:
        return _EMPTY
    if not _PLAIN.fullmatch(text := shorten(text, _LONGEST_TEXT)):
        text = escape(_UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    # openxlsx takes this attribute for a part of the text, so it stands only where it must.
    space = ' xml:space="preserve"' if text != text.strip() else ""
    return f' t="inlineStr" s="{style}"><is><t{space}>{text}</t></is></c>'
