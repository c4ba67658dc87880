"""The names of wells, such as A01."""

import re

# A1, A01, AF48 or A-1; and r01c01, as imagers write it and as two columns are joined here.
_WELL = re.compile(r"r(\d+)c(\d+)|([a-z]{1,2})[-_: ]?(\d+)", re.IGNORECASE)
# The long side of a plate of 1,536 wells.
_LONGEST_SIDE = 48


def parse_well(label: str) -> tuple[int, int]:
    """The row and column of a well's name, counted from 0, or (-1, -1) if it names no well."""
    if not (found := _WELL.fullmatch(label.strip())):
        return -1, -1
    letters = [ord(letter) - ord("A") + 1 for letter in (found[3] or "").upper()]
    row = int(found[1]) if found[1] else 26 * sum(letters[:-1]) + letters[-1]
    column = int(found[2] or found[4])
    fits = 1 <= row <= _LONGEST_SIDE and 1 <= column <= _LONGEST_SIDE
    return (row - 1, column - 1) if fits else (-1, -1)


def well_name(row: int, column: int) -> str:
    """The usual name of a well whose row and column count from 0."""
    return "A" * (row // 26) + chr(ord("A") + row % 26) + f"{column + 1:02}"
