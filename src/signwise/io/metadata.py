"""Joining a table of sample annotations to a matrix, by sample id."""

import logging
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing
from signwise.io.labels import as_labels, find_column, match_key
from signwise.io.screen import Screen
from signwise.io.tables import TableSource, line_list, read_table

logger = logging.getLogger(__name__)


class Metadata:
    def __init__(self, source: TableSource, key: str | None, expected: Sequence[str]) -> None:
        self.table = read_table(source, expected=[*expected, *([key] if key else [])])
        self._candidates = [self.table.find(key, "--metadata-key")] if key else [*self.table.cells]
        self._keys = cache(self.table.keys)

    def count_known(self, ids: Sequence[str]) -> int:
        """How many of these ids the best-matching column holds."""
        return self._best_column([match_key(sample) for sample in ids])[1]

    def examples(self, column: str | None = None) -> str:
        column = column or max(self._candidates, key=lambda c: len(self.table.cells[c].categories))
        return f"{self.table.name} ({column!r}: {listing(self.table.cells[column].categories[:3])})"

    def join(self, screen: Screen, sample_column: str | None) -> None:
        """Add the table's columns to the screen's samples. The table's take precedence."""
        samples = screen.samples
        if sample_column:
            found = find_column(
                sample_column, samples.columns, where=screen.name, option="--sample-column"
            )
            labels = as_labels(samples.read(found))
            ids, id_of_sample = list(labels.categories), labels.codes
        else:
            ids, id_of_sample = samples.ids(), np.arange(samples.length)
        keys = [match_key(sample) for sample in ids]
        column, matched = self._best_column(keys)
        row_of_id = self._rows(column, keys)
        absent = [ids[i] for i in np.flatnonzero(row_of_id < 0)]
        if absent:
            overlap = (
                f"Only {matched:,} of the {len(ids):,} sample ids of {screen.name} are in "
                f"{self.examples(column)}. Not there: {listing(absent, 3)}."
            )
            # A table that covers a chosen part of a large matrix is as good as a full match.
            table_used = matched >= 0.9 * len(self._keys(column).categories)
            if not matched or (matched < len(ids) / 2 and not table_used):
                raise InputError(
                    f"{overlap} Use the same ids in both, or name their columns with "
                    "--metadata-key and --sample-column."
                )
            logger.warning(overlap)
        rows = np.append(row_of_id, -1)[id_of_sample]
        for name in self.table.cells:
            samples.join(name, partial(self._column, name), rows)

    def _column(self, name: str) -> pd.Series:
        return self.table.values(self.table.find(name, "the design"))

    def _best_column(self, keys: list[str]) -> tuple[str, int]:
        wanted = pd.Index(keys, dtype=object)
        hits = {c: int(wanted.isin(self._keys(c).categories).sum()) for c in self._candidates}
        # A column of row numbers can match numeric ids by accident, so a titled one wins a tie.
        titles = dict(zip(self.table.cells, self.table.header, strict=True))
        best = max(hits, key=lambda column: (hits[column], bool(titles[column])))
        return best, hits[best]

    def _rows(self, column: str, keys: list[str]) -> np.ndarray:
        """Each id's row in the table, or -1. Rows may repeat as long as they agree."""
        labels = self._keys(column)
        first = np.full(len(labels.categories) + 1, -1)
        first[labels.codes[::-1]] = np.arange(len(labels))[::-1]
        first[-1] = -1
        codes = labels.categories.get_indexer(keys)
        needed = np.isin(labels.codes, codes[codes >= 0])
        repeats = np.flatnonzero(needed & (first[labels.codes] != np.arange(len(labels))))
        differs = np.zeros(len(repeats), bool)
        for name, title in zip(self.table.cells, self.table.header, strict=True):
            if title and len(repeats):
                values = self._keys(name).codes
                differs |= values[repeats] != values[first[labels.codes[repeats]]]
        if differs.any():
            bad = repeats[differs]
            names = pd.unique(self.table.texts(column)[bad])
            raise InputError(
                f"{self.table.name} has rows that disagree for {counted(len(names), 'sample')}: "
                f"{listing(names)}, on {line_list(self.table.lines[bad].tolist())}. "
                "Keep one row for each."
            )
        return first[codes]
