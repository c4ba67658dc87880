"""Judges estimators against replicates that none of them saw: the paper's procedure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from signwise.errors import InputError, listing
from signwise.evaluation.inputs.estimators import (
    Estimator,
    Split,
    raw_estimator,
    replicate_mean,
)
from signwise.evaluation.inputs.request import Request
from signwise.evaluation.presentation import statements
from signwise.evaluation.result import Evaluation
from signwise.evaluation.statistics.curves import compare
from signwise.evaluation.statistics.frames import Judged, call_table, curve_table, labelled, stacked
from signwise.evaluation.statistics.guards import checks as guards
from signwise.evaluation.statistics.held_out.bundled import judge_held_out
from signwise.evaluation.statistics.held_out.ranking import RULES, Ranking
from signwise.evaluation.statistics.subsets import Found, judge_subsets
from signwise.io.labels import as_labels, lookup_column
from signwise.io.stored.scores import Scores, stored_name

_TOP_PAIRS = 100


def evaluate_held_out(request: Request, estimators: list[Estimator]) -> Evaluation:
    """Choose the calls of each estimator, and of the raw mean, under each held-out rule."""
    opened, split, rule, target = request.scores, request.split, request.rule, request.target
    confidence, members = request.confidence, request.subsets()
    _refuse_chosen_by_z(opened, split)
    estimators = [*estimators, raw_estimator(opened, split)]
    module = _modules(opened, request.modules, split)
    held_out = replicate_mean(opened, split.held_out)
    judged, unsupported = request.judged_pairs(split.train)
    shams, real = np.flatnonzero(opened.is_sham), np.flatnonzero(~opened.is_sham)

    def ranking(estimator: Estimator, rows: np.ndarray) -> Ranking:
        own = slice(None) if np.array_equal(rows, np.arange(len(module))) else rows
        arrays = estimator.estimate, estimator.priority, held_out, judged
        return Ranking(*compare(*(array[own] for array in arrays)), module[own], confidence)

    def judge(estimator: Estimator, rows: np.ndarray, rules: Sequence[str]) -> Judged:
        ranked = ranking(estimator, rows)
        return Judged(estimator, rows, ranked, {r: ranked.select(r, target) for r in rules})

    curves, sets, outcomes, tops = [], {}, {}, []
    for estimator in estimators:
        whole = judge(estimator, real, RULES)
        curves.append(curve_table(whole, with_limits=True))
        sets[estimator.name] = call_table(opened, whole, rule, held_out)
        outcomes[estimator.name] = _outcome(whole, ranking(estimator, shams))
        curve = whole.ranking.curve
        top = curve.reaching(np.array([_TOP_PAIRS] * bool(curve.pairs)))
        tops.append((int(curve.size[top].sum()), int(curve.disagreements[top].sum())))

    agreement = guards.replicate_agreement(opened)
    tried = judged[shams] & np.isfinite(held_out[shams] + estimators[0].estimate[shams])
    summary = request.summary(
        outcomes,
        agreement,
        judged_genes=int(judged.any(axis=0).sum()),
        unsupported=unsupported,
        n_modules=len(np.unique(module[real])),
        untried_shams=int((~tried.any(axis=1)).sum()),
    )
    summary["why_empty"] = None if summary["calls"] else statements.why_empty(summary, tops[0])

    def alone(estimator: Estimator, rows: np.ndarray, with_calls: bool) -> Found:
        part = judge(estimator, rows, [rule])
        counts = {"pairs": part.ranking.curve.pairs, **asdict(part.selections[rule])}
        calls = labelled(call_table(opened, part, rule, held_out), 0) if with_calls else None
        return Found([counts], labelled(curve_table(part, with_limits=False), 0), calls)

    def together(estimator: Estimator, rows: np.ndarray, with_calls: bool) -> Found:
        pairs = ranking(estimator, rows.ravel())
        return judge_held_out(request, estimator, rows, pairs, held_out, with_calls=with_calls)

    subsets = None
    if request.by:
        named = {estimator.name: estimator for estimator in estimators}
        subsets, counts = judge_subsets(
            request.by, members, len(opened.var), named, alone=alone, together=together
        )
        summary["by"] = {"column": request.by, "subsets": counts}
    return Evaluation(summary, stacked(curves), sets, agreement, subsets, opened, estimators[:-1])


def _outcome(whole: Judged, shams: Ranking) -> dict[str, Any]:
    rules = {
        rule: {
            **{key: value for key, value in asdict(selection).items() if key != "rule"},
            "csep": selection.disagreements / selection.set_size if selection.set_size else None,
            "sham_calls": int(selection.called(shams.priority, shams.disagrees).sum()),
        }
        for rule, selection in whole.selections.items()
    }
    return {
        "source": whole.estimator.source,
        "model": whole.estimator.details.get("model", "external"),
        "pairs": whole.ranking.curve.pairs,
        "rules": rules,
    }


def _modules(scores: Scores, column: str | None, split: Split) -> np.ndarray:
    """Each condition's module. Sharing a plate in any held-out replicate joins two."""
    size = len(scores.conditions)
    if column is None:
        return np.arange(size)
    per_row = lookup_column(stored_name(column), scores.header.get("row_columns", []))
    if not per_row:
        return as_labels(scores.condition_column(column, "--modules")).codes.astype(np.int64) + 1
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    labels = as_labels(scores.data.obs[per_row[0]])
    rows = np.stack([scores.rows(replicate) for replicate in split.held_out])
    replicate, condition = np.nonzero(rows >= 0)
    plates = len(labels.categories) + 1
    plate = size + replicate * plates + labels.codes[rows[rows >= 0]] + 1
    nodes = size + len(rows) * plates
    links = coo_array((np.ones(len(plate)), (condition, plate)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1][:size]


def _refuse_chosen_by_z(scores: Scores, split: Split) -> None:
    if seen := [r for r in scores.genes_chosen_by_z_in if r in split.held_out]:
        raise InputError(
            f"The genes of {scores.name} were chosen by their z-scores in {listing(seen)}, which "
            "therefore cannot be held out. Hold out another, or run `zscore` again with "
            "--top-genes-from a training replicate."
        )
