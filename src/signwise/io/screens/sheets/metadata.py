"""Joining a sheet of sample annotations to one matrix or several."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from signwise.io.labels import as_list, spelling_key
from signwise.io.screens.screen import Screen
from signwise.io.screens.sheets.joining import Join
from signwise.io.screens.sheets.keys import SheetKeys
from signwise.io.screens.sheets.plate_maps import read_plate_maps
from signwise.io.screens.sheets.repeats import Repeats, refusal
from signwise.io.text.label_tables import Table, TableSource, collect, read_table, split_header
from signwise.io.text.row_reader import Rows
from signwise.runtime.messages import InputError, flag, warn

Columns = str | Sequence[str] | None


class Metadata:
    """A sample sheet: a table with a row for each sample, or plate maps drawn as grids.

    A sample may have several rows. A column that differs between them is refused when it is read,
    unless `list_rows` has named it.

    Args:
        source: Its path, or a DataFrame.
        key: Its column of ids, or the columns that identify a row together. By default they are
            found by their labels.
        expected: The columns that the command names, the treatment first. They mark the header.
    """

    def __init__(self, source: TableSource, key: Columns, expected: Sequence[str]) -> None:
        chosen = [str(name) for name in as_list(key) if name]
        self.table = _read(source, expected, chosen)
        columns = []
        for name in chosen:
            try:
                columns.append(self.table.find(name, flag("metadata_key")))
            except InputError as error:
                if name == chosen[-1]:
                    raise
                warn(f"{error.message} The sheet is joined without it.")
        self.keys = SheetKeys(self.table, list(dict.fromkeys(columns)))
        # Those of each look-up that found any, once the sheet is joined.
        self.repeats: list[Repeats] = []
        self._lists: dict[str, Callable[[Repeats], pd.Series]] = {}

    def count_known(self, ids: Sequence[str], *, exactly: bool = False) -> int:
        """How many of these ids the best column holds, in any spelling unless `exactly`."""
        return self.keys.best_column([spelling_key(sample) for sample in ids], exactly=exactly)[1]

    def examples(self) -> str:
        """The sheet's name and some of its ids, for a message."""
        return self.keys.examples()

    def join(
        self,
        screen: Screen | Sequence[Screen],
        sample_column: Columns,
        *,
        if_shared: str | None = None,
    ) -> None:
        """Add the sheet's columns to the samples. The sheet's take precedence.

        Args:
            screen: An input, or all those that the sheet describes. Only together can they be
                told apart in it.
            sample_column: Their column or columns to join on, in place of the sample ids.
            if_shared: The error to raise, in place of a warning, if a row serves several inputs.
        """
        screens = as_list(screen)
        columns = list(dict.fromkeys(filter(None, as_list(sample_column))))
        join, found = self._rows(screens, columns, if_shared)
        self.repeats = [own for own in dict.fromkeys(join.repeats.values()) if own.columns]
        for own, rows in zip(screens, found, strict=True):
            for name in self.table.cells:
                read = partial(self._column, name, join.repeats[id(own)])
                own.samples.join(name, read, rows, sheet=self.table.name)

    def list_rows(self, columns: Sequence[str], guides: Sequence[str], separator: str) -> None:
        """Have these columns read as lists, with a part for each of a sample's rows.

        Args:
            columns: The columns to list.
            guides: Those of them that say what a cell has.
            separator: The text between the parts.
        """
        for name in columns:
            lists = partial(Repeats.lists, column=name, guides=guides, separator=separator)
            self._lists[name] = cache(lists)

    def _rows(
        self, screens: list[Screen], columns: list[str], if_shared: str | None
    ) -> tuple[Join, list[np.ndarray]]:
        """A repeated option makes a key of several columns or, failing that, its last counts."""
        chosen = self.keys.chosen
        try:
            join = Join(self.keys, screens, columns, if_shared)
            return join, join.rows()
        except InputError as error:
            # A column that names one of the inputs was plainly meant as a part of the key.
            meant = any(self.keys.of_file(s.name, c)[0] >= 0 for s in screens for c in chosen[:-1])
            if meant or max(len(chosen), len(columns)) < 2:
                raise
            try:
                join = Join(SheetKeys(self.table, chosen[-1:]), screens, columns[-1:], if_shared)
                rows = join.rows()
            except InputError:
                raise error from None
            if any(own.columns for own in join.repeats.values()):
                raise
            given = {"metadata_key": chosen, "sample_column": columns}
            kept = [flag(option, own[-1]) for option, own in given.items() if len(own) > 1]
            warn(
                f"{self.table.name} is joined with {' and '.join(kept)} alone, since the columns "
                f"that were named make no key together. {error.message}"
            )
            return join, rows

    def _column(self, name: str, repeats: Repeats) -> pd.Series:
        name = self.table.find(name, "the design")
        if name in self._lists and repeats.columns:
            return self._lists[name](repeats)
        if name in repeats.columns:
            raise refusal(repeats, name)
        return self.table.values(name)


def _read(source: TableSource, expected: Sequence[str], keys: Sequence[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return read_table(source)
    rows = Rows(Path(source))
    return read_plate_maps(rows, expected) or collect(rows, *split_header(rows, [*expected, *keys]))
