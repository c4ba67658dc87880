"""The genes of several inputs, joined by name, and the subset that is scored."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, find_column, label_texts, made_unique
from signwise.io.screens.screen import Screen
from signwise.io.text.autocorrected import AUTOCORRECTED, autocorrected_names
from signwise.io.text.label_tables import read_gene_list
from signwise.runtime.messages import InputError, counted, flag, inform, listing, warn

_PLACEHOLDER = re.compile(r"(nan|none|null|na)([:.\-_]\d+)?|", re.IGNORECASE)
# A spreadsheet's totals. A measurement can have such a name too, so they are not left out.
_TOTAL = re.compile(r"(grand )?totals?|sum", re.IGNORECASE)


@dataclass
class Genes:
    names: list[str]
    # For each input, the position in `names` of each of its genes, or -1.
    slots: list[np.ndarray]

    def keep(self, chosen: np.ndarray) -> "Genes":
        moved = np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1).astype(np.int32)
        names = [name for name, kept in zip(self.names, chosen, strict=True) if kept]
        return Genes(names, [moved[slots] for slots in self.slots])

    def present(self) -> np.ndarray:
        """Inputs x genes."""
        present = np.zeros((len(self.slots), len(self.names) + 1), bool)
        for row, slots in zip(present, self.slots, strict=True):
            row[slots] = True
        return present[:, :-1]


@dataclass
class GeneChoice:
    """The genes that are scored, among all those of the inputs."""

    scored: Genes
    all: Genes
    # The replicates whose values chose them, under --top-genes.
    chosen_in: list[str]
    # Those of --size-genes, if it was given.
    for_size: Genes | None = None


def join_genes(screens: Sequence[Screen], column: str | None) -> Genes:
    """All the genes, in order of first appearance. Nothing is lost: a repeat gets a suffix."""
    position: dict[str, int] = {}
    slots: list[np.ndarray] = []
    previous: list[str] = []
    for i, screen in enumerate(screens):
        names = gene_names(screen, column, warning=i == 0)
        if names == previous:  # As in hundreds of count files.
            slots.append(slots[-1])
            continue
        previous = names
        if i == 0:
            _warn_about_names(screen, names)
        known = len(position)
        names = made_unique(name or "unnamed" for name in names)
        slots.append(np.array([position.setdefault(n, len(position)) for n in names], np.int32))
        if i and slots[-1].min() >= known:
            raise InputError(
                f"{screen.name} shares no gene with {screens[0].name}: it has {listing(names[:3])} "
                f"against {listing(list(position)[:3])}. Pick matching names with "
                f"{flag('gene_column')}."
            )
    genes = Genes(list(position), slots)
    if partial := int((~genes.present().all(axis=0)).sum()):
        warn(
            f"{counted(partial, 'gene')} of {len(position):,} missing from some inputs: scored "
            "only where the treated samples and their controls all have them. If the inputs only "
            f"name them differently, pick matching names with {flag('gene_column')}."
        )
    return genes


def match_size_genes(given: str | list[str], names: list[str], *, where: str) -> np.ndarray:
    """Mark the genes that `--size-genes` names.

    Args:
        given: The names, their file, a pattern with wildcards, or a regular expression.
        names: The inputs' genes.
        where: The inputs' name in messages.
    """
    if not isinstance(given, str) or os.path.exists(given):  # noqa: PTH110
        return read_gene_list(given, names, where=where)
    # Wildcards come first: as a regular expression, ERCC-* would take the gene ERCC1 too, and
    # ACTB would take ACTBL2.
    chosen = np.array([fnmatchcase(name, given) for name in names])
    if not chosen.any():
        with suppress(re.error):
            chosen = np.array([bool(given and re.search(given, name)) for name in names])
    if not chosen.any():
        raise InputError(
            f"{flag('size_genes', given)} is no file and, as a pattern, matches no gene of "
            f"{where}. The genes look like {listing(names[:3])}. Give a list of genes, or a "
            "pattern such as '^ERCC-'."
        )
    inform(
        f"The sizes come from {counted(int(chosen.sum()), 'gene')}, which will not be scored: "
        f"{listing(np.array(names, object)[chosen], 5)}."
    )
    return chosen


def gene_table(screen: Screen, genes: Genes) -> pd.DataFrame:
    """The genes, with the first input's columns of text, such as ids and symbols."""
    table = pd.DataFrame(index=pd.Index(genes.names, dtype=object))
    own = np.full(len(genes.names) + 1, -1)
    own[genes.slots[0]] = np.arange(screen.genes.length)
    for column in screen.genes.columns:
        try:
            values = screen.genes.read(column)
        except InputError:
            continue
        is_storable = "/" not in column and column not in ("_index", ".", "")
        if is_storable and not pd.api.types.is_numeric_dtype(values):
            table[column] = as_labels(values).take(own[:-1], allow_fill=True)
    return table


def gene_names(screen: Screen, column: str | None, *, warning: bool = False) -> list[str]:
    """The labels in `column`, or the ids. With `warning`, say where an id stands in for one."""
    if column is None:
        return screen.genes.ids()
    found = find_column(column, screen.genes.columns, where=screen.name, option=flag("gene_column"))
    names = label_texts(as_labels(screen.genes.read(found)))
    if (unnamed := names == "").any():
        names[unnamed] = np.array(screen.genes.ids(), object)[unnamed]
        if warning:
            warn(
                f"{screen.name} has no {found!r} for {counted(int(unnamed.sum()), 'gene')}, so "
                f"their ids name them: {listing(names[unnamed], 3)}."
            )
    return names.tolist()


def _warn_about_names(screen: Screen, names: list[str]) -> None:
    if sums := [name for name in names if _TOTAL.fullmatch(name)]:
        warn(
            f"{screen.name}: {listing(sums)} read as genes, and counted in any library size. If "
            "they are totals, delete them from the file."
        )
    if dates := autocorrected_names(names):
        warn(f"{screen.name} has the genes {listing(dates, 5)}. {AUTOCORRECTED}")
    doubtful = [n for n, count in Counter(names).items() if count > 1 or _PLACEHOLDER.fullmatch(n)]
    if doubtful:
        others = f" ({listing(screen.genes.columns)})" if screen.genes.columns else ""
        warn(
            f"{screen.name} has repeated or placeholder gene names: {listing(doubtful, 5)}. They "
            f"are kept apart, repeats with a suffix. {flag('gene_column')} picks other "
            f"names{others}."
        )
