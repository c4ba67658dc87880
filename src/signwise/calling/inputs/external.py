"""Estimates from other tools: a long table, or a plain AnnData of conditions x genes."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from signwise.io.failures import reading
from signwise.io.labels import (
    as_labels,
    condition_id,
    key_between,
    label_texts,
    lookup_column,
    relabel,
)
from signwise.io.screens.formats import is_hdf5, open_zarr
from signwise.io.sources import is_path, require_loaded
from signwise.io.stored import files
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import Table, line_list, read_table
from signwise.runtime.blocks.lazy import Large, lazily
from signwise.runtime.matrices import aligned
from signwise.runtime.messages import InputError, counted, flag, listing, nearest, warn

# The estimates, their priorities, and any standard deviations.
Layers: TypeAlias = tuple[Large, Large, Large | None]


@dataclass
class Columns:
    """The columns or layers that `--estimate-column` and `--priority-column` name, if given."""

    estimate: str | None
    priority: str | None


def read(scores: Scores, source: Any, label: str, columns: Columns) -> Layers:
    """Read estimates made elsewhere, and lay them over the conditions and genes of the scores.

    Args:
        scores: The scores that they will be judged against.
        source: An AnnData, a DataFrame, or the path of either.
        label: What messages call the source.
        columns: Where to find the values in it.

    Returns:
        The estimates, their priorities and any standard deviations, each as conditions x genes.
    """
    data = _anndata(source)
    if data is None:
        expected = ["gene", "condition_id", columns.estimate or "estimate"]
        return _from_table(scores, read_table(source, expected=expected), columns)
    require_loaded(label, data.obs, data.var, data.X, *data.layers.values())
    estimate = _layer(data, columns.estimate, label, flag("estimate_column"), "X")
    if estimate is None and data.X is None:
        raise InputError(f"{label} has no X. Put the estimates there.")
    usual = _layer(data, "priority")
    fallback = "the estimate" if usual is None else "its layer 'priority'"
    priority = _layer(data, columns.priority, label, flag("priority_column"), fallback)
    obs = read_table(data.obs.reset_index(drop=True))
    row = _conditions(scores, obs, label, fallback=as_labels(data.obs_names))
    gene = _positions(scores.var.index, as_labels(data.var_names), label, "gene")
    return _aligned_together(
        data.X if estimate is None else estimate,
        usual if priority is None else priority,
        _layer(data, "sd"),
        _inverse(row, len(scores.conditions), label, data.obs_names),
        _inverse(gene, len(scores.var), label, data.var_names),
    )


def _anndata(source: Any) -> Any:
    """The source as an AnnData, or None if it is a table."""
    if isinstance(source, pd.DataFrame):
        return None
    if not is_path(source) or is_hdf5(Path(source)):
        return files.read(source)
    with reading(source, "it as AnnData"), ExitStack() as stack:
        if (root := open_zarr(Path(source), stack)) is None:
            return None
        import anndata

        return anndata.read_zarr(root)


def _layer(
    data: Any, name: str | None, label: str = "", option: str = "", instead: str = ""
) -> Any:
    """The layer of this name, in any case, or None.

    If an `option` named a layer that is missing, a warning says what is used `instead`.
    """
    layers = [layer for layer in data.layers if layer]
    if found := lookup_column(name, layers) if name else []:
        return data.layers[found[0]]
    if name == "X":
        return data.X
    if name and option:
        warn(
            f"{label} has no layer {name!r} for {option}, so {instead} is used. "
            + nearest(name, layers)
        )
    return None


def aligned_layers(data: Any, rows: np.ndarray, columns: np.ndarray) -> Layers:
    """The estimates, the priorities and any standard deviations of an AnnData, each `aligned`."""
    return _aligned_together(data.X, _layer(data, "priority"), _layer(data, "sd"), rows, columns)


def _aligned_together(
    estimate: Any, priority: Any, sd: Any, rows: np.ndarray, columns: np.ndarray
) -> Layers:
    """As in a long table, a priority's sign is dropped, so that it may be a t statistic."""
    estimate = aligned(estimate, rows, columns)
    priority = estimate if priority is None else aligned(priority, rows, columns)
    return estimate, lazily(np.abs, priority), None if sd is None else aligned(sd, rows, columns)


def _from_table(scores: Scores, table: Table, columns: Columns) -> Layers:
    if "gene" in (*scores.treatment_columns, *scores.context_columns):
        # The user's own column has that name, so the measured gene needs another.
        gene_column = table.find("feature", "the measured genes")
    else:
        gene_column = table.find("gene", "the measured genes")
    row = _conditions(scores, table, table.name)
    table.restore_labels(gene_column, scores.var.index)
    gene = _positions(scores.var.index, table.cells[gene_column], table.name, "gene")
    known = (row >= 0) & (gene >= 0)
    pair = row[known] * len(scores.var) + gene[known]

    def layer(name: str, option: str) -> np.ndarray:
        numbers = table.numbers(table.find(name, option))[known]
        values = np.full((len(scores.conditions), len(scores.var)), np.nan, np.float32)
        values.reshape(-1)[pair] = numbers
        kept = values.take(pair)
        clash = (kept != numbers) & ~(np.isnan(kept) & np.isnan(numbers))
        if clash.any():
            lines = table.lines[known][np.isin(pair, pair[clash])].tolist()
            raise InputError(
                f"{table.name} gives one condition and gene different values, on "
                f"{line_list(lines, 10)}. Keep one row for each."
            )
        return values

    def present(name: str) -> str | None:
        return next(iter(lookup_column(name, list(table.cells))), None)

    estimate = layer(columns.estimate or "estimate", flag("estimate_column"))
    ranked_by = columns.priority or present("priority")
    priority = np.abs(layer(ranked_by, flag("priority_column")) if ranked_by else estimate)
    return estimate, priority, layer("sd", "the sd") if present("sd") else None


def _conditions(
    scores: Scores, table: Table, label: str, fallback: pd.Categorical | None = None
) -> np.ndarray:
    """Each row's position among the conditions of the scores, or -1.

    A row names its condition by `condition_id`, by the treatment and context columns, or failing
    those by the `fallback`.
    """
    names = [*scores.treatment_columns, *scores.context_columns]
    titles = list(table.cells)
    if not lookup_column("condition_id", titles) and all(lookup_column(n, titles) for n in names):
        ours, theirs = [], []
        for name in names:
            own, column = as_labels(scores.conditions[name]), table.find(name, "the conditions")
            table.restore_labels(column, own.categories)
            keys = table.keys(column)
            key_of = key_between(own.categories, keys.categories)
            ours.append(label_texts(relabel(own.codes, list(map(key_of, own.categories)))))
            theirs.append(relabel(keys.codes, list(map(key_of, keys.categories))))
        known = list(map(condition_id, zip(*ours, strict=True)))
        return _positions(known, _joined(theirs), label, "condition")
    for name in ("condition_id", "condition"):
        if lookup_column(name, titles):
            column = table.find(name, "the conditions")
            table.restore_labels(column, scores.conditions.index)
            fallback = table.cells[column]
            break
    if fallback is None:
        raise InputError(
            f"{label} needs a column 'condition_id', or the columns {listing(names)}. It has "
            f"{listing(titles)}."
        )
    return _positions(scores.conditions.index, fallback, label, "condition")


def _joined(columns: Sequence[pd.Categorical]) -> pd.Categorical:
    """Each row's `condition_id`, worked out once for each combination of labels."""
    codes = np.zeros(len(columns[0]), np.int64)
    for labels in columns:
        codes, distinct = pd.factorize(codes * (len(labels.categories) + 1) + labels.codes + 1)
    example = np.empty(len(distinct), np.int64)
    example[codes] = np.arange(len(codes))
    combinations = zip(*(label_texts(labels[example]) for labels in columns), strict=True)
    return relabel(codes, list(map(condition_id, combinations)))


def _positions(ours: Sequence[str], theirs: pd.Categorical, label: str, noun: str) -> np.ndarray:
    """The position of each of `theirs` among `ours`, or -1 with a warning about that `noun`."""
    exact = {name: i for i, name in enumerate(ours)}
    found = [exact.get(name, -1) for name in theirs.categories]
    if -1 in found:
        key_of = key_between(ours, theirs.categories)
        position = {key_of(name): i for i, name in enumerate(ours)} | exact
        found = [position.get(name, position.get(key_of(name), -1)) for name in theirs.categories]
    unknown = [name for name, at in zip(theirs.categories, found, strict=True) if at < 0]
    if len(unknown) == len(found):
        raise InputError(
            f"{label} names no {noun} of the scores. It has {listing(unknown, 3) or 'none'}; "
            f"they have {listing(ours, 3)}. Use the same names."
        )
    if unknown:
        warn(
            f"{label}: {counted(len(unknown), noun)} not in the scores: {listing(unknown)}. Those "
            "estimates are not used. If the names are only spelt differently, make them the same."
        )
    return np.array([*found, -1], np.int64)[theirs.codes]


def _inverse(positions: np.ndarray, length: int, label: str, names: pd.Index) -> np.ndarray:
    """For each of `length` places, the index of the entry of `positions` that names it, or -1."""
    repeated = pd.Index(positions).duplicated() & (positions >= 0)
    if repeated.any():
        raise InputError(f"{label} repeats {listing(names[repeated])}. Keep one of each.")
    inverse = np.full(length + 1, -1)
    inverse[positions] = np.arange(len(positions))
    return inverse[:-1]
