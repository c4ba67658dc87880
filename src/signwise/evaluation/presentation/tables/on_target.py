"""on_target.tsv: what each condition did to the gene that it was meant to hit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing
from signwise.evaluation.presentation.tables.status import STATUS_TEXTS, Status
from signwise.evaluation.statistics.effects import Effects
from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.scores import Scores

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation


def find_genes(var: pd.DataFrame, names: Iterable[str]) -> dict[str, list[int]]:
    """The positions of each name: as it is, or else in any case, or else in an annotation."""
    found = {name: [var.index.get_loc(name)] if name in var.index else [] for name in names}
    for column in [var.index, *(column for _, column in var.items())]:
        if all(found.values()):
            break
        positions = defaultdict(list)
        for i, text in enumerate(label_texts(as_labels(column))):
            if text:
                positions[text.casefold()].append(i)
        found = {name: own or positions[name.strip().casefold()] for name, own in found.items()}
    return found


@dataclass
class Targets:
    """Pairs of a condition and its own target. `gene` is -1 where that was not measured."""

    column: str
    row: np.ndarray
    gene: np.ndarray
    name: list[str]

    @classmethod
    def of(cls, scores: Scores, column: str) -> Targets:
        values = scores.condition_column(column, "--target-genes")
        labels = np.where(scores.is_sham, "", label_texts(as_labels(values)))
        separator = scores.header["options"].get("separator")
        named = [
            (row, name)
            for row, label in enumerate(labels)
            for name in (label.split(separator) if separator else [label])
            if name
        ]
        found = find_genes(scores.var, dict.fromkeys(name for _, name in named))
        if not any(found.values()):
            raise InputError(
                f"{scores.name}: --target-genes {column!r} holds {listing(found, 3) or 'nothing'}, "
                f"and the genes are named like {listing(scores.var.index[:3])}. None matches. "
                "Name the column that holds each condition's target gene, or drop the option."
            )
        pairs = [(row, gene, name) for row, name in named for gene in found[name] or [-1]]
        rows, genes, names = zip(*pairs, strict=True)
        return cls(str(values.name), np.array(rows), np.array(genes), list(names))


def on_target_table(evaluation: Evaluation, targets: Targets) -> pd.DataFrame:
    """One row for each condition and target. Those whose target was measured come first."""
    scores, row, gene = evaluation.scores, targets.row, targets.gene
    measured, estimate = gene >= 0, evaluation.fits[0].estimate[row, gene]
    status = np.where(measured, evaluation.status[row, gene], Status.UNMEASURED)
    effects = Effects.of(scores, (row, gene)).columns(np.sign(estimate))
    strength = np.abs(evaluation.statistic[row, gene])
    rank = [
        (np.abs(evaluation.statistic[i]) > own).sum() + 1 if own else np.nan
        for i, own in zip(row, strength, strict=True)
    ]
    numbers = pd.DataFrame({**effects, "estimate": estimate, "rank": rank})
    labels = {
        "condition_id": scores.conditions.index[row],
        "target_gene": targets.name,
        "gene": np.where(measured, scores.var.index[gene], ""),
        "direction": np.where(status == Status.CALLED, np.where(estimate > 0, "up", "down"), ""),
        "status": np.array(STATUS_TEXTS)[status],
    }
    table = pd.DataFrame(labels).join(numbers[measured])
    return table.iloc[np.argsort(~measured, kind="stable")].reset_index(drop=True)


def on_target_sentence(table: pd.DataFrame) -> str:
    judged = table["status"].isin(STATUS_TEXTS[: Status.CALLED + 1])
    down, up = (int((table["direction"] == own).sum()) for own in ("down", "up"))
    rest = f" Another {(~judged).sum():,} could not be judged." if not judged.all() else ""
    return (
        f"Of {counted(int(judged.sum()), 'judged pair')} of a condition and its own target gene, "
        f"the gene is called down in {down:,} and up in {up:,}.{rest}"
    )
