"""Estimates from other tools: a long table, or a plain AnnData of conditions x genes."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing
from signwise.io import files
from signwise.io.formats import is_hdf5
from signwise.io.labels import as_labels, lookup_column, match_key
from signwise.io.numbers import decimal_mark, parse_number
from signwise.io.scores import Scores
from signwise.io.tables import Table, line_list, read_table

logger = logging.getLogger(__name__)

Layers: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray | None]


@dataclass
class Columns:
    estimate: str | None
    priority: str | None


def read(scores: Scores, source: Any, label: str, columns: Columns) -> Layers:
    """The estimate, the priority and any sd, over the conditions and genes of the scores."""
    if isinstance(source, pd.DataFrame) or (files.is_path(source) and not is_hdf5(Path(source))):
        expected = ["gene", "condition_id", columns.estimate or "estimate"]
        return _from_table(scores, read_table(source, expected=expected), columns)
    data = files.read(source)
    if data.X is None:
        raise InputError(f"{label} has no X. Put the estimates there.")
    obs = read_table(data.obs.reset_index(drop=True))
    row = _conditions(scores, obs, label, fallback=as_labels(data.obs_names))
    gene = _positions(scores.var.index, as_labels(data.var_names), label, "gene")
    rows = _inverse(row, len(scores.conditions), label, data.obs_names)
    return aligned_layers(data, rows, _inverse(gene, len(scores.var), label, data.var_names))


def aligned(values: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A matrix at these positions, NaN at -1."""
    values = np.asarray(values.toarray() if hasattr(values, "toarray") else values, np.float32)
    positions = zip((rows, columns), values.shape, strict=True)
    if all(np.array_equal(at, range(n)) for at, n in positions):
        return values
    values = values[np.ix_(rows, columns)]
    values[rows < 0] = values[:, columns < 0] = np.nan
    return values


def aligned_layers(data: Any, rows: np.ndarray, columns: np.ndarray) -> Layers:
    """X, the priority and the standard deviation at these positions, NaN at -1."""
    estimate = aligned(data.X, rows, columns)
    priority, sd = (
        aligned(data.layers[name], rows, columns) if name in data.layers else None
        for name in ("priority", "sd")
    )
    if priority is None:
        priority = np.abs(estimate)
    elif (priority < 0).any():
        priority = priority - priority[np.isfinite(priority)].min(initial=0)
    return estimate, priority, sd


def _from_table(scores: Scores, table: Table, columns: Columns) -> Layers:
    if "gene" in (*scores.treatment_columns, *scores.context_columns):
        # The user's own column has that name, so the measured gene needs another.
        gene_column = table.find("feature", "the measured genes")
    else:
        gene_column = table.find("gene", "the measured genes")
    row = _conditions(scores, table, table.name)
    gene = _positions(scores.var.index, table.cells[gene_column], table.name, "gene")
    known = (row >= 0) & (gene >= 0)
    pair = row[known] * len(scores.var) + gene[known]

    def layer(name: str, option: str) -> np.ndarray:
        numbers = _numbers(table, table.find(name, option))[known]
        values = np.full((len(scores.conditions), len(scores.var)), np.nan, np.float32)
        values.flat[pair] = numbers
        clash = ~np.isclose(values.flat[pair], numbers, rtol=0, atol=0, equal_nan=True)
        if clash.any():
            lines = table.lines[known][np.isin(pair, pair[clash])].tolist()
            raise InputError(
                f"{table.name} gives one condition and gene different values, on "
                f"{line_list(lines, 10)}. Keep one row for each."
            )
        return values

    def present(name: str) -> str | None:
        return next(iter(lookup_column(name, list(table.cells))), None)

    estimate = layer(columns.estimate or "estimate", "--estimate-column")
    ranked_by = columns.priority or present("priority")
    priority = np.abs(layer(ranked_by, "--priority-column") if ranked_by else estimate)
    return estimate, priority, layer("sd", "the sd") if present("sd") else None


def _numbers(table: Table, column: str) -> np.ndarray:
    labels = table.cells[column]
    mark = decimal_mark(labels.categories[:1000], table.usual_mark)
    values = [
        None if mark is None and "," in text else parse_number(text, mark or ".")
        for text in labels.categories
    ]
    if bad := [i for i, value in enumerate(values) if value is None]:
        lines = table.lines[np.isin(labels.codes, bad)].tolist()
        raise InputError(
            f"{table.name}: {column!r} holds {listing(labels.categories[bad], 3)}, on "
            f"{line_list(lines, 10)}. Write plain numbers there."
        )
    return np.array([*values, np.nan], np.float32)[labels.codes]


def _conditions(
    scores: Scores, table: Table, label: str, fallback: pd.Categorical | None = None
) -> np.ndarray:
    """Each row's condition: by `condition_id`, or by the treatment and context columns."""
    names = [*scores.treatment_columns, *scores.context_columns]
    titles = list(table.cells)
    if not lookup_column("condition_id", titles) and all(lookup_column(n, titles) for n in names):
        ours = [pd.Series(as_labels(scores.conditions[name])).map(match_key) for name in names]
        theirs = [table.keys(table.find(name, "the conditions")) for name in names]
        codes, distinct = pd.MultiIndex.from_arrays(theirs).factorize()
        joined = pd.Categorical.from_codes(codes, ["|".join(map(str, key)) for key in distinct])
        known = ["|".join(map(str, key)) for key in zip(*ours, strict=True)]
        return _positions(known, joined, label, "condition")
    for name in ("condition_id", "condition"):
        if lookup_column(name, titles):
            fallback = table.cells[table.find(name, "the conditions")]
            break
    if fallback is None:
        raise InputError(
            f"{label} needs a column 'condition_id', or the columns {listing(names)}. It has "
            f"{listing(titles)}."
        )
    return _positions(scores.conditions.index, fallback, label, "condition")


def _positions(ours: Sequence[str], theirs: pd.Categorical, label: str, noun: str) -> np.ndarray:
    position = {match_key(name): i for i, name in enumerate(ours)}
    position |= {name: i for i, name in enumerate(ours)}
    found = [position.get(name, position.get(match_key(name), -1)) for name in theirs.categories]
    unknown = [name for name, at in zip(theirs.categories, found, strict=True) if at < 0]
    if len(unknown) == len(found):
        raise InputError(
            f"{label} names no {noun} of the scores. It has {listing(unknown, 3)}; they have "
            f"{listing(ours, 3)}. Use the same names."
        )
    if unknown:
        logger.warning(
            f"{label}: {counted(len(unknown), noun)} not in the scores: {listing(unknown)}."
        )
    return np.array([*found, -1], np.int64)[theirs.codes]


def _inverse(positions: np.ndarray, length: int, label: str, names: pd.Index) -> np.ndarray:
    repeated = pd.Index(positions).duplicated() & (positions >= 0)
    if repeated.any():
        raise InputError(f"{label} repeats {listing(names[repeated])}. Keep one of each.")
    inverse = np.full(length + 1, -1)
    inverse[positions] = np.arange(len(positions))
    return inverse[:-1]
