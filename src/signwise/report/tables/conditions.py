"""conditions.tsv: what each condition did, how much data it rests on, and what to beware of."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.checks.depth import depth_shifts
from signwise.calling.frames import condition_table
from signwise.calling.inputs.samples import sample_unit
from signwise.calling.record import Record
from signwise.io.labels import as_labels, is_number, label_texts
from signwise.io.stored.scores import SHAM_COLUMN, Scores
from signwise.report.tables.status import STATUS_TEXTS, Status
from signwise.runtime.blocks.lazy import Large, by_rows
from signwise.runtime.messages import counted

# A profile with less than this share of the usual weight is called noisy. Chosen by judgement.
LOW_WEIGHT = 0.33
_NOT_SCORED = "not scored"
_TOP_GENES = 5
# A depth this far from the controls' is flagged even where the samples are too few to prove the
# shift. Chosen by judgement.
_FAR_DEPTH_LOG2 = 1.0


def describe_conditions(record: Record, status: Large, statistic: Large) -> pd.DataFrame:
    """One row for each scored condition, shams included.

    Args:
        record: What was found.
        status: Conditions x genes, from `pair_status`.
        statistic: Conditions x genes, from `signed_statistic`.
    """
    scores, fit = record.scores, record.fits[0]
    size = len(scores.conditions)
    row, gene = np.hstack([record.called_pairs, record.sham_calls])
    strength, up = np.abs(statistic[row, gene]), fit.estimate[row, gene] > 0
    samples = scores.column("n_treated", scores.replicates)
    quality = _Quality.of(record, status)
    results = {
        **(record.activity._asdict() if record.activity else {}),
        "n_up": np.bincount(row[up], minlength=size),
        "n_down": np.bincount(row[~up], minlength=size),
        "verdict": _verdicts(record, quality),
        "top_up": _top_genes(scores, row[up], gene[up], strength[up]),
        "top_down": _top_genes(scores, row[~up], gene[~up], strength[~up]),
        "n_judged": quality.judged,
        f"n_{sample_unit(scores)}": np.nansum(samples, axis=0).astype(np.int64),
        "n_replicates": np.isfinite(samples).sum(axis=0),
        "depth_ratio": np.exp2(quality.depth_shift).astype(np.float32),
        "well_quality": quality.mean_weight,
        "note": _notes(record, quality, status),
    }
    return condition_table(scores, results)


class _Quality(NamedTuple):
    """For each condition, what its result rests on.

    Attributes:
        judged: How many of its genes were judged.
        depth_shift: The log2 of its depth over its controls', or NaN.
        shifted: Whether that is flagged.
        weighed: How many of its profiles the fit gave a weight.
        noisy: How many of those got a low one.
        mean_weight: Their mean weight, or NaN.
    """

    judged: np.ndarray
    depth_shift: np.ndarray
    shifted: np.ndarray
    weighed: np.ndarray
    noisy: np.ndarray
    mean_weight: np.ndarray

    @classmethod
    def of(cls, record: Record, status: Large) -> "_Quality":
        shift, shifted = depth_shifts(record.scores)
        weights = record.fits[0].profile_weight
        weights = np.full((len(status), 1), np.nan) if weights is None else weights
        return cls(
            judged=by_rows(lambda own: (own <= Status.CALLED).sum(axis=1), status),
            depth_shift=shift,
            shifted=shifted | (np.abs(shift) > _FAR_DEPTH_LOG2),
            weighed=np.isfinite(weights).sum(axis=1),
            noisy=(weights < LOW_WEIGHT).sum(axis=1),
            mean_weight=pd.DataFrame(weights).mean(axis=1).to_numpy(np.float32),
        )


def _verdicts(record: Record, quality: _Quality) -> np.ndarray:
    """Each condition's result in a word. Only a cross-fit can say that a condition is active."""
    if record.activity:
        responds, found, nothing = record.activity.active, "active", "no effect found"
    else:
        responds = np.bincount(record.called_pairs[0], minlength=len(quality.judged)) > 0
        found, nothing = "has calls", "no calls"
    doubtful = quality.shifted | ((quality.noisy > 0) & (2 * quality.noisy >= quality.weighed))
    cases = [record.scores.is_sham, responds, quality.judged == 0, doubtful]
    return np.select(cases, ["sham", found, "not judged", "inconclusive"], nothing).astype(object)


def _notes(record: Record, quality: _Quality, status: Large) -> np.ndarray:
    """For each condition, sentences that say why it was not judged, or is flagged."""
    notes: list[list[str]] = [[] for _ in range(len(status))]
    for i in np.flatnonzero(quality.judged == 0):
        reason = STATUS_TEXTS[np.bincount(status[i]).argmax()]
        notes[i].append(f"{reason[0].upper()}{reason[1:]}.")
    for i in np.flatnonzero(quality.shifted):
        ratio = 2 ** quality.depth_shift[i]
        notes[i].append(
            f"Depth is {ratio:.2f} times the controls', which can hide or mimic effects."
        )
    for i in np.flatnonzero(quality.noisy):
        noisy = quality.noisy[i]
        notes[i].append(
            f"The fit found {noisy} of {counted(quality.weighed[i], 'replicate')} noisy, and gave "
            f"{'it' if noisy == 1 else 'them'} little weight."
        )
    for replicate, i in np.argwhere(record.discordant):
        name = record.scores.replicates[replicate]
        notes[i].append(f"Replicate {name!r} agrees with no other, and was left out.")
    return np.array([" ".join(own) for own in notes], object)


def with_unscored(table: pd.DataFrame, scores: Scores) -> pd.DataFrame:
    """The table of `describe_conditions`, and then a row for each condition that `zscore` left out.

    A column of the user's keeps its type where the added labels allow that.
    """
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
    added |= {"condition_id": list(scores.unscored), "verdict": _NOT_SCORED}
    added |= {"top_up": "", "top_down": "", "note": [one.reason for one in unscored]}
    longer = pd.concat([table, pd.DataFrame(added)], ignore_index=True)
    for name, title in titles.items():
        column, labels = table[title], [one.labels.get(name, "") for one in unscored]
        if column.dtype.kind == "f":
            numbers = pd.to_numeric(pd.Series(labels), errors="coerce").astype(column.dtype)
            longer[title] = pd.concat([column, numbers], ignore_index=True)
        else:
            texts = pd.Series([*label_texts(as_labels(column)), *labels], dtype=object)
            if column.dtype.kind in "iu" and all(map(is_number, filter(None, labels))):
                gaps = {} if all(labels) else {"dtype_backend": "numpy_nullable"}
                longer[title] = pd.to_numeric(texts.where(texts != "", None), **gaps)
            else:
                longer[title] = as_labels(texts)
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
