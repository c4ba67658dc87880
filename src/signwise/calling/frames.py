"""Lays out curves, calls and conditions as DataFrames, with the columns of our TSV files."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from signwise.calling.curves import Curve
from signwise.calling.effects import Effects
from signwise.calling.inputs.estimators import Estimator
from signwise.io.labels import made_unique
from signwise.io.stored.scores import SHAM_COLUMN, Scores

_CALL_COLUMNS = ("gene", "direction", "estimate", "sd", "priority", "held_out_z", "min_target")
_CURVE_POINTS = 400
SUBSET_CURVE_POINTS = 40


def curve_table(
    name: str,
    curve: Curve,
    chosen: Iterable[int],
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> pd.DataFrame:
    """A curve at sizes that are evenly spread on a log scale.

    Args:
        name: The estimator's name.
        curve: Its curve.
        chosen: The sizes of the sets that rules chose, which are always listed.
        limits: For the whole screen, some sets and the upper limits of their CSEP. A subset has
            none, and its curve gets fewer points.
    """
    points = SUBSET_CURVE_POINTS if limits is None else _CURVE_POINTS
    sizes = [*np.geomspace(1, curve.pairs, points), *filter(None, chosen)] if curve.pairs else []
    sets = curve.reaching(np.array(sizes))
    if limits is not None:
        sets = np.union1d(sets, limits[0])
    table = pd.DataFrame(
        {
            "estimator": name,
            "size": curve.size[sets],
            "disagreements": curve.disagreements[sets],
            "csep": curve.disagreements[sets] / curve.size[sets],
            "threshold": curve.threshold[sets],
        }
    )
    if limits is not None:
        table["upper_limit"] = pd.Series(limits[1], limits[0]).reindex(sets).to_numpy()
    return table


def mean_curve_table(name: str, curves: Sequence[Curve], *, whole: bool) -> pd.DataFrame:
    """The mean of the rotations' curves, at sizes that are evenly spread on a log scale.

    Args:
        name: The estimator's name.
        curves: Each rotation's curve.
        whole: True for the whole screen, and False for a subset, whose curve gets fewer points.
    """
    curves = [curve for curve in curves if curve.pairs]
    largest = max((curve.pairs for curve in curves), default=0)
    points = (_CURVE_POINTS if whole else SUBSET_CURVE_POINTS) if curves else 0
    size = np.unique(np.geomspace(1, largest or 1, points).round().astype(np.int64))

    def mean(values: list[np.ndarray]) -> np.ndarray:
        at_sizes = zip(curves, values, strict=True)
        found = [np.interp(size, curve.size, own, right=np.nan) for curve, own in at_sizes]
        return np.nanmean(found, axis=0) if found else np.zeros(0)

    csep = mean([curve.disagreements / curve.size for curve in curves])
    table = {"size": size, "disagreements": (csep * size).round(2), "csep": csep}
    threshold = mean([curve.threshold for curve in curves])
    limits = {"upper_limit": np.nan} if whole else {}
    return pd.DataFrame({"estimator": name, **table, "threshold": threshold, **limits})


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
    ours = (*_CALL_COLUMNS, *effects, "subset")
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
    return pd.DataFrame(columns | effects, copy=False)


def condition_table(scores: Scores, results: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """One row for each condition: its own columns, then these results."""
    columns = {"condition_id": scores.conditions.index.to_numpy()}
    columns |= dict(zip(*_condition_columns(scores, tuple(results)), strict=True))
    if scores.is_sham.any():
        columns[SHAM_COLUMN] = scores.is_sham
    return pd.DataFrame({**columns, **results})


def labelled(table: pd.DataFrame, subset: int | np.ndarray) -> pd.DataFrame:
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
