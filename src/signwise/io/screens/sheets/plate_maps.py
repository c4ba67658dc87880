"""Plate maps drawn as grids, with numbers across and letters down, as a table of wells.

A file may hold several grids: below or beside each other, or on several worksheets. Each gives one
annotation of one plate, and is named by its corner cell, a title above it, or its worksheet.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from signwise.io.labels import made_unique, name_key
from signwise.io.text.label_tables import Table, collect
from signwise.io.text.row_reader import Row, Rows
from signwise.runtime.messages import InputError, counted, inform, listing

# A grid starts within these rows of its worksheet, so a long table need not be read twice.
_PEEKED_ROWS = 40
_NUMBER = re.compile(r"0?([1-9]\d?)([.,]0+)?")
# 1536-well plates go on from Z to AF.
_LETTER = re.compile(r"[A-Z]|A[A-F]", re.IGNORECASE)
_NO_NAME = re.compile(
    r"\W*|rows?(\W+col(umn)?s?)?|wells?|(sheet|tabelle|feuil|hoja)_?\d*|unnamed:_0"
)
_PLATE_NAME = re.compile(r"(.*_)?plate[\W_]*(\d.*|_[a-z])|pl?_?\d+")


@dataclass
class _PlateGrid:
    line: int
    corner: str
    title: str
    worksheet: str
    # Each well's label, with its line.
    wells: dict[str, tuple[str, int]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        names = self.corner, self.title, self.worksheet
        return [name for name in names if not _NO_NAME.fullmatch(name_key(name))]


def read_plate_maps(rows: Rows, expected: Sequence[str]) -> Table | None:
    """Read a file of grids as a table, with a row for each filled well. None if it has no grid.

    Args:
        rows: The file.
        expected: The columns that the command names. A grid without a name is the first of them.
    """
    if not _holds_grids(rows, expected):
        return None
    grids = [grid for name, own in rows.worksheets().items() for grid in _grids(rows, own, name)]
    columns = _name_columns(grids, expected)
    plates = _name_plates(rows, grids, columns)
    titles = list({name_key(name): name for name in reversed(columns)}.values())[::-1]
    place = {name_key(title): i for i, title in enumerate(titles)}
    several = len(set(plates)) > 1
    wells: dict[tuple[str, str], Row] = {}
    for grid, column, plate in zip(grids, columns, plates, strict=True):
        for well, (label, line) in grid.wells.items():
            row = wells.setdefault((plate, well), Row(line, [""] * len(titles)))
            row.cells[place[name_key(column)]] = label
    if not wells:
        raise InputError(f"{rows.path} is a plate map with no well filled in. Export it again.")
    inform(
        f"{rows.path} is read as a plate map of {counted(len(wells), 'well')}, which gives "
        + listing(titles)
        + (f" for the plates {listing(dict.fromkeys(plates))}." if several else ".")
    )
    keys = made_unique(["well", "plate"][: 1 + several], titles)
    body = (
        Row(row.line, [*[well, plate][: len(keys)], *row.cells])
        for (plate, well), row in wells.items()
    )
    return collect(rows, [*keys, *titles], body)


def _holds_grids(rows: Rows, expected: Sequence[str]) -> bool:
    heads = rows.worksheets(_PEEKED_ROWS)
    starts = {name: list(_starts(head)) for name, head in heads.items()}
    if not any(starts.values()):
        return False
    first = next(iter(heads))
    if not expected:
        return bool(starts[first])
    # A table that has the treatment is the sheet, even with a drawing of the plate beside it.
    head = heads[first]
    corners = {(at, left) for at, left, _ in starts[first]}
    return not any(
        name_key(cell) == name_key(expected[0])
        and (at, i) not in corners
        and not any(at == below - 1 and i >= left for below, left in corners)
        and sum(map(bool, row.cells)) > 1
        and all(_cell(head, at + down, i) for down in (1, 2))
        for at, row in enumerate(head)
        for i, cell in enumerate(row.cells)
    )


def _cell(rows: list[Row], at: int, i: int) -> str:
    return rows[at].cells[i] if 0 <= at < len(rows) and 0 <= i < len(rows[at].cells) else ""


def _row_number(letter: str) -> int:
    """A is 1, and AA is 27. Anything else is 0."""
    return ord(letter[-1].upper()) - 64 + 26 * (len(letter) - 1) if _LETTER.fullmatch(letter) else 0


def _starts(rows: list[Row]) -> Iterator[tuple[int, int, list[int]]]:
    """Each grid's header row, the position of its letters, and its column numbers."""
    # The right edge of each grid that is still going on, by its left. Its wells may hold anything.
    edges: dict[int, int] = {}
    for at, row in enumerate(rows):
        edges = {left: right for left, right in edges.items() if _row_number(_cell(rows, at, left))}
        # R writes no corner above its row names.
        is_short = row.cells[0] == "1" and _cell(rows, at + 1, 0).upper() == "A"
        cells = [""] * is_short + row.cells
        numbers = [int(found[1]) if (found := _NUMBER.fullmatch(cell)) else 0 for cell in cells]
        for left in range(len(cells) - 2):
            first, second = (_row_number(_cell(rows, at + down, left)) for down in (1, 2))
            if not first or second != first + 1 or _row_number(cells[left]) in range(1, first):
                continue
            if any(start < left < end for start, end in edges.items()):
                continue
            run = numbers[left + 1 : left + 2]
            while run[-1] and numbers[left + 1 + len(run) :][:1] == [run[-1] + 1]:
                run.append(run[-1] + 1)
            # Headers that go on after the numbers belong to a table, or to the next grid.
            after = left + 1 + len(run)
            goes_on = any(cells[after : after + 1]) and not _row_number(_cell(rows, at + 1, after))
            if len(run) > 1 and (not goes_on or len(run) > 5):
                edges[left] = after
                yield at, left, run


def _grids(source: Rows, rows: list[Row], worksheet: str) -> Iterator[_PlateGrid]:
    starts = list(_starts(rows))
    headers = {(at, left) for at, left, _ in starts}
    taken: set[tuple[int, int]] = set()
    for at, left, numbers in starts:
        right = left + len(numbers) + 1
        corner = "" if _NUMBER.fullmatch(_cell(rows, at, left)) else _cell(rows, at, left)
        above = (
            [] if (at - 1, left) in taken else [_cell(rows, at - 1, i) for i in range(left, right)]
        )
        words = list(dict.fromkeys(cell.rstrip(":") for cell in above if cell))
        grid = _PlateGrid(
            rows[at].line, corner, " ".join(words) if len(words) < 3 else "", worksheet
        )
        # In text, an unquoted separator would move the rest of its row into the wrong wells.
        is_open = source.separator and not _cell(rows, at, right) and (at, right) not in headers
        below, last = at + 1, 0
        while (below, left) not in headers and (
            number := _row_number(letter := _cell(rows, below, left))
        ):
            line, beyond = rows[below].line, _cell(rows, below, right)
            if number <= last:
                raise InputError(
                    f"{source.path}, line {line}: row {letter} of the plate map repeats or is out "
                    "of order. Correct it, or give a new plate its own line of column numbers."
                )
            if is_open and beyond not in ("", letter):
                raise InputError(
                    f"{source.path}, line {line}: {beyond!r} lies beyond the plate map's last "
                    f"column. Put quotes around labels that contain {source.separator!r}, and "
                    "leave an empty column before any remarks."
                )
            for i, column in enumerate(numbers, left + 1):
                if label := _cell(rows, below, i):
                    grid.wells[f"{letter.upper()}{column:02}"] = label, line
            taken.add((below, left))
            below, last = below + 1, number
        yield grid


def _name_columns(grids: list[_PlateGrid], expected: Sequence[str]) -> list[str]:
    """The annotation that each grid gives."""
    wanted = {name_key(name) for name in expected}
    named = [next((n for n in grid.names if name_key(n) in wanted), "") for grid in grids]
    # A corner says what a grid holds. A title or a worksheet may as well name its plate.
    trusts_titles = any(named) or not expected
    treatment = next((name for name in expected[:1] if name[:1] != "@"), "treatment")
    for i, grid in enumerate(grids):
        titles = [name for name in grid.names if trusts_titles and len(name.split()) < 3]
        names = [name for name in grid.names if name in titles or name == grid.corner]
        others = (name for name in names if not _PLATE_NAME.fullmatch(name_key(name)))
        named[i] = named[i] or next(others, treatment)
    return named


def _name_plates(rows: Rows, grids: list[_PlateGrid], columns: list[str]) -> list[str]:
    """The plate of each grid, by the first kind of name that gives no plate an annotation twice."""
    spare = [
        [n for n in grid.names if n != column] for grid, column in zip(grids, columns, strict=True)
    ]
    obvious = [
        next((n for n in names if _PLATE_NAME.fullmatch(name_key(n))), "") for names in spare
    ]
    worksheets = [grid.worksheet for grid in grids]
    for names in (obvious, worksheets, [next(iter(own), "") for own in spare]):
        # A plate's title stands above the first of its grids only.
        plates = list(names)
        for i in range(1, len(plates)):
            plates[i] = plates[i] or plates[i - 1]
        distinct = len(set(zip(plates, map(name_key, columns), strict=True))) == len(grids)
        if distinct and (all(plates) or not any(plates)):
            return plates
    raise InputError(
        f"{rows.path} has {len(grids)} plate maps, on lines "
        f"{', '.join(str(grid.line) for grid in grids[:10])}, and they cannot be told apart. Write "
        "what each holds, such as drug or dose, in its top left cell and, for several plates, each "
        "plate's name on the line above."
    )
