"""conditions.tsv: what each condition did, how much data it rests on, and what to beware of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from signwise.errors import counted
from signwise.evaluation.presentation.tables.status import STATUS_TEXTS, Status
from signwise.evaluation.statistics.frames import condition_table
from signwise.evaluation.statistics.guards.checks import depth_shifts
from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.scores import SHAM_COLUMN, Scores

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

LOW_WEIGHT = 0.33
NOT_SCORED = "not scored"
_TOP_GENES = 5
# A depth this far from the controls' is flagged even where too few wells can prove the shift.
_FAR_DEPTH_LOG2 = 1.0


def sample_unit(scores: Scores) -> str:
    """What the scores were made from: "cells", "wells", or "samples" for a mixture."""
    if scores.method == "mann-whitney" or scores.header["options"].get("pseudobulk"):
        return "cells"
    return "samples" if scores.method == "mixed" else "wells"


def describe_conditions(evaluation: Evaluation) -> pd.DataFrame:
    """One row for each scored condition, shams included."""
    scores, weights = evaluation.scores, evaluation.fits[0].well_weight
    size = len(scores.conditions)
    row, gene = evaluation.called_pairs
    statistic = evaluation.statistic[row, gene]
    up = evaluation.fits[0].estimate[row, gene] > 0
    samples = scores.column("n_treated", scores.replicates)
    replicates = np.isfinite(samples).sum(axis=0)
    judged = (evaluation.status <= Status.CALLED).sum(axis=1)
    shift, shifted = depth_shifts(scores)
    shifted |= np.abs(shift) > _FAR_DEPTH_LOG2
    weights = np.full((size, 1), np.nan) if weights is None else weights
    noisy, weighed = (weights < LOW_WEIGHT).sum(axis=1), np.isfinite(weights).sum(axis=1)

    notes: list[list[str]] = [[] for _ in range(size)]
    for i in np.flatnonzero(judged == 0):
        reason = STATUS_TEXTS[np.bincount(evaluation.status[i]).argmax()]
        notes[i].append(f"{reason[0].upper()}{reason[1:]}.")
    for i in np.flatnonzero(shifted):
        notes[i].append(
            f"Depth is {2 ** shift[i]:.2f} times the controls', which can hide or mimic effects."
        )
    for i in np.flatnonzero(noisy):
        notes[i].append(
            f"The fit found {noisy[i]} of {counted(weighed[i], 'replicate')} noisy, and gave "
            f"{'it' if noisy[i] == 1 else 'them'} little weight."
        )

    activity = evaluation.activity or {}
    responds = activity.get("active", np.bincount(row, minlength=size) > 0)
    doubtful = shifted | ((noisy > 0) & (2 * noisy >= weighed))
    verdict = np.select(
        [scores.is_sham, responds, judged == 0, doubtful],
        ["sham", "active" if activity else "has calls", "not judged", "inconclusive"],
        "no effect found" if activity else "no calls",
    )
    results = {
        **activity,
        "n_up": np.bincount(row[up], minlength=size),
        "n_down": np.bincount(row[~up], minlength=size),
        "verdict": verdict.astype(object),
        "top_up": _top_genes(scores, row[up], gene[up], statistic[up]),
        "top_down": _top_genes(scores, row[~up], gene[~up], -statistic[~up]),
        "n_judged": judged,
        f"n_{sample_unit(scores)}": np.nansum(samples, axis=0).astype(np.int64),
        "n_replicates": replicates,
        "depth_ratio": np.exp2(shift).astype(np.float32),
        "well_quality": pd.DataFrame(weights).mean(axis=1).to_numpy(np.float32),
        "note": np.array([" ".join(own) for own in notes], object),
    }
    return condition_table(scores, results)


def with_unscored(table: pd.DataFrame, scores: Scores) -> pd.DataFrame:
    """That table, and then a row for each condition that `zscore` left out."""
    if not scores.unscored:
        return table
    unscored = scores.unscored.values()
    # The table holds the id, the condition's own columns (perhaps renamed), and then ours.
    own = scores.conditions.columns.drop(SHAM_COLUMN, errors="ignore")
    titles = dict(zip(own, table.columns[1:], strict=False))
    added: dict[str, Any] = {
        name: table[name].dtype.type(0)
        for name in table.columns[1 + len(own) :]
        if table[name].dtype.kind in "bi"
    }
    added |= {"condition_id": list(scores.unscored), "verdict": NOT_SCORED}
    added |= {"top_up": "", "top_down": "", "note": [one.reason for one in unscored]}
    longer = pd.concat([table, pd.DataFrame(added)], ignore_index=True)
    for name, title in titles.items():
        column, labels = table[title], [one.labels.get(name, "") for one in unscored]
        if column.dtype.kind == "f":
            numbers = pd.to_numeric(pd.Series(labels), errors="coerce").astype(column.dtype)
            longer[title] = pd.concat([column, numbers], ignore_index=True)
        elif column.dtype.kind in "iu" and not any(labels):
            longer[title] = column.convert_dtypes()
        else:
            texts = pd.Series([*label_texts(as_labels(column)), *labels], dtype=object)
            whole = column.dtype.kind in "iu" and all(map(str.isdecimal, labels))
            longer[title] = pd.to_numeric(texts) if whole else as_labels(texts)
    return longer


def _top_genes(
    scores: Scores, row: np.ndarray, gene: np.ndarray, strength: np.ndarray
) -> np.ndarray:
    """For each condition, the names of the strongest of these calls."""
    order = np.lexsort((-strength, row))
    starts = np.searchsorted(row[order], np.arange(len(scores.conditions) + 1))
    ends = np.minimum(starts[1:], starts[:-1] + _TOP_GENES)
    names = scores.var.index.to_numpy(object)
    spans = zip(starts[:-1], ends, strict=True)
    return np.array([", ".join(names[gene[order[start:end]]]) for start, end in spans], object)
