"""`--gene-sets`: a GMT file or a column of labels, laid over the genes of the scores."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from signwise.calling.inputs.target_genes import find_genes
from signwise.io.failures import reading
from signwise.io.labels import as_labels, as_list, as_text, label_texts, lookup_column, storable
from signwise.io.text.row_reader import Rows
from signwise.runtime.blocks.lazy import Large, by_rows
from signwise.runtime.messages import InputError, counted, inform, listing, warn

GeneSetSource = str | os.PathLike[str] | Mapping[str, Iterable[str]]
# A set with fewer usable genes would only repeat what its strongest gene says.
FEWEST_GENES = 3


@dataclass(frozen=True)
class GeneSets:
    """The sets that can be judged.

    Attributes:
        source: What messages call their file.
        names: Their names.
        members: Sets x genes, 1 for each usable gene of a set.
        fewest: The number of values that a set needs for a score.
    """

    source: str
    names: list[str]
    members: csr_array
    fewest: int = FEWEST_GENES

    @classmethod
    def by_label(cls, var: pd.DataFrame, column: str, usable: np.ndarray) -> "GeneSets":
        """A set for each label in a column of `var`, however few of the `usable` genes have it."""
        labels = as_labels(var[column])
        genes = np.flatnonzero(usable & (labels.codes >= 0))
        names, own = np.unique(label_texts(labels)[genes], return_inverse=True)
        members = csr_array((np.ones(len(genes), "f4"), (own, genes)), (len(names), len(var)))
        return cls(f"the column {column!r}", list(names), members, fewest=1)

    @classmethod
    def of(cls, source: GeneSetSource, var: pd.DataFrame, usable: np.ndarray) -> "GeneSets":
        """Read the sets, and find their members.

        Args:
            source: A GMT file, a column of `var`, or each set's genes by its name.
            var: The genes. A member may be named by any of their columns, and in any case.
            usable: A mask of the genes that may count.
        """
        if isinstance(source, Mapping):
            label = "the given gene sets"
            listed = {as_text(k): list(map(as_text, as_list(v))) for k, v in source.items()}
        elif not Path(source).exists() and (column := lookup_column(str(source), list(var))):
            if not (sets := cls.by_label(var, column[0], usable)).names:
                raise InputError(f"No gene that can be judged has a {column[0]!r}. Name another.")
            return sets
        else:
            label, listed = storable(str(source)), _read_gmt(Path(source))
        found = find_genes(var, dict.fromkeys(gene for own in listed.values() for gene in own))
        kept = {
            name: at
            for name, own in sorted(listed.items())
            if len(at := sorted({i for gene in own for i in found[gene] if usable[i]}))
            >= FEWEST_GENES
        }
        lacking = f"fewer than {FEWEST_GENES} genes that were measured and can be judged"
        if not kept:
            raise InputError(
                f"Every set of {label} has {lacking}. Its genes are named like "
                f"{listing(list(found)[:3]) or 'nothing'}, and those of the scores like "
                f"{listing(var.index[:3])}. Use sets with the same kind of name, and species."
            )
        if small := [name for name in listed if name not in kept]:
            inform(f"Left out {counted(len(small), 'gene set')} with {lacking}: {listing(small)}.")
        genes, ends = np.concatenate([*kept.values()]), np.cumsum([0, *map(len, kept.values())])
        shape = len(kept), len(var)
        return cls(label, [*kept], csr_array((np.ones(len(genes), "f4"), genes, ends), shape))

    def mean(self, values: Large, *, power: float = 1) -> np.ndarray:
        """Rows x sets: each set's sum of these rows x genes, over its count to this `power`.

        Gaps are skipped, and a set with too few values gets NaN.
        """

        def of_some(own: np.ndarray) -> np.ndarray:
            seen = np.isfinite(own)
            total, count = (part @ self.members.T for part in (np.where(seen, own, 0), seen))
            return np.asarray(total / np.where(count >= self.fewest, count, np.nan) ** power, "f4")

        return np.asarray(by_rows(of_some, values))


def _read_gmt(path: Path) -> dict[str, list[str]]:
    """Each line holds a set's name, a description and its genes, between tabs."""
    rows, found = Rows(path, spaces=False), dict[str, list[str]]()
    layout = "Each line of a GMT file holds a name, a description and the genes, between tabs."
    if rows.separator is None:
        raise InputError(f"{path} is not a text file. {layout}")
    with reading(path, "it as gene sets"):
        lines = [[cell.strip().strip('"') for cell in line.split("\t")] for line in rows.lines()]
    repeated = []
    for number, (name, *rest) in enumerate(lines, 1):
        if name.startswith("#") or not (name or any(rest)):
            continue
        if not (name and rest):
            raise InputError(f"{path}: line {number} is not a gene set. {layout}")
        # Enrichr's files may give a gene a weight, after a comma.
        genes = [cell.split(",")[0] for cell in rest[1:] if cell]
        if set(found.setdefault(name, genes)) != set(genes):
            repeated.append(name)
    if repeated:
        warn(f"{path} has different sets called {listing(repeated)}. The first of each is used.")
    return found
