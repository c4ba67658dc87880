"""The rows of a text file or workbook as trimmed text, however it was encoded and separated."""

import codecs
import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from signwise.io.failures import reading, require_file
from signwise.io.labels import as_text, with_index
from signwise.io.packing import is_parquet, is_zip, unpacked
from signwise.runtime.messages import InputError, warn

LONGEST_LINE = 2**26
LONGEST_CELL = 2**22
_SAMPLED_LINES = 60
# How other files start, and what to do with one.
_NO_TABLES = {
    rb"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password. Save it as .xlsx or CSV.",
    rb".{257}ustar[ \0]": "is a tar archive. Unpack it, and pass the file or folder inside.",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF": "holds HDF5. As a matrix, it must be a plain file: "
    "unpack it first. As a table, save it as CSV.",
    rb"(RDX\d\n)?X\n\0\0\0": "is an R object. From R, save it as h5ad, or a table as CSV.",
    rb"ARROW1\0": "is a Feather file. Save it as Parquet.",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,]\d{3})+")
# How a workbook stores a carriage return, and whatever else XML would lose.
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Rows:
    """Iterates over the rows that hold anything. `separator` is None unless the file is text."""

    def __init__(self, path: Path, *, spaces: bool = True) -> None:
        require_file(path)
        self.path = path
        self.separator: str | None = None
        # The cells like 2.531 that a workbook has so far given as text, and not as numbers.
        self.grouped_texts: set[str] = set()
        self._told_of_sheets = False
        # A pipe, as from the shell's <(...), can be read only once.
        with reading(path, "it"):
            self._piped = None if path.is_file() or path.is_dir() else path.read_bytes()
        with reading(path, "it as a table"), self._open() as stream:
            self.start = stream.read(4096)
            for magic, verdict in _NO_TABLES.items():
                if re.match(magic, self.start, re.DOTALL):
                    raise InputError(f"{path} {verdict}")
            self.is_parquet = is_parquet(self.start)
            if not (self.is_parquet or is_zip(self.start)):
                self._encoding = self._find_encoding()
                self.separator = _find_separator(list(islice(self.lines(), _SAMPLED_LINES)), spaces)

    def __iter__(self) -> Iterator[Row]:
        if self.separator is not None:
            rows = self._split()
        else:
            rows = self._parquet() if self.is_parquet else self._workbook()
        with reading(self.path, "it as a table"):
            yield from _trimmed(rows)

    def worksheets(self, most: int | None = None) -> dict[str, list[Row]]:
        """The rows of every worksheet, by its name. Any other file is one worksheet, called ''.

        With `most`, only so many rows of each. Without, a merged cell's value fills its range.
        """
        if not is_zip(self.start):
            return {"": list(islice(self, most))}
        with reading(self.path, "it as a table"), self.seekable() as stream:
            found = {}
            for sheet in _filled_worksheets(stream, read_only=most is not None):
                for merged in list(sheet.merged_cells.ranges) if most is None else ():
                    value = sheet.cell(merged.min_row, merged.min_col).value
                    sheet.unmerge_cells(merged.coord)
                    for row, column in merged.cells:
                        sheet.cell(row, column, value)
                found[sheet.title] = list(islice(_trimmed(self._worksheet(sheet)), most))
            return found

    def plain_columns(self, first_line: int, width: int) -> list[list[str]] | None:
        """The cells from this line on, by column, many times faster than by row.

        None unless every line has `width` cells between tabs, with nothing to unquote or trim.
        """
        if self.separator != "\t":
            return None
        with reading(self.path, "it as a table"), self._text() as text:
            body = text.read().split("\n", first_line - 1)[-1].rstrip("\n")
        # Anything but tabs, line ends and visible ASCII, less quotes and comments.
        if re.search(r"[^\t\n!$-~]", body):
            return None
        if {line.count("\t") for line in body.split("\n")} != {width - 1}:
            return None
        cells = body.replace("\n", "\t").split("\t")
        return [cells[at::width] for at in range(width)]

    def count_lines(self, most: int) -> int:
        """The lines of the file, without parsing them. The count may stop once it passes `most`.

        A workbook counts as 0, since the size that it records is often wrong.
        """
        with reading(self.path, "it as a table"):
            if self.is_parquet:
                import pyarrow.parquet

                with self.seekable() as stream:
                    return int(pyarrow.parquet.read_metadata(stream).num_rows) + 1
            count = 0
            if self.separator is not None:
                with self._text() as text:
                    while count <= most and (chunk := text.read(2**20)):
                        count += chunk.count("\n")
            return count

    def lines(self) -> Iterator[str]:
        with self._text(newline="") as text:
            while line := text.readline(LONGEST_LINE):
                if len(line) == LONGEST_LINE:
                    raise InputError(
                        f"{self.path} has a line of over {LONGEST_LINE:,} characters. "
                        "Save a matrix this wide as h5ad."
                    )
                # Joined files carry a byte-order mark in the middle; DOS ends with Ctrl-Z.
                yield line.lstrip("\ufeff").rstrip("\x1a")

    def chunks(self, first_line: int, size: int) -> Iterator[str]:
        """The text from this line on, in whole lines that end in \\n, about `size` at a time."""
        with reading(self.path, "it as a table"), self._text() as text:
            for _ in range(first_line - 1):
                text.readline()
            while chunk := text.read(size):
                yield chunk + text.readline(LONGEST_LINE)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The table of a Parquet file."""
        import pyarrow.parquet

        with reading(self.path, "it as a table"), self.seekable() as stream:
            table = pyarrow.parquet.ParquetFile(stream).read()
            return with_index(table.to_pandas(integer_object_nulls=True))

    def seekable(self) -> IO[bytes]:
        """The bytes, for a format that is read by seeking, which a packed file does badly."""
        stream = self._open()
        if isinstance(getattr(stream, "raw", None), io.FileIO):
            return stream
        with stream:
            return io.BytesIO(stream.read())

    def _open(self) -> IO[bytes]:
        return unpacked(self.path, self._piped)

    def _text(self, newline: str | None = None) -> IO[str]:
        return io.TextIOWrapper(self._open(), self._encoding, newline=newline)

    def _find_encoding(self) -> str:
        for mark, encoding in _MARKS.items():
            if self.start.startswith(mark):
                return encoding
        even, odd = self.start[::2].count(0), self.start[1::2].count(0)
        if max(even, odd) > len(self.start) / 4 and min(even, odd) < len(self.start) / 50:
            return "utf-16-le" if odd > even else "utf-16-be"
        if even or odd:
            raise InputError(
                f"{self.path} is a binary file, not a table. Save it as CSV, TSV, xlsx or Parquet."
            )
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            with self._open() as stream:
                while chunk := stream.read(2**20):
                    decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            warn(
                f"{self.path} is not UTF-8, so it is read as Windows-1252. If its labels look "
                "wrong, save it as UTF-8."
            )
            return "cp1252"
        return "utf-8"

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        assert self.separator is not None
        reader = _reader(self.lines(), self.separator, strict=True)
        line = 1
        try:
            for cells in reader:
                if line > 1 or not cells or not cells[0].startswith("sep="):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {line}: a quotation mark is unclosed or misplaced ({error}). "
                "Mend that line."
            ) from error

    def _workbook(self) -> Iterator[tuple[int, list[str]]]:
        with self.seekable() as stream:
            filled = _filled_worksheets(stream, read_only=True)
            if len(filled) > 1 and not self._told_of_sheets:
                self._told_of_sheets = True
                warn(f"{self.path} has several sheets. Only {filled[0].title!r} is read.")
            yield from self._worksheet(filled[0]) if filled else ()

    def _worksheet(self, sheet: Any) -> Iterator[tuple[int, list[str]]]:
        for line, values in enumerate(sheet.values, 1):
            cells = [_unescaped(own) if isinstance(own, str) else own for own in values]
            texts = (cell.strip() for cell in cells if isinstance(cell, str))
            self.grouped_texts.update(filter(_GROUPED.fullmatch, texts))
            yield line, list(map(_cell_text, cells))

    def _parquet(self) -> Iterator[tuple[int, list[str]]]:
        frame = self.frame
        columns = [column.to_numpy() for _, column in frame.items()]
        for line, values in enumerate(chain([frame.columns], zip(*columns, strict=True)), 1):
            yield line, list(map(stored_text, values))


def stored_text(value: Any) -> str:
    """How a value of a Parquet file is spelt."""
    return "" if pd.isna(value) is True else _cell_text(value)


def _trimmed(rows: Iterator[tuple[int, list[str]]]) -> Iterator[Row]:
    for line, raw in rows:
        if any(cells := list(map(str.strip, raw))):
            yield Row(line, cells)


def _filled_worksheets(stream: IO[bytes], *, read_only: bool) -> list[Any]:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(stream, read_only=read_only, data_only=True)
    reader.read_strings = lambda: reader.shared_strings.extend(_shared_strings(reader))
    reader.read()
    sheets = reader.wb.worksheets
    for sheet in sheets if read_only else ():
        # Some writers record a wrong extent, which would cut the sheet short.
        sheet.reset_dimensions()
    return [s for s in sheets if s.sheet_state == "visible" and any(map(any, s.values))]


def _shared_strings(reader: Any) -> Iterator[str]:
    """As they are stored. openpyxl would drop what tells the text '_x000D_' from an escape."""
    from openpyxl.cell.text import Text
    from openpyxl.xml.constants import SHARED_STRINGS
    from openpyxl.xml.functions import iterparse

    if (part := reader.package.find(SHARED_STRINGS)) is not None:
        for _, node in iterparse(reader.archive.open(part.PartName[1:])):
            if node.tag.endswith("}si"):
                yield Text.from_tree(node).content
                node.clear()


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    # Each escape is a unit of UTF-16, so two may make one character.
    text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return "" if value is None else as_text(value)


def _reader(lines: Any, separator: str, *, strict: bool = False) -> Any:
    # featureCounts lists every exon of a gene in one cell, which can pass the module's own limit.
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_separator(lines: list[str], spaces: bool) -> str:
    """The separator that splits the most rows, and the most evenly."""
    lines = [line for line in lines if line.strip()]
    if lines and (declared := lines[0].rstrip("\r\n").strip('"')).startswith("sep="):
        return declared[4:5] or ","
    lines = [line for line in lines if not line.startswith("#")] or lines
    for candidates in ("\t;,", "|", " " * spaces):
        shares = {}
        for separator in candidates:
            try:
                widths = [len(cells) for cells in _reader(lines, separator)]
            except csv.Error:
                continue
            split = [width for width in widths if width > 1]
            even = max(Counter(split).values(), default=0)
            # Spaces also stand inside names, so they must split nearly every row alike.
            if len(split) > len(widths) / 2 and (separator != " " or even >= 0.75 * len(widths)):
                shares[separator] = (len(split) + even) / len(widths)
        if shares:
            return max(shares, key=shares.__getitem__)
    return "\t"
