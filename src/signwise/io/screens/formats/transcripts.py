"""Transcripts, as salmon and kallisto count them, summed to genes by a table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.io.labels import label_texts, made_unique
from signwise.io.screens.matrix import DenseMatrix, in_memory
from signwise.io.screens.screen import Annotations, Screen
from signwise.io.text.label_tables import TableSource, read_table
from signwise.runtime.messages import InputError, counted, flag, listing

_SLAB_VALUES = 2**22
_VERSION = re.compile(r"\.\d+$")
_TITLE = re.compile(r"(ensembl|external|hgnc)?.?(transcript|tx|target|gene|symbol)[a-z_. ]*", re.I)


def summing(source: "TableSource | None") -> Callable[[Screen], None] | None:
    """What sums a screen's transcripts to genes by this table, if there is one."""
    if source is None:
        return None
    given = read_table(source, header=False)
    table = pd.DataFrame({own: label_texts(given.cells[own]) for own in given.cells})
    if not isinstance(source, pd.DataFrame) and any(map(_TITLE.fullmatch, table.iloc[0])):
        titles = [title or own for title, own in zip(table.iloc[0], table, strict=True)]
        table = table.iloc[1:].set_axis(made_unique(titles), axis=1)
    return _Transcripts(given.name, table).sum_to_genes


@dataclass
class _Transcripts:
    """A table of transcripts and their genes, with or without a header."""

    name: str
    table: pd.DataFrame
    # Hundreds of count files list the same transcripts, which are looked up once.
    _last: tuple[list[str], np.ndarray, pd.DataFrame, list[str]] | None = None

    def sum_to_genes(self, screen: Screen) -> None:
        """Replace the screen's transcripts by their genes. An unlisted one stays as it is."""
        from scipy.sparse import csr_array, vstack

        ids = screen.genes.ids()
        if self._last is None or self._last[0] != ids:
            self._last = ids, *self._look_up(screen.name, ids)
        _, gene, genes, unlisted = self._last
        adding = csr_array((np.ones(len(gene)), (np.arange(len(gene)), gene)))
        matrix, parts, total = screen.matrix, [], 0
        lines, width = matrix.shape[not matrix.by_sample], matrix.shape[matrix.by_sample]
        for start in range(0, lines, step := max(1, _SLAB_VALUES // width)):
            stop = min(start + step, lines)
            content = matrix.read(start, stop)
            slab = csr_array(
                content if isinstance(content, np.ndarray) else content[::-1], (stop - start, width)
            )
            if matrix.by_sample:
                parts.append(slab @ adding)
            else:
                total = total + slab.T @ adding[start:stop]
        summed = vstack(parts or [total], format="csr")
        is_dense = isinstance(matrix, DenseMatrix)
        screen.matrix = in_memory(screen.name, summed.toarray() if is_dense else summed)
        screen.genes, screen.seekable = Annotations.from_frame(screen.name, genes), False
        if unlisted:
            screen.notes.append(
                f"has {counted(len(unlisted), 'transcript')} that {self.name} does not list, each "
                f"scored as a gene of its own: {listing(unlisted, 3)}."
            )

    def _look_up(self, name: str, ids: list[str]) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
        """Each transcript's gene as a number, the table of the genes, and the unlisted ids."""
        table = self.table
        # Versions count where they can, since AT1G01010.1 and AT1G01010.2 are two transcripts.
        spellings = {
            (column, spell): (pd.Index(spell(ids)), pd.Index(spell(table[column])))
            for spell in (_whole, _unversioned)
            for column in table
        }
        found = {own: ours.isin(theirs).sum() for own, (ours, theirs) in spellings.items()}
        best = max(found, key=found.__getitem__)
        others = [
            own
            for own in table
            if own != best[0] and found[own, _unversioned] < found[best] and table[own].any()
        ]
        if found[best] < len(ids) / 2 or not others:
            raise InputError(
                f"{self.name} gives no gene for most transcripts of {name}, which are named like "
                f"{listing(ids[:2])}. It starts with {listing(table.to_numpy()[:1].ravel())}. "
                f"For {flag('transcripts')}, pass a table with a column of transcripts and a "
                "column of genes, from the annotation that the reads were counted against."
            )
        # Genes are fewer than transcripts or row numbers, and far more than chromosomes.
        share = table[others].nunique() / table[best[0]].nunique()
        column = max(others, key=lambda own: ("gene" in own.lower(), 0.02 < share[own] < 1))
        ours, theirs = spellings[best]
        rows = table.set_index(theirs)[table[column].to_numpy() != ""]
        rows = rows[rows.index.isin(ours)]
        if len(twice := (own := rows[column].groupby(level=0).nunique()).index[own > 1]):
            raise InputError(
                f"{self.name} gives several genes for {listing(twice, 3)}. Keep one row for each "
                "transcript."
            )
        names = rows[column][~rows.index.duplicated()].reindex(ours).to_numpy(object)
        unlisted = pd.isna(names)
        gene, order = pd.factorize(np.where(unlisted, np.array(ids, object), names))
        by_gene = rows[others].groupby(rows[column].to_numpy())
        genes = by_gene.first().loc[:, by_gene.nunique().max() == 1].reindex(order)
        return gene, genes, [own for own, lost in zip(ids, unlisted, strict=True) if lost]


def _whole(ids: Sequence[str]) -> list[str]:
    """GENCODE's transcripts carry their other names after a bar."""
    return [own.partition("|")[0] for own in ids]


def _unversioned(ids: Sequence[str]) -> list[str]:
    return [_VERSION.sub("", own) for own in _whole(ids)]
