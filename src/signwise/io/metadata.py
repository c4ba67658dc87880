"""Joining a sheet of sample annotations to one matrix or several."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from signwise.io.labels import as_list, match_key
from signwise.io.rows import Rows
from signwise.io.screen import Screen
from signwise.io.sheets.joining import Join
from signwise.io.sheets.keys import Keys
from signwise.io.sheets.plate_maps import read_plate_maps
from signwise.io.tables import Table, TableSource, collect, read_table, split_header

Columns = str | Sequence[str] | None


class Metadata:
    """A sample sheet: a table with a row for each sample, or plate maps drawn as grids.

    Args:
        source: Its path, or a DataFrame.
        key: Its column of ids, or the columns that identify a row together. By default they are
            found by their labels.
        expected: The columns that the command names, the treatment first. They mark the header.
    """

    def __init__(self, source: TableSource, key: Columns, expected: Sequence[str]) -> None:
        chosen = [str(name) for name in as_list(key) if name]
        self.table = _read(source, expected, chosen)
        columns = dict.fromkeys(self.table.find(name, "--metadata-key") for name in chosen)
        self.keys = Keys(self.table, list(columns))

    def count_known(self, ids: Sequence[str], *, exactly: bool = False) -> int:
        """How many of these ids the best column holds, in any spelling unless `exactly`."""
        return self.keys.best_column([match_key(sample) for sample in ids], exactly=exactly)[1]

    def examples(self) -> str:
        """The sheet's name and some of its ids, for a message."""
        return self.keys.examples()

    def join(self, screen: Screen | Sequence[Screen], sample_column: Columns) -> None:
        """Add the sheet's columns to the samples. The sheet's take precedence.

        Args:
            screen: An input, or all those that the sheet describes. Only together can they be
                told apart in it.
            sample_column: Their column or columns to join on, in place of the sample ids.
        """
        screens = as_list(screen)
        columns = list(dict.fromkeys(filter(None, as_list(sample_column))))
        for own, rows in zip(screens, Join(self.keys, screens, columns).rows(), strict=True):
            for name in self.table.cells:
                own.samples.join(name, partial(self._column, name), rows)

    def _column(self, name: str) -> pd.Series:
        return self.table.values(self.table.find(name, "the design"))


def _read(source: TableSource, expected: Sequence[str], keys: Sequence[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return read_table(source)
    rows = Rows(Path(source))
    return read_plate_maps(rows, expected) or collect(rows, *split_header(rows, [*expected, *keys]))
