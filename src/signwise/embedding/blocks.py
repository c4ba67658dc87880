"""What a block of an embedding is, and the blocks of `--one-hot` and `--vectors`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from signwise.embedding.columns import ConditionColumn
from signwise.embedding.lookup import Problems, join
from signwise.embedding.storage import indicators
from signwise.io.labels import as_text, natural_order, storable
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import Table, TableSource, line_list, read_table, split_header
from signwise.io.text.number_tables import read_grid
from signwise.io.text.numbers import PLACEHOLDERS, is_numeric
from signwise.io.text.row_reader import Rows
from signwise.runtime.messages import InputError, counted, flag, warn

BlockKind = Literal["mordred", "one-hot", "numeric", "log", "vectors"]
MOST_CATEGORIES = 50_000
# A column whose standard deviation is under this share of its mean varies only by rounding.
_ROUNDING = 1e-9


@dataclass
class EmbeddingBlock:
    """A named group of an embedding's columns.

    Attributes:
        name: The column or table that it was made from.
        kind: How it was made.
        columns: The names of its columns.
        values: An array or a CSR matrix, with a row for each condition. A row of NaN means that
            the condition is similar to no other.
    """

    name: str
    kind: BlockKind
    columns: list[str]
    values: Any


def standardised(
    name: str, kind: BlockKind, columns: list[str], values: np.ndarray
) -> EmbeddingBlock:
    """Scale each column to mean 0 and variance 1 over the known rows, dropping constant ones."""
    known = values[~np.isnan(values).any(axis=1)]
    if not len(known):
        raise InputError(f"No condition has a usable {name!r}. Leave that block out.")
    centre, spread = known.mean(axis=0), known.std(axis=0)
    varies = spread > _ROUNDING * np.abs(centre)
    if not varies.any():
        warn(f"{name!r} is the same in every condition, so it tells none apart.")
        return EmbeddingBlock(name, kind, [name], (0 * values[:, :1]).astype(np.float32))
    scaled = (values[:, varies] - centre[varies]) / spread[varies]
    kept = [column for column, keep in zip(columns, varies, strict=True) if keep]
    return EmbeddingBlock(name, kind, kept, scaled.astype(np.float32))


def one_hot_block(column: ConditionColumn, problems: Problems) -> EmbeddingBlock:
    """A column for each label, which is 1 in the conditions that carry it and 0 in the rest."""

    def present(text: str) -> str:
        if not text or text in PLACEHOLDERS:
            raise ValueError("is missing")
        return text

    texts = column.resolve(present, problems)
    categories = sorted({text for text in texts if text is not None}, key=natural_order)
    if not 0 < len(categories) <= MOST_CATEGORIES:
        raise InputError(
            f"{column.source}: {flag('one_hot', column.name)} has "
            f"{counted(len(categories), 'label')}; it needs between 1 and {MOST_CATEGORIES:,}. "
            "Choose a column that groups the conditions."
        )
    values = indicators(pd.Index(categories).get_indexer(texts), len(categories), column.name)
    return EmbeddingBlock(
        column.name, "one-hot", [f"{column.name}={c}" for c in categories], values
    )


def vectors_block(
    scores: Scores, source: TableSource, join_on: str | None, problems: Problems
) -> EmbeddingBlock:
    """The user's own coordinates, standardised.

    Args:
        scores: Gives the conditions.
        source: A table with a column of names. All its columns without text are coordinates.
        join_on: The column of the scores to match those names to, if the user named one.
        problems: Gathers the conditions that have no usable vector.
    """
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
    """Return the table's columns of text, and the titles and values of its columns of numbers."""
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
