"""The blocks of an embedding. A row of NaN means that the condition is similar to nothing."""

import logging
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.embedding.lookup import Joined, Problems, condition_column, join, varying_columns
from signwise.embedding.storage import indicators
from signwise.errors import InputError, counted, shorten
from signwise.io.labels import as_labels, as_text, label_texts, natural_order, storable
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import Table, line_list, read_table, split_header
from signwise.io.text.number_tables import read_grid
from signwise.io.text.numbers import PLACEHOLDERS, is_numeric
from signwise.io.text.row_reader import Rows

logger = logging.getLogger(__name__)

MOST_CATEGORIES = 50_000


@dataclass
class Block:
    name: str
    kind: str
    columns: list[str]
    values: Any  # An array, or a CSR matrix.


@dataclass
class Column:
    """A column of the scores or of the compound table: for each condition, its text and lines."""

    name: str
    source: str
    labels: list[str]
    entries: list[list[tuple[str, int | None]]]
    origin: Scores | Joined
    title: str  # as its origin spells it
    usual_mark: str | None = "."

    @classmethod
    def of_scores(cls, scores: Scores, name: str, option: str) -> "Column":
        values = condition_column(scores, name, option)
        texts = label_texts(as_labels(values))
        entries: list[list[tuple[str, int | None]]] = [
            []
            if sham and (not text or values.name not in scores.context_columns)
            else [(text, None)]
            for text, sham in zip(texts, scores.is_sham, strict=True)
        ]
        title = str(values.name)
        return cls(title, scores.name, list(scores.conditions.index), entries, scores, title)

    @classmethod
    def of_table(cls, joined: Joined, name: str, option: str) -> "Column":
        table = joined.table
        found = table.find(name, option)
        texts = table.texts(found)
        entries: list[list[tuple[str, int | None]]] = [
            [(texts[row], int(table.lines[row])) for row in rows] for rows in joined.rows
        ]
        shown = found if name.isdecimal() else name
        return cls(shown, table.name, joined.labels, entries, joined, found, table.usual_mark)

    def neighbours(self) -> dict[str, list[str]]:
        """The distinct labels of each column beside this one: none for one that was dropped."""
        if isinstance(self.origin, Joined):
            columns, dropped = self.origin.table.cells, []
        else:
            columns = {name: as_labels(own) for name, own in self.origin.conditions.items()}
            dropped = varying_columns(self.origin)
        labels = {name: list(own.categories) for name, own in columns.items()}
        return {name: [] for name in dropped} | {name: own for name, own in labels.items() if own}

    def neighbour(self, name: str) -> "Column":
        if isinstance(self.origin, Joined):
            return self.of_table(self.origin, name, "the units")
        return self.of_scores(self.origin, name, "the units")

    def resolve(self, parse: Callable[[str], Hashable], problems: Problems) -> list[Any]:
        """One value for each condition, or None. `parse` raises a ValueError with its reason."""
        parsed: dict[str, Any] = {}
        resolved = []
        for label, entries in zip(self.labels, self.entries, strict=True):
            values = set()
            for text, line in entries:
                if text not in parsed:
                    try:
                        parsed[text] = parse(text)
                    except ValueError as error:
                        parsed[text] = error
                if isinstance(parsed[text], ValueError):
                    place = f" (line {line})" if line else ""
                    reason = f"has {shorten(text)!r} in {self.name}, which {parsed[text]}{place}"
                    problems.add(self.source, label, reason)
                values.add(None if isinstance(parsed[text], ValueError) else parsed[text])
            if len(values - {None}) > 1:
                lines = line_list([line for _, line in entries])
                problems.add(
                    self.source, label, f"has more than one value in {self.name}, on {lines}"
                )
            resolved.append(values.pop() if len(values) == 1 else None)
        return resolved


def standardised(name: str, kind: str, columns: list[str], values: np.ndarray) -> Block:
    """Scale each column to mean 0 and variance 1 over the known rows, dropping constant ones."""
    known = values[~np.isnan(values).any(axis=1)]
    if not len(known):
        raise InputError(f"No condition has a usable {name!r}. Leave that block out.")
    centre, spread = known.mean(axis=0), known.std(axis=0)
    varies = spread > 1e-9 * np.abs(centre)
    if not varies.any():
        logger.warning(f"{name!r} is the same in every condition, so it tells none apart.")
        return Block(name, kind, [name], (0 * values[:, :1]).astype(np.float32))
    scaled = (values[:, varies] - centre[varies]) / spread[varies]
    kept = [column for column, keep in zip(columns, varies, strict=True) if keep]
    return Block(name, kind, kept, scaled.astype(np.float32))


def one_hot(column: Column, problems: Problems) -> Block:
    def present(text: str) -> str:
        if not text or text in PLACEHOLDERS:
            raise ValueError("is missing")
        return text

    texts = column.resolve(present, problems)
    categories = sorted(set(texts) - {None}, key=natural_order)
    if not 0 < len(categories) <= MOST_CATEGORIES:
        raise InputError(
            f"{column.source}: --one-hot {column.name} has {counted(len(categories), 'label')}; it "
            f"needs between 1 and {MOST_CATEGORIES:,}. Choose a column that groups the conditions."
        )
    values = indicators(pd.Index(categories).get_indexer(texts), len(categories), column.name)
    return Block(column.name, "one-hot", [f"{column.name}={c}" for c in categories], values)


def vectors(scores: Scores, source: Any, join_on: str | None, problems: Problems) -> Block:
    """A table with a column of names, and numbers in all its columns that hold no text."""
    if isinstance(source, pd.DataFrame):
        numbers = source.select_dtypes("number")
        table = read_table(source.drop(columns=numbers.columns).reset_index())
        name, titles, values = "vectors", [*map(as_text, numbers)], numbers.to_numpy(float)
    else:
        table, titles, values = _read_vectors(Path(source))
        name = storable(Path(source).name.partition(".")[0]) or "vectors"
    joined = join(scores, table, None, join_on, problems)
    chosen = np.full((len(joined.rows), len(titles)), np.nan)
    for row, label, own in zip(chosen, joined.labels, joined.rows, strict=True):
        lines = line_list(table.lines[own].tolist())
        if not np.isfinite(values[own]).all():
            problems.add(table.name, label, f"has a missing or infinite number, on {lines}")
        elif (values[own] != values[own[:1]]).any():
            problems.add(table.name, label, f"has more than one vector, on {lines}")
        elif own:
            row[:] = values[own[0]]
    if np.isnan(chosen).all():
        problems.settle(allow_missing=False)
    return standardised(name, "vectors", [f"{name}:{title}" for title in titles], chosen)


def _read_vectors(path: Path) -> tuple[Table, list[str], np.ndarray]:
    rows = Rows(path)
    titles, body = split_header(rows)
    # A header of column numbers, read as a row, names no treatment and so does no harm.
    if titles[0] and all(map(is_numeric, titles[1:])):
        titles, body = [f"column {i + 1}" for i in range(len(titles))], body.with_header()
    head = body.peek(20)
    # Names may be numbers, so the first column holds them unless a later one has text.
    named_later = bool(head) and all(not all(map(is_numeric, row.cells[1:])) for row in head)
    grid = read_grid(
        rows,
        titles,
        body,
        is_text=lambda at, title: (at == 0 and not (title and named_later)) or None,
        advice="Mend those cells.",
    )
    return grid.text, grid.titles, grid.values[:]
