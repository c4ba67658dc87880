"""Lays out curves, calls and conditions as DataFrames, with the columns of our TSV files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from signwise.calling.curves import Curves, log_sizes
from signwise.calling.effects.sizes import effect_columns
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.request import Request
from signwise.calling.suspicion import flags
from signwise.io.labels import made_unique
from signwise.io.stored.scores import SHAM_COLUMN, Scores
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.messages import flag
from signwise.runtime.resources import require_memory

_CALL_COLUMNS = ("gene", "direction", "estimate", "sd", "priority", "held_out_z", "min_target")
# What a call takes while its table is made and written, without the columns of its condition.
_CALL_BYTES = 160
# The points of a curve in curves.tsv, and in subset_curves.tsv.
SCREEN_POINTS, SUBSET_POINTS = 400, 40


def curve_table(name: str, curves: Curves, sets: np.ndarray) -> pd.DataFrame:
    """The sets at these positions in the curves of the estimator `name`."""
    own = curves.take(sets)
    columns = {"size": own.size, "disagreements": own.disagreements}
    columns |= {"csep": own.disagreements / own.size, "threshold": own.threshold}
    return pd.DataFrame({"subset": own.subset, "estimator": name, **columns})


def mean_curve_table(name: str, rotations: Sequence[Curves], points: int) -> pd.DataFrame:
    """The mean of the rotations' curves, at this many sizes that are even on a log scale."""
    largest = np.max([curves.pairs for curves in rotations], axis=0)
    sizes = log_sizes(largest, points).round().astype(np.int64)
    distinct = (np.diff(sizes, axis=1, prepend=0) > 0) & (largest[:, None] > 0)
    subset, size = np.nonzero(distinct)[0], sizes[distinct]
    # The subsets' curves are laid end to end, so that one interpolation serves them all.
    offset = np.cumsum(largest) - largest
    values = np.full((2, len(rotations), len(size)), np.nan)
    for r, curves in enumerate(rotations):
        if (reached := size <= curves.pairs[subset]).any():
            own, known = subset[reached], offset[curves.subset] + curves.size
            at = offset[own] + np.maximum(size[reached], curves.size[curves.starts[own]])
            values[0, r, reached] = np.interp(at, known, curves.disagreements / curves.size)
            values[1, r, reached] = np.interp(at, known, curves.threshold)
    csep, threshold = np.nanmean(values, axis=1)
    table = {"size": size, "disagreements": (csep * size).round(2), "csep": csep}
    return pd.DataFrame({"subset": subset, "estimator": name, **table, "threshold": threshold})


def calls_at(
    request: Request,
    estimator: Estimator,
    calls: tuple[np.ndarray, np.ndarray],
    held_out: Large,
    q_value: np.ndarray,
) -> pd.DataFrame:
    """The table of some calls, with the columns of discoveries.tsv.

    Args:
        request: What was asked, for the conditions' columns and the effect sizes.
        estimator: Whose calls they are.
        calls: Their positions among the conditions, and among the genes.
        held_out: Conditions x genes, the mean z-score of the replicates that checked the calls.
        q_value: For each call, the smallest target at which it would still be made.
    """
    advice = f"ask for fewer with a lower {flag('target')}, or with {flag('min_effect')}"
    needed = len(q_value) * (_CALL_BYTES + 4 * request.scores.conditions.shape[1])
    require_memory(needed, request.memory, task=f"Listing {len(q_value):,} calls", advice=advice)
    scores, (row, gene), estimate = request.scores, calls, estimator.estimate[calls]
    effects = effect_columns(scores, calls, np.sign(estimate))
    columns = pair_labels(scores, row, (*_CALL_COLUMNS, *effects, "subset"))
    columns |= {
        "gene": pd.Categorical.from_codes(gene, scores.var.index),
        "direction": pd.Categorical.from_codes((estimate > 0).astype(np.int8), ["down", "up"]),
        "estimate": estimate,
        "sd": np.full_like(estimate, np.nan) if estimator.sd is None else estimator.sd[row, gene],
        "priority": estimator.priority[calls],
        "held_out_z": held_out[row, gene],
        "min_target": q_value,
    }
    more = {
        "q_value": q_value,
        **request.moderated.columns(calls),
        "flag": flags(scores, row, gene),
    }
    if request.pools:
        more |= request.pools.columns(row, gene, np.sign(estimate), request.moderated.mean[calls])
    return pd.DataFrame(appended(columns | effects, more), copy=False)


def pair_labels(scores: Scores, row: np.ndarray, ours: tuple[str, ...]) -> dict[str, Any]:
    """The columns that describe the conditions at `row`, in a table that also has `ours`."""
    columns = {"condition_id": pd.Categorical.from_codes(row, scores.conditions.index)}
    titles, values = _condition_columns(scores, ours)
    return columns | {title: own.take(row) for title, own in zip(titles, values, strict=True)}


def appended(columns: dict[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of columns. One of `more` whose title is taken gets the prefix "signwise_".

    Scripts that read a user's own column by such a title, as "t" for the time, must go on working.
    """
    names = made_unique((f"signwise_{n}" if n in columns else n for n in more), reserved=[*columns])
    return columns | dict(zip(names, more.values(), strict=True))


def condition_table(scores: Scores, results: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """One row for each condition: its own columns, then these results."""
    columns = {"condition_id": scores.conditions.index.to_numpy()}
    columns |= dict(zip(*_condition_columns(scores, tuple(results)), strict=True))
    if scores.is_sham.any():
        columns[SHAM_COLUMN] = scores.is_sham
    return pd.DataFrame({**columns, **results})


def labelled(table: pd.DataFrame, subset: np.ndarray) -> pd.DataFrame:
    """The table with a first column that gives each row's subset, by its number."""
    table = table.copy(deep=False)
    table.insert(0, "subset", subset)
    return table


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table under another. Empty ones are skipped, as they would change the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _condition_columns(
    scores: Scores, ours: tuple[str, ...]
) -> tuple[list[str], list[pd.api.extensions.ExtensionArray]]:
    """The titles and values of the user's columns that describe the conditions.

    One that has the title of one of `ours` gets the prefix "input_".
    """
    table = scores.conditions.drop(columns=SHAM_COLUMN, errors="ignore")
    names = made_unique(f"input_{name}" if name in ours else name for name in table.columns)
    return names, [column.array for _, column in table.items()]
