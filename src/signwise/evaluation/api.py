"""`evaluate`: judge estimators against the replicates that they never saw."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from signwise import __version__
from signwise.errors import InputError, listing, require_at_least, require_choice
from signwise.evaluation import guards, statements
from signwise.evaluation.curves import compare
from signwise.evaluation.estimators import (
    Estimator,
    Split,
    load_estimators,
    raw_estimator,
    replicate_mean,
)
from signwise.evaluation.foreign import Columns
from signwise.evaluation.result import Evaluation, Subsets
from signwise.evaluation.rules import RULES, Ranking
from signwise.evaluation.tables import Judged, call_table, curve_table
from signwise.io.files import FORMAT_VERSION, Source
from signwise.io.labels import as_labels, as_list, lookup_column, natural_order
from signwise.io.scores import Scores, stored_name
from signwise.io.tables import TableSource, read_gene_list

logger = logging.getLogger(__name__)

MIN_SUPPORT = 3.0
_TOP_PAIRS = 100


def evaluate(
    scores: Source,
    fits: Source | TableSource | Sequence[Source | TableSource],
    *,
    target: float = 0.1,
    rule: str = "confirmed",
    confidence: float = 0.95,
    modules: str | None = None,
    by: str | None = None,
    genes: str | os.PathLike[str] | Sequence[str] | None = None,
    min_support: float = MIN_SUPPORT,
    holdout: Any = (),
    estimate_column: str | None = None,
    priority_column: str | None = None,
) -> Evaluation:
    """Choose each estimator's discovery set, and that of the raw mean.

    The options are those of `signwise evaluate`. With `holdout`, a fit may also be a plain AnnData
    or a long table (a path or a DataFrame). Nothing is written until `Evaluation.write`.
    """
    require_choice("--rule", rule, RULES)
    require_at_least("--min-support", min_support, 0)
    for option, value, example in (("--target", target, 0.1), ("--confidence", confidence, 0.95)):
        if not 0 < value < 1:
            raise InputError(
                f"{option} is {value:g}. Give a share between 0 and 1, like {example}."
            )
    opened = Scores.open(scores)
    subset = as_labels(opened.condition_column(by, "--by")) if by else None
    columns = Columns(estimate_column, priority_column)
    estimators, split = load_estimators(opened, as_list(fits), holdout, columns)
    _refuse_chosen_by_z(opened, split)
    estimators.append(raw_estimator(opened, split))
    module = _modules(opened, modules, split)
    held_out = replicate_mean(opened, split.held_out)
    judged, unsupported = _judged_pairs(opened, split, genes, min_support)
    shams, real = np.flatnonzero(opened.is_sham), np.flatnonzero(~opened.is_sham)

    def ranking(estimator: Estimator, rows: np.ndarray) -> Ranking:
        own = slice(None) if len(rows) == len(module) else rows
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

    first = estimators[0]
    chosen = outcomes[first.name]["rules"][rule]
    agreement = guards.replicate_agreement(opened)
    findings = [
        guards.check_shams(len(shams), chosen["sham_calls"], len(real), chosen["calls"], target),
        guards.check_depth(opened),
        guards.check_copies(agreement),
        guards.check_support(unsupported, min_support),
        *guards.check_gene_choice(opened, split.held_out),
    ]
    for finding in findings:
        if finding.status == "warning":
            logger.warning(finding.text)
    independent = f"groups of {modules!r}" if modules else "conditions"
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "estimator": first.name,
        "rule": rule,
        "target": target,
        "confidence": confidence,
        "calls": chosen["calls"],
        "promise": statements.promise(rule, target, confidence, independent),
        "scores": opened.name,
        "train_replicates": split.train,
        "holdout_replicates": split.held_out,
        "conditions": len(real),
        "shams": len(shams),
        "genes": len(opened.var),
        "judged_genes": int(judged.any(axis=0).sum()),
        "min_support": min_support,
        "modules": {"column": modules, "count": len(np.unique(module[real]))},
        "estimators": outcomes,
        "findings": [asdict(finding) for finding in findings],
    }
    summary["answer"] = statements.answer(summary)
    summary["why_empty"] = None if chosen["calls"] else statements.why_empty(summary, tops[0])

    subsets = None
    if by and subset is not None:
        members = pd.Series(real).groupby(subset[real], observed=True).indices
        counts, subset_curves, subset_sets = [], [], []
        for label in sorted(members, key=natural_order):
            for estimator in estimators:
                part = judge(estimator, real[members[label]], [rule])
                row = {
                    "subset": label,
                    "estimator": estimator.name,
                    "pairs": part.ranking.curve.pairs,
                }
                counts.append(row | asdict(part.selections[rule]))
                subset_curves.append(_labelled(curve_table(part, with_limits=False), label))
                if estimator is first:
                    subset_sets.append(_labelled(call_table(opened, part, rule, held_out), label))
        if not counts:
            raise InputError(f"{opened.name}: --by {by!r} has no labels. Choose another column.")
        subsets = Subsets(by, pd.DataFrame(counts), _stacked(subset_curves), _stacked(subset_sets))
        summary["by"] = {"column": by, "subsets": counts}
    return Evaluation(summary, _stacked(curves), sets, agreement, subsets, opened, estimators[:-1])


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


def _judged_pairs(
    scores: Scores, split: Split, genes: Any, min_support: float
) -> tuple[np.ndarray, int | None]:
    """The pairs that may be called, and how many lack support in training."""
    wanted = np.ones(len(scores.var), bool)
    if genes is not None:
        wanted = read_gene_list(genes, list(scores.var.index), where=scores.name)
    judged = np.tile(wanted, (len(scores.conditions), 1))
    if "support" not in scores.data.layers:
        return judged, None
    rare = judged & (replicate_mean(scores, split.train, "support") < min_support)
    return judged & ~rare, int(rare[~scores.is_sham].sum())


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
    seen = [r for r in scores.header.get("genes_chosen_in", []) if r in split.held_out]
    if seen and scores.method == "precomputed":
        raise InputError(
            f"The genes of {scores.name} were chosen by their z-scores in {listing(seen)}, which "
            "therefore cannot be held out. Hold out another, or run `zscore` again with "
            "--top-genes-from a training replicate."
        )


def _labelled(table: pd.DataFrame, label: str) -> pd.DataFrame:
    table.insert(0, "subset", label)
    return table


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
