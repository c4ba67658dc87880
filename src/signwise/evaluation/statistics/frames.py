"""Curves, discovery sets and conditions as tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.evaluation.inputs.estimators import Estimator
from signwise.evaluation.statistics.curves import Curve
from signwise.evaluation.statistics.effects import Effects
from signwise.evaluation.statistics.held_out.ranking import Ranking, Selection
from signwise.io.labels import made_unique
from signwise.io.stored.scores import SHAM_COLUMN, Scores

_CALL_COLUMNS = ("gene", "direction", "estimate", "sd", "priority", "held_out_z", "min_target")
_CURVE_POINTS = 400
SUBSET_CURVE_POINTS = 40


@dataclass
class Judged:
    """One estimator's ranking of some of the conditions, and what the rules choose from it."""

    estimator: Estimator
    rows: np.ndarray
    ranking: Ranking
    selections: dict[str, Selection]


def curve_table(judged: Judged, *, with_limits: bool) -> pd.DataFrame:
    """The curve at sizes evenly spread on a log scale, with every set that a rule chose."""
    curve = judged.ranking.curve
    points = _CURVE_POINTS if with_limits else SUBSET_CURVE_POINTS
    chosen = [selection.set_size for selection in judged.selections.values() if selection.set_size]
    sizes = [*np.geomspace(1, curve.pairs, points), *chosen] if curve.pairs else []
    sets = curve.reaching(np.array(sizes))
    grid, limits = judged.ranking.limits if with_limits else (sets[:0], np.zeros(0))
    sets = np.union1d(sets, grid)
    table = pd.DataFrame(
        {
            "estimator": judged.estimator.name,
            "size": curve.size[sets],
            "disagreements": curve.disagreements[sets],
            "csep": curve.disagreements[sets] / curve.size[sets],
            "threshold": curve.threshold[sets],
        }
    )
    if with_limits:
        table["upper_limit"] = pd.Series(limits, grid).reindex(sets).to_numpy()
    return table


def mean_curve_table(name: str, curves: Sequence[Curve], *, whole: bool) -> pd.DataFrame:
    """The mean of the rotations' curves, at sizes evenly spread on a log scale."""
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


def call_table(scores: Scores, judged: Judged, rule: str, held_out: np.ndarray) -> pd.DataFrame:
    """One row for each call, the most confident first."""
    ranking, estimator, selection = judged.ranking, judged.estimator, judged.selections[rule]
    called = np.flatnonzero(selection.called(ranking.priority, ranking.disagrees))
    # Sorting the priority's bits with the position attached is a fast stable argsort.
    bits = np.abs(ranking.priority.ravel()[called]).view(np.uint32)
    keys = (~bits).astype(np.uint64) << np.uint64(32) | np.arange(len(called), dtype=np.uint64)
    called = called[np.sort(keys).astype(np.uint32)]
    priority = ranking.priority.ravel()[called]
    own, gene = np.divmod(called, len(scores.var))
    min_target = ranking.smallest_targets(selection, priority)
    return calls_at(scores, estimator, judged.rows[own], gene, priority, held_out, min_target)


def calls_at(
    scores: Scores,
    estimator: Estimator,
    row: np.ndarray,
    gene: np.ndarray,
    priority: np.ndarray,
    held_out: np.ndarray,
    min_target: np.ndarray,
) -> pd.DataFrame:
    """The table of the calls at these rows and genes. Only `held_out` covers all the pairs."""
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


def condition_table(scores: Scores, results: dict[str, np.ndarray]) -> pd.DataFrame:
    """One row for each condition: its own columns, then these results."""
    columns = {"condition_id": scores.conditions.index.to_numpy()}
    columns |= dict(zip(*_condition_columns(scores, tuple(results)), strict=True))
    if scores.is_sham.any():
        columns[SHAM_COLUMN] = scores.is_sham
    return pd.DataFrame(columns | results)


def labelled(table: pd.DataFrame, subset: int | np.ndarray) -> pd.DataFrame:
    table.insert(0, "subset", subset)
    return table


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _condition_columns(
    scores: Scores, ours: tuple[str, ...]
) -> tuple[list[str], list[pd.api.extensions.ExtensionArray]]:
    """A user's column gives way where it has the name of one of ours."""
    table = scores.conditions.drop(columns=SHAM_COLUMN, errors="ignore")
    names = made_unique(f"input_{name}" if name in ours else name for name in table.columns)
    return names, [column.array for _, column in table.items()]
