"""Tables that are mostly numbers: matrices in text or xlsx, and users' vectors."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import IO

import numpy as np

from signwise.io.failures import ScratchError
from signwise.io.text.chunk_splitter import Body, Chunk, Unclean, clean_chunks
from signwise.io.text.label_tables import (
    Table,
    collect,
    collect_chunks,
    collect_parquet,
    usual_mark,
)
from signwise.io.text.lazy_columns import parquet_columns
from signwise.io.text.numbers import (
    MISSING,
    PLACEHOLDERS,
    UNDETECTED,
    Thousands,
    decimal_mark,
    is_numeric,
    parse_number,
    plain_numbers,
    proven_mark,
)
from signwise.io.text.row_reader import Row, Rows
from signwise.runtime.messages import InputError, shorten, warn

_SAMPLED_CELLS = 200_000
_MOST_FAULTS = 20
_KEPT_BYTES = 2**24
_FILLERS = MISSING | PLACEHOLDERS | UNDETECTED


class NotAMatrix(InputError):
    """A table without numbers, which can still serve as annotations."""


class RowFile:
    """Rows of float64 that move to an unnamed scratch file once they pass a few megabytes."""

    dtype = np.dtype(np.float64)

    def __init__(self, width: int, scratch: Path | None = None) -> None:
        self.shape, self._scratch = (0, width), scratch
        folder = str(scratch) if scratch else None
        self._file = tempfile.SpooledTemporaryFile(_KEPT_BYTES, dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, _discard, self._file)

    def append(self, row: np.ndarray) -> None:
        """Add one row, or a matrix of them."""
        try:
            self._file.write(row.tobytes())
        except OSError as error:
            raise self._naming_folder(error) from error
        self.shape = (self.shape[0] + (len(row) if row.ndim == 2 else 1), self.shape[1])

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[0])
        lines = np.empty((stop - start, self.shape[1]))
        try:
            with self._lock:
                self._file.seek(start * self.shape[1] * 8)
                self._file.readinto(lines.reshape(-1).view(np.uint8).data)
        except OSError as error:
            raise self._naming_folder(error) from error
        return lines

    def _naming_folder(self, error: OSError) -> OSError:
        advice = (
            f"{error.strerror}. A matrix of text needs a temporary file of 8 bytes a value: choose "
            "another folder with zscore's --scratch, or with TMPDIR"
        )
        return ScratchError(error.errno, advice, str(self._scratch or tempfile.gettempdir()))


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # Closing tries again to write what the disk had no room for.
        file.close()


@dataclass
class Grid:
    text: Table
    titles: list[str]
    values: RowFile


def read_grid(
    rows: Rows,
    titles: list[str],
    body: Iterator[Row],
    *,
    is_text: Callable[[int, str], bool | None],
    advice: str,
    counts: bool = False,
    treated_as_counts: bool = False,
    scratch: Path | None = None,
) -> Grid:
    """Split a table into its text and its numbers.

    `is_text(position, title)` settles a column, or returns None to let its first values decide.
    With `counts`, the numbers are expected to be whole, so 1.500 beside 77 is 1500.
    `treated_as_counts` says that the command takes them for counts, which may be fractional.
    The numbers of a large table are kept in the folder `scratch`.
    """
    body = body if isinstance(body, Body) else Body(body, in_file=False)
    head = body.peek(min(500, max(10, _SAMPLED_CELLS // len(titles))))
    if not head:
        raise InputError(f"{rows.path} has no rows below its header. Export it again.")
    attributes = range(0) if any(titles[:2]) else htseq_attributes(rows)
    text_at: list[int] = []
    number_at: list[int] = []
    for i, title in enumerate(titles):
        cells = [row.cells[i] for row in head if i < len(row.cells)]
        present = [cell for cell in cells if cell.lower() not in _FILLERS]
        if not title and not any(cells):
            continue
        text = i in attributes or is_text(i, title)
        if text is None:
            text = sum(map(is_numeric, present)) < len(present) / 2
        (text_at if text else number_at).append(i)
    if not number_at:
        raise NotAMatrix(f"{rows.path} has no columns of numbers. Pass the table of values.")
    sample = {row.cells[i] for row in head for i in number_at if i < len(row.cells)}
    usual = _mark_beside_thousands(rows, sample, counts, treated_as_counts)
    mark = decimal_mark(sample, usual or usual_mark(rows, iter(sample)))
    if mark is None:
        doubtful = next(cell for cell in sorted(sample) if "," in cell and is_numeric(cell))
        raise InputError(
            f"{rows.path}: the comma in {doubtful!r} could mark decimals or thousands. Save the "
            "numbers with decimal points and without grouping."
        )
    numbers = NumberRows(str(rows.path), titles, number_at, mark, advice)
    # Between commas, a point is a decimal point.
    is_watched = rows.separator != "," and not (usual or rows.is_parquet)
    text_titles = [titles[i] for i in text_at]

    def read(first: Row | None) -> Grid:
        """All at once from the row `first`, which may raise `Unclean`, or else row by row."""
        values = RowFile(len(number_at), scratch)
        thousands = Thousands(numbers.mark) if is_watched else None
        if first is None:
            text_rows = _by_row(rows, body, text_at, numbers, values, thousands)
            text = collect(rows, text_titles, text_rows)
        elif rows.is_parquet:
            columns = parquet_columns(rows, first, body.header)
            values.append(np.array([columns[i].as_spelt() for i in number_at]).T)
            text = collect_parquet(rows, text_titles, first, [columns[i] for i in text_at])
        else:
            chunks = _by_chunk(clean_chunks(rows, first, body.header), numbers, values, thousands)
            text = collect_chunks(rows, text_titles, chunks, text_at)
        if thousands and thousands.is_open and _is_written(rows, [thousands.example]):
            _doubt_decimals(rows, thousands, counts or treated_as_counts)
        return Grid(text, [titles[i] or f"column {i + 1}" for i in number_at], values)

    with suppress(Unclean):
        return read(body.first_of_many(rows, titles))
    return read(None)


def htseq_attributes(rows: Rows) -> range:
    """The positions of HTSeq's untitled attributes, such as chromosomes, which may be numbers."""
    closing = next((row.cells for row in rows if row.cells[0] == "__no_feature"), [])
    return range(1, next((at for at, cell in enumerate(closing) if at and cell), 1))


def _by_row(
    rows: Rows,
    body: Body,
    text_at: list[int],
    numbers: "NumberRows",
    values: RowFile,
    thousands: Thousands | None,
) -> Iterator[Row]:
    """Add the numbers to `values`, show them to `thousands`, and yield the text."""
    for row in body:
        # Only a workbook leaves out the empty cells that end a row.
        if rows.separator is None:
            row.cells.extend([""] * (len(numbers.titles) - len(row.cells)))
        if (parsed := numbers.parse(row)) is not None:
            values.append(parsed)
            if thousands and thousands.is_possible:
                numbers.watch(row, parsed, thousands)
            # A line may end before a last column of notes that has no title.
            yield Row(row.line, [row.cells[i] if i < len(row.cells) else "" for i in text_at])
    numbers.raise_faults()


def _by_chunk(
    chunks: Iterator[Chunk], numbers: "NumberRows", values: RowFile, thousands: Thousands | None
) -> Iterator[Chunk]:
    """`_by_row` for clean text, whose chunks are passed on whole. Raises `Unclean`."""
    number_at = np.array(numbers.positions)
    for chunk in chunks:
        cells = chunk.by_row(number_at)
        if (parsed := plain_numbers(cells, numbers.mark)) is None:
            raise Unclean
        values.append(parsed.reshape(len(chunk.lines), -1))
        if thousands and thousands.is_possible:
            distinct = cells.unique().to_pylist()
            # Whether `watch` sees a number such as 0012 depends on the rest of its row.
            if any(len(cell) > 3 and cell.isdecimal() and cell[0] == "0" for cell in distinct):
                raise Unclean
            thousands.add(distinct)
        yield chunk


def _is_written(rows: Rows, cells: Iterable[str | None]) -> bool:
    """Whether a mark in these cells was written as text. That of a stored number is decimal."""
    return bool(rows.separator) or not rows.grouped_texts.isdisjoint(cells)


def _mark_beside_thousands(
    rows: Rows, cells: set[str], counts: bool, treated_as_counts: bool
) -> str | None:
    """The decimal mark, if these cells show that the other one groups their thousands."""
    if not _is_written(rows, cells):
        return None
    if counts:
        return _mark_of_counts(cells)
    for grouping, decimal in () if rows.separator == "," else (".,", ",."):
        thousands = Thousands(grouping).add(cells)
        is_whole = treated_as_counts and thousands.is_open and thousands.has_whole
        if (thousands.is_likely or is_whole) and proven_mark(cells) is None:
            warn(
                f"{rows.path}: {thousands.doubt()}. It is read as thousands, since the other "
                "numbers are whole and under 1,000. If that is wrong, give all of them decimals."
            )
            return decimal
    return None


def _doubt_decimals(rows: Rows, thousands: Thousands, are_counts: bool) -> None:
    """For a whole table that never showed that its mark is the decimal one."""
    # Spreadsheets that separate with semicolons write 2,275 for a fraction and 2.275 for a count.
    is_unusual = rows.separator == ";" and thousands.mark == "."
    if thousands.has_whole and (is_unusual or are_counts or thousands.is_likely):
        raise InputError(
            f"{rows.path}: {thousands.doubt()}. Save the numbers without grouping or, if they are "
            "fractions, give all of them decimals."
        )
    if is_unusual or are_counts or (thousands.has_whole and rows.separator != ";"):
        warn(
            f"{rows.path}: {thousands.doubt()}, and is read as the decimal mark. If it is not, "
            "save the numbers without grouping."
        )


def _mark_of_counts(cells: set[str]) -> str | None:
    """The mark that does not group these counts, if only those of 1,000 or more have one."""
    plain = [cell for cell in cells if cell.isdecimal()]
    if not plain or max(map(len, plain)) > 3:
        return None
    return "," if any("." in cell for cell in cells) else "."


class NumberRows:
    """Parses the numeric cells of each row, and gathers the faults for one message."""

    def __init__(
        self, name: str, titles: list[str], positions: Iterable[int], mark: str, advice: str
    ) -> None:
        self.name, self.titles, self.mark, self.advice = name, titles, mark, advice
        self.positions = list(positions)
        self._pick = itemgetter(*self.positions, 0)
        self._needed = max(self.positions[-1] + 1, max(i + 1 for i, t in enumerate(titles) if t))
        self.faults: list[str] = []

    def parse(self, row: Row) -> np.ndarray | None:
        if len(row.cells) < self._needed or any(row.cells[len(self.titles) :]):
            self.faults.append(f"line {row.line} has {len(row.cells)} cells, not {self._needed}")
            return None
        cells = self._pick(row.cells)[:-1]
        # NumPy, like Python, would read '1_0' as ten.
        if self.mark == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, np.float64)
            except ValueError:
                pass
        values = [parse_number(cell, self.mark) for cell in cells]
        if None not in values:
            return np.array(values, np.float64)
        at = values.index(None)
        title = self.titles[self.positions[at]]
        self.faults.append(f"line {row.line} has {shorten(cells[at])!r} under {shorten(title)!r}")
        return None

    def watch(self, row: Row, parsed: np.ndarray, thousands: Thousands) -> None:
        """Show `thousands` the cells of a row, unless a glance finds nothing new in them."""
        cells = self._pick(row.cells)[:-1]
        if not thousands.has_whole or (parsed > 999).any() or self.mark in "".join(cells):
            thousands.add(cells)

    def raise_faults(self) -> None:
        if self.faults:
            more = len(self.faults) - _MOST_FAULTS
            shown = "; ".join(self.faults[:_MOST_FAULTS]) + (f"; {more:,} more" if more > 0 else "")
            raise InputError(f"{self.name} has rows that are not numbers: {shown}. {self.advice}")
