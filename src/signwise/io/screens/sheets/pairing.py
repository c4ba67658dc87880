"""One sheet for each input: a check that they were given in the same order."""

import re
from collections.abc import Sequence

from signwise.io.screens.screen import Screen
from signwise.io.screens.sheets.keys import SheetKeys, plate_word
from signwise.io.screens.sheets.spellings import short_name
from signwise.runtime.messages import InputError, flag, inform, warn


def check_pairing(screens: Sequence[Screen], sheets: Sequence[SheetKeys]) -> None:
    """Plates share their ids, so a wrong order would join without fault. A shell sorts 10 before 2.

    Args:
        screens: The inputs.
        sheets: The sheet of each.
    """
    named = [_named_input(screens, sheet) for sheet in sheets]
    for i, other in enumerate(named):
        # One plate's sheet may serve again for another plate, if it also serves its own.
        if other is not None and named[other] != other:
            raise InputError(
                f"{sheets[i].table.name} names {screens[other].name} in its rows, but is given for "
                f"{screens[i].name}. Give the {flag('metadata')} sheets in the order of the inputs."
            )
    pairs = [f"{k.table.name} for {s.name}" for k, s in zip(sheets, screens, strict=True)]
    ours, theirs = [_numbers(s.name) for s in screens], [_numbers(k.table.name) for k in sheets]
    if ours != theirs and sorted(ours) == sorted(theirs):
        first = next(i for i, numbers in enumerate(ours) if numbers != theirs[i])
        warn(
            f"The {flag('metadata')} sheets are numbered in another order than the inputs, which "
            f"gives {pairs[first]}. If that is wrong, list both in the same order."
        )
    else:
        more = f", and {len(pairs) - 3:,} more" if len(pairs) > 3 else ""
        inform(f"The sheets are taken in the order given: {', '.join(pairs[:3])}{more}.")


def _named_input(screens: Sequence[Screen], sheet: SheetKeys) -> int | None:
    """The one input that a sheet's own plate or file label names."""
    for column in filter(plate_word, sheet.table.cells):
        if len(sheet.column(column).categories) == 1:
            named = [i for i, s in enumerate(screens) if sheet.of_file(s.name, column)[0] >= 0]
            if len(named) == 1:
                return named[0]
    return None


def _numbers(path: str) -> list[str]:
    return [digits.lstrip("0") for digits in re.findall(r"\d+", short_name(path))]
