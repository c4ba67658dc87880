"""`--target-genes`: the gene that each condition was meant to hit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import InputError, flag, listing


@dataclass
class TargetGenes:
    """Pairs of a condition and its own target gene. A condition may have several, or none.

    Attributes:
        column: The column that names the targets.
        row: Each pair's position among the conditions.
        gene: Its position among the genes, or -1 if the target was not measured.
        name: The target's name, as the column gives it.
    """

    column: str
    row: np.ndarray
    gene: np.ndarray
    name: list[str]

    @classmethod
    def of(cls, scores: Scores, column: str) -> TargetGenes:
        """Read the targets from this column of the scores, and find them among the genes."""
        values = scores.condition_column(column, flag("target_genes"))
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
                f"{scores.name}: {flag('target_genes', column)} holds "
                f"{listing(found, 3) or 'nothing'}, and the genes are named like "
                f"{listing(scores.var.index[:3])}. None matches. Name the column that holds each "
                "condition's target gene, or drop the option."
            )
        pairs = [(row, gene, name) for row, name in named for gene in found[name] or [-1]]
        rows, genes, names = zip(*pairs, strict=True)
        return cls(str(values.name), np.array(rows), np.array(genes), list(names))


def find_genes(var: pd.DataFrame, names: Iterable[str]) -> dict[str, list[int]]:
    """For each name, the positions of the genes that it could mean.

    A name is looked for as it is written, then in any case, and then in each column of `var`, which
    may hold symbols where the genes are named by ids.
    """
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
