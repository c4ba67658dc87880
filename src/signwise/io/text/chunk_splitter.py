"""Splits clean text into cells a chunk at a time, without a Python object for any cell.

Clean means that every line is empty or has the same number of cells, and that quotation marks stand
only around whole cells, inside one line. The cells are then those that `Rows` gives.

`pyarrow.csv` is as fast on a long table, but it works by column, and takes 6 to 50 times as long on
a matrix with 20,000 of them.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from signwise.io.text.row_reader import LONGEST_CELL, LONGEST_LINE, Row, Rows
from signwise.runtime.messages import InputError
from signwise.runtime.resources import ulimits

# A table with fewer cells is read as quickly row by row.
_FEW_CELLS = 10_000
_CHUNK = 2**18
_QUOTE, _NEWLINE = b'"\n'
# What `str.strip` removes.
_SPACES = (
    "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007"
    "\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000"
)


class Unclean(Exception):
    """The table must be read row by row, which also finds the message for any fault."""


def may_use_arrow() -> bool:
    """Arrow reserves a gigabyte of addresses at its first use, which a `ulimit` counts."""
    return not ulimits()


class Body(Iterator[Row]):
    """The rows below a header, less its repeats. They can be looked at before they are read.

    `in_file` says that they are all of the file's rows from there on, as the file has them.
    """

    def __init__(
        self, rows: Iterator[Row], header: Row | None = None, *, in_file: bool = True
    ) -> None:
        self._in_file = in_file
        self.header = cells = header.cells if header else []
        self._from_header = chain([header] if header else [], rows)
        self._rest = (row for row in rows if row.cells != cells)
        self._ahead: deque[Row] = deque()

    def __next__(self) -> Row:
        return self._ahead.popleft() if self._ahead else next(self._rest)

    def with_header(self) -> "Body":
        """For a header that turns out to be a row of values. Call it before looking at any row."""
        return Body(self._from_header)

    def peek(self, most: int) -> list[Row]:
        """The next rows, which are not used up."""
        self._ahead.extend(islice(self._rest, max(0, most - len(self._ahead))))
        return list(islice(self._ahead, most))

    def first_of_many(self, rows: Rows, titles: list[str]) -> Row:
        """The next row, if reading all at once is worth a try. Raises `Unclean` if it is not."""
        head = self.peek(1) if self._in_file else []
        width = len(head[0].cells) if head else 0
        if not width or (titles and len(titles) != width) or not may_use_arrow():
            raise Unclean
        enough = _FEW_CELLS // width
        # Parquet states its length, which spares the look ahead.
        if len(rows.frame if rows.is_parquet else self.peek(enough)) < enough:
            raise Unclean
        return head[0]


@dataclass
class Chunk:
    """Cell j of the row on `lines[i]` is `texts[places[i, j]]`; `texts` is an Arrow array."""

    texts: Any
    places: np.ndarray
    lines: np.ndarray

    def columns(self, positions: Any) -> list[Any]:
        cells, length = self.texts.take(self.places.T[positions].ravel()), len(self.lines)
        return [cells.slice(start, length) for start in range(0, len(cells), length)]

    def by_row(self, positions: Any) -> Any:
        return self.texts.take(self.places[:, positions].ravel())


def trimmed(texts: Any) -> Any:
    import pyarrow.compute

    return pyarrow.compute.utf8_trim(texts, _SPACES)


def clean_chunks(rows: Rows, first: Row, header: list[str]) -> Iterator[Chunk]:
    """The rows from `first` on, less empty ones and repeats of the header. Raises `Unclean`."""
    if not rows.separator or not rows.separator.isascii() or rows.separator == '"':
        raise Unclean
    line = first.line
    try:
        for text in rows.chunks(first.line, _CHUNK):
            if any(odd in text for odd in "\0\x1a\ufeff"):
                raise Unclean
            content = text.encode() if text.endswith("\n") else text.encode() + b"\n"
            chunk, n_lines = _split(content, ord(rows.separator), len(first.cells))
            kept = _are_values(chunk, header)
            if kept.any():
                yield Chunk(chunk.texts, chunk.places[kept], line + chunk.lines[kept])
            line += n_lines
    except InputError as error:
        raise Unclean from error


def _split(content: bytes, separator: int, width: int) -> tuple[Chunk, int]:
    """The cells of whole lines, which are numbered from 0, and the count of those lines."""
    import pyarrow
    import pyarrow.compute

    data = np.frombuffer(content, np.uint8)
    is_end = (data == separator) | (data == _NEWLINE)
    has_quotes = b'"' in content
    ends = _outside_quotes(data, is_end) if has_quotes else np.flatnonzero(is_end)
    starts = np.concatenate([[0], ends[:-1] + 1])
    last = np.flatnonzero(data[ends] == _NEWLINE)
    widths, lengths = np.diff(last, prepend=-1), np.diff(ends[last], prepend=-1)
    lines = np.flatnonzero(lengths > 1)
    if (widths[lines] != width).any() or lengths.max() >= LONGEST_LINE:
        raise Unclean
    if lengths.max() > LONGEST_CELL and (ends - starts).max() > LONGEST_CELL:
        raise Unclean
    could_be_space = (data <= ord(" ")) | (data > ord("~"))
    could_be_space[ends] = False
    quoted = data[starts] == _QUOTE
    if has_quotes:
        starts, ends = starts + quoted, ends - quoted
    # The cells alternate with what stands between them, so the bytes need no copy.
    offsets = np.empty(2 * len(ends), np.int64)
    offsets[::2], offsets[1::2] = starts, ends
    buffers = pyarrow.py_buffer(offsets), pyarrow.py_buffer(content)
    texts = pyarrow.LargeStringArray.from_buffers(len(offsets) - 1, *buffers)
    if has_quotes and b'""' in content:
        texts = pyarrow.compute.replace_substring(texts, '""', '"')
    if could_be_space.any():
        texts = trimmed(texts)
    places = 2 * (last[lines, None] + np.arange(1 - width, 1))
    # A run of spaces is one separator, and at either end of a line it is none.
    if separator == ord(" "):
        lengths = np.asarray(pyarrow.compute.binary_length(texts))
        if ((lengths[places] == 0) & ~quoted[places // 2]).any():
            raise Unclean
    return Chunk(texts, places, lines), len(last)


def _outside_quotes(data: np.ndarray, is_end: np.ndarray) -> np.ndarray:
    """The positions of the separators and line ends that no pair of quotation marks encloses."""
    is_quote = data == _QUOTE
    inside, quotes = np.logical_xor.accumulate(is_quote), np.flatnonzero(is_quote)
    # A mark inside a cell is written twice. Position -1 is a line end, like the one before 0.
    beside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
    if (inside & (data == _NEWLINE)).any() or not (is_end[beside] | is_quote[beside]).all():
        raise Unclean
    return np.flatnonzero(is_end & ~inside)


def _are_values(chunk: Chunk, header: list[str]) -> np.ndarray:
    """Marks the rows that are neither empty nor the header again."""
    import pyarrow.compute

    kept, width = np.ones(len(chunk.lines), bool), chunk.places.shape[1]
    for skipped in ([""] * width, header):
        alike = np.arange(len(kept) if len(skipped) == width else 0)
        for places, text in zip(chunk.places.T, skipped, strict=False):
            if not len(alike):
                break
            alike = alike[np.asarray(pyarrow.compute.equal(chunk.texts.take(places[alike]), text))]
        kept[alike] = False
    return kept
