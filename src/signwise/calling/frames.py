"""Lays out curves, calls and conditions as DataFrames, with the columns of our TSV files."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from signwise.calling.curves import Curves, log_sizes
from signwise.calling.effects import Effects
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.suspicion import flags
from signwise.io.labels import made_unique
from signwise.io.stored.scores import SHAM_COLUMN, Scores

_CALL_COLUMNS = ("gene", "direction", "estimate", "sd", "priority", "held_out_z", "min_target")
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
    scores: Scores,
    estimator: Estimator,
    row: np.ndarray,
    gene: np.ndarray,
    priority: np.ndarray,
    held_out: np.ndarray,
    min_target: np.ndarray,
) -> pd.DataFrame:
    """The table of some calls, with the columns of discoveries.tsv.

    Args:
        scores: The scores, for the conditions' columns and the effect sizes.
        estimator: Whose calls they are.
        row: Each call's position among the conditions.
        gene: Its position among the genes.
        priority: Its priority.
        held_out: Conditions x genes, the mean z-score of the replicates that checked the calls.
        min_target: For each call, the smallest target at which it would still be made.
    """
    estimate = estimator.estimate[row, gene]
    columns = {"condition_id": pd.Categorical.from_codes(row, scores.conditions.index)}
    effects = Effects.of(scores, (row, gene)).columns(np.sign(estimate))
    ours = (*_CALL_COLUMNS, *effects, "flag", "subset")
    for name, values in zip(*_condition_columns(scores, ours), strict=True):
        columns[name] = values.take(row)
    columns |= {
        "gene": pd.Categorical.from_codes(gene, scores.var.index),
        "direction": pd.Categorical.from_codes((estimate > 0).astype(np.int8), ["down", "up"]),
        "estimate": estimate,
        "sd": np.full_like(estimate, np.nan) if estimator.sd is None else estimator.sd[row, gene],
        "priority": priority,
        "held_out_z": held_out[row, gene],
        "min_target": min_target,
    }
    return pd.DataFrame(columns | effects | {"flag": flags(scores, row, gene)}, copy=False)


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
