"""Tables of text: compounds, metadata and gene lists."""

import os
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, MutableMapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, count, dropwhile, islice
from operator import not_
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from signwise.io.labels import (
    as_list,
    as_text,
    find_column,
    key_between,
    label_texts,
    made_unique,
    match_key,
    name_key,
    relabel,
    with_index,
)
from signwise.io.sources import is_path
from signwise.io.text.chunk_splitter import Body, Chunk, Unclean, clean_chunks
from signwise.io.text.column_types import as_keys, typed, warn_about_spellings
from signwise.io.text.escaping import as_meant
from signwise.io.text.lazy_columns import (
    MARK_SAMPLE,
    Cells,
    FrameColumn,
    ParquetColumn,
    TextColumn,
    parquet_columns,
)
from signwise.io.text.numbers import Thousands, decimal_mark, is_numeric, parse_number, proven_mark
from signwise.io.text.row_reader import Row, Rows
from signwise.runtime.messages import InputError, close_matches, counted, listing, warn
from signwise.runtime.resources import require_memory

MOST_TABLE_CELLS = 500_000_000
_UNCHECKED_CELLS = 1_000_000
_SAMPLED_LABELS = 199
# With more, a chunk holds so few rows that its columns cost more than their cells do one by one.
_MOST_CHUNKED_COLUMNS = 1000
_ROWS_AT_ONCE = 32
_HEADER_WITHIN = 30
_LIST_HEADERS = {"gene", "genes", "gene_id", "gene_name", "gene_symbol", "id", "name", "symbol"}

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


@dataclass
class Table:
    name: str
    header: list[str]
    cells: MutableMapping[str, pd.Categorical]
    lines: np.ndarray
    usual_mark: str | None = "."
    separator: str | None = None
    _checked: set[str] = field(default_factory=set, init=False, repr=False, compare=False)

    def find(self, column: str, option: str) -> str:
        """The column with this name, in any case, or with this number, counted from 1."""
        names = list(self.cells)
        if column not in names and column.isdecimal() and 1 <= int(column) <= len(names):
            return names[int(column) - 1]
        try:
            found = find_column(column, names, where=self.name, option=option)
        except InputError as error:
            raise InputError(
                f"{error.message} Without a header, give the column's number."
            ) from None
        twins = [name for name, title in zip(names, self.header, strict=True) if title == found]
        if any(not np.array_equal(self.texts(name), self.texts(found)) for name in twins[1:]):
            raise InputError(f"{self.name} has several columns called {found!r}. Rename them.")
        return found

    def texts(self, column: str) -> np.ndarray:
        return label_texts(self.cells[column])

    def values(self, column: str) -> pd.Series:
        """The column as numbers or as names. The first call warns of any doubt about it."""
        labels = self.cells[column]
        values = typed(labels, self.usual_mark, column)
        if column not in self._checked:
            self._checked.add(column)
            warn_about_spellings(self.name, column, labels, self.usual_mark)
            if values.dtype.kind == "f" and self.usual_mark is None:
                self._warn_about_thousands(column)
        return values

    def numbers(self, column: str) -> np.ndarray:
        """A column that must hold numbers, as float32, with NaN where one is missing."""
        cells = self.cells
        plain = cells.numbers(column, self.usual_mark) if isinstance(cells, Cells) else None
        if plain is not None:
            return plain.astype(np.float32)
        labels = cells[column]
        mark = decimal_mark(labels.categories[:MARK_SAMPLE], self.usual_mark)
        values = [
            None if mark is None and "," in text else parse_number(text, mark or ".")
            for text in labels.categories
        ]
        if bad := [i for i, value in enumerate(values) if value is None]:
            lines = self.lines[np.isin(labels.codes, bad)].tolist()
            raise InputError(
                f"{self.name}: {column!r} holds {listing(labels.categories[bad], 3)}, on "
                f"{line_list(lines, 10)}. Write plain numbers there."
            )
        return np.array([*values, np.nan], np.float32)[labels.codes]

    def _warn_about_thousands(self, column: str) -> None:
        thousands = Thousands(".").add(self.cells[column].categories)
        if thousands.is_likely or (thousands.is_open and self.separator == ";"):
            warn(
                f"{self.name}: in {column!r}, {thousands.doubt()}, and is read as a decimal point. "
                "If it is not one, save the numbers without grouping."
            )

    def keys(self, column: str) -> pd.Categorical:
        """The column as it is matched against labels."""
        return as_keys(self.cells[column], self.usual_mark, column)

    def restore_labels(self, column: str, known: Iterable[str]) -> None:
        """Undo the escapes of our own TSV files, if that is how the column names these labels."""
        if self.separator == "\t":
            labels = self.cells[column]
            self.cells[column] = relabel(labels.codes, as_meant(list(labels.categories), known))


def read_table(source: TableSource, *, expected: Sequence[str] = (), header: bool = True) -> Table:
    """Read any table as text. A row that holds an `expected` name is taken as the header."""
    if isinstance(source, pd.DataFrame):
        frame = with_index(source)
        titles = [str(title) for title in frame.columns]
        columns = [FrameColumn(column) for _, column in frame.items()]
        cells = Cells(dict(zip(made_unique(titles), columns, strict=True)))
        return Table("DataFrame input", titles, cells, np.arange(1, len(frame) + 1))
    rows = Rows(Path(source))
    titles, body = split_header(rows, expected) if header else ([], Body(iter(rows)))
    return collect(rows, titles, body)


def split_header(rows: Rows, expected: Sequence[str] = ()) -> tuple[list[str], Body]:
    """Skip any title, and return the header and the rows below it."""
    stream = iter(rows)
    head = list(islice(stream, _HEADER_WITHIN))
    if not head:
        raise InputError(f"{rows.path} holds no rows. Export it again.")
    filled = [sum(map(bool, row.cells)) for row in head]
    typical = sorted(filled)[len(filled) // 2]
    wanted = {name_key(name) for name in expected}
    named = (
        i
        for i, row in enumerate(head)
        if wanted and filled[i] >= min(2, typical) and wanted & set(map(name_key, row.cells))
    )
    # A header may leave its first cell empty, above the row labels.
    full = (
        i
        for i, row in enumerate(head)
        if filled[i] + (not row.cells[0]) >= max(0.7 * typical, min(2, typical))
        or (len(row.cells) == typical - 1 > 1 and all(row.cells))
        or _names_only_numbers(row, head[i + 1 : i + 2])
    )
    at = next(named, None)
    at = next(full) if at is None else at
    titles, below = head[at].cells, head[at + 1 :]
    longer = below and all(len(row.cells) == len(titles) + 1 for row in below)
    if longer and rows.separator and any(row.cells[-1] for row in below):
        titles = ["", *titles]  # R writes no title above its row names.
    return titles, Body(chain(below, stream), head[at])


def _names_only_numbers(row: Row, below: list[Row]) -> bool:
    """Whether it is blank above several columns of labels, and has a name above each number."""
    names = list(dropwhile(not_, row.cells))
    return not row.cells[0] and any(
        len(cells) == len(row.cells) and all(names) and all(map(is_numeric, cells[-len(names) :]))
        for _, cells in below
    )


def collect(rows: Rows, titles: list[str], body: Iterator[Row]) -> Table:
    """Gather rows into columns of categories, all at once if they are clean."""
    if isinstance(body, Body):
        with suppress(Unclean):
            first = body.first_of_many(rows, titles)
            titles_or_blanks = titles or [""] * len(first.cells)
            if rows.is_parquet:
                columns = parquet_columns(rows, first, body.header)
                return collect_parquet(rows, titles_or_blanks, first, columns)
            chunks = clean_chunks(rows, first, body.header)
            return collect_chunks(rows, titles_or_blanks, chunks, range(len(first.cells)))
    return _collect_rows(rows, titles, body)


def collect_chunks(
    rows: Rows, titles: list[str], chunks: Iterable[Chunk], positions: Iterable[int]
) -> Table:
    """The columns at these positions of clean text, which `titles` name. Raises `Unclean`."""
    import pyarrow

    wanted, parts, lines = list(positions), [], []
    if len(wanted) > _MOST_CHUNKED_COLUMNS:
        raise Unclean
    n_rows = n_bytes = 0
    spare = None
    for chunk in chunks:
        parts.append(chunk.columns(wanted))
        lines.append(chunk.lines)
        n_rows += len(chunk.lines)
        n_bytes += sum(part.nbytes for part in parts[-1])
        if spare is None and n_rows * len(titles) > min(_UNCHECKED_CELLS, MOST_TABLE_CELLS):
            total = _count_rows(rows, n_rows, len(titles))
            spare = _require_room(rows, total, len(titles))
            # Text takes more room than codes, and is copied when it becomes labels.
            if 3 * n_bytes * total / n_rows > spare:
                raise Unclean
    columns = [TextColumn(pyarrow.chunked_array(own)) for own in zip(*parts, strict=True)]
    sample = chain.from_iterable(column.leading(_SAMPLED_LABELS) for column in columns)
    return _table(rows, titles, columns, np.concatenate(lines), sample)


def collect_parquet(
    rows: Rows, titles: list[str], first: Row, columns: Sequence[ParquetColumn]
) -> Table:
    """These `parquet_columns`, which `titles` name and which start at the row `first`."""
    lines = np.arange(first.line, len(rows.frame) + 2)
    if len(lines) * len(titles) > min(_UNCHECKED_CELLS, MOST_TABLE_CELLS):
        _require_room(rows, len(rows.frame), len(titles))
    return _table(rows, titles, columns, lines, iter(()))


def _collect_rows(rows: Rows, titles: list[str], body: Iterator[Row]) -> Table:
    """Each cell is kept as a code, which keeps a million repetitive rows small."""
    seen = [_numbering() for _ in titles]
    codes = [array("i") for _ in titles]
    lines, overlong, checked = array("q"), [], min(_UNCHECKED_CELLS, MOST_TABLE_CELLS)
    waiting: list[list[str]] = []

    def store() -> None:
        """A column of many rows at once, which keeps the loop over cells out of Python."""
        for known, column, cells in zip(seen, codes, zip(*waiting, strict=True), strict=False):
            column.extend(map(known.__getitem__, cells))
        waiting.clear()

    for line, cells in body:
        if titles and rows.separator and any(cells[len(titles) :]):
            overlong.append(line)
            continue
        if len(cells) > len(seen) or len(waiting) == _ROWS_AT_ONCE:
            store()
        while len(seen) < len(cells):
            seen.append(_numbering())
            codes.append(array("i", bytes(4 * len(lines))))
        waiting.append(cells + [""] * (len(seen) - len(cells)))
        lines.append(line)
        if len(lines) * len(seen) > checked:
            total = _count_rows(rows, len(lines), len(seen))
            _require_room(rows, total, len(seen))
            checked = min(2 * total * len(seen), MOST_TABLE_CELLS)
    store()
    if overlong:
        raise InputError(
            f"{rows.path}: more cells than the header has names, on {line_list(overlong)}. "
            f"Put quotes around values that contain {rows.separator!r}."
        )
    if not lines:
        raise InputError(f"{rows.path} has no rows below its header. Export it again.")
    titles = titles + [""] * (len(seen) - len(titles))
    columns = [
        relabel(np.frombuffer(column, np.intc), [text or None for text in known])
        for known, column in zip(seen, codes, strict=True)
    ]
    sample = chain.from_iterable(islice(known, 1, 1 + _SAMPLED_LABELS) for known in seen)
    return _table(rows, titles, columns, np.array(lines), sample)


def _table(
    rows: Rows, titles: list[str], columns: Sequence[Any], lines: np.ndarray, sample: Iterator[str]
) -> Table:
    names = made_unique(title or f"column {i}" for i, title in enumerate(titles, 1))
    cells = Cells(dict(zip(names, columns, strict=True)))
    return Table(str(rows.path), titles, cells, lines, usual_mark(rows, sample), rows.separator)


def _numbering() -> dict[str, int]:
    """Gives each new text the next code. An empty cell has 0."""
    return defaultdict(count(1).__next__, {"": 0})


def _count_rows(rows: Rows, so_far: int, columns: int) -> int:
    """Counting the lines is far quicker than storing their cells."""
    return max(so_far, rows.count_lines(MOST_TABLE_CELLS // columns + 1) - 1)


def _require_room(rows: Rows, lines: int, columns: int) -> int:
    if lines * columns > MOST_TABLE_CELLS:
        raise InputError(
            f"{rows.path} has over {MOST_TABLE_CELLS:,} cells. Keep only the needed columns."
        )
    needed = lines * (4 * columns + 8)
    advice = "keep only the needed columns"
    return require_memory(needed, None, task=f"Reading {rows.path}", advice=advice)


def usual_mark(rows: Rows, sample: Iterator[str]) -> str | None:
    """The decimal mark for columns that do not prove their own."""
    if rows.separator in (None, ","):
        return None
    return proven_mark(sample) or ("," if rows.separator == ";" and _has_commas(rows) else None)


def _has_commas(rows: Rows) -> bool:
    cells = [cell for row in islice(rows, _HEADER_WITHIN) for cell in row.cells[1:]]
    return not any(cell.replace(".", "", 1).lstrip("-").isdigit() and "." in cell for cell in cells)


def line_list(lines: Sequence[Any], most: int = 50) -> str:
    shown = ", ".join(map(str, lines[:most]))
    more = f" and {len(lines) - most:,} more" if len(lines) > most else ""
    return f"line{'s' * (len(lines) > 1)} {shown}{more}"


def read_gene_list(source: Any, genes: Sequence[str], *, where: str) -> np.ndarray:
    """Mark the `genes` that a file, or a list, names. Names that match none get one warning."""
    known = set(map(match_key, genes))
    if is_path(source):
        rows = Rows(Path(source), spaces=False)
        grid = [row.cells for row in rows]
        hits = Counter(
            i for cells in grid for i, cell in enumerate(cells) if match_key(cell) in known
        )
        best = hits.most_common(1)[0][0] if hits else 0
        names = grid[0] if len(grid) == 1 else [c for cells in grid for c in cells[best : best + 1]]
        names = as_meant(names, genes) if rows.separator == "\t" else names
    else:
        names, source = [as_text(name) for name in as_list(source)], "The gene list"
    key_of = key_between(genes, names)
    keys = list(map(key_of, genes))
    known, wanted = set(keys), {key_of(name): name for name in names if name}
    absent = [
        name
        for key, name in wanted.items()
        if key not in known and name_key(name) not in _LIST_HEADERS and not name.startswith("#")
    ]
    chosen = np.array([key in wanted for key in keys], bool)
    if not chosen.any():
        raise InputError(
            f"{source} names none of the genes of {where}. It has {listing(absent, 3) or 'nothing'}"
            f"; the genes look like {listing(genes[:3])}. Use the same kind of name."
        )
    if absent:
        near = [match for name in absent[:8] for match in close_matches(name, genes, 1)]
        warn(
            f"{source}: {counted(len(absent), 'name')} not among the genes of {where}: "
            f"{listing(absent)}." + (f" The nearest: {listing(near)}." if near else "")
        )
    return chosen
