"""`embed`: one row of coordinates for each condition, in named blocks."""

from __future__ import annotations

import logging
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from signwise.embedding import blocks
from signwise.embedding.blocks import Block, Column
from signwise.embedding.lookup import Problems, join, why_dropped
from signwise.embedding.quantities import quantity_block
from signwise.embedding.storage import side_by_side
from signwise.errors import InputError, listing
from signwise.io.labels import as_list, as_text, lookup_column, made_unique, name_key
from signwise.io.sources import Source, source_name
from signwise.io.stored.files import digest
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import Scores, stored_name
from signwise.io.text.label_tables import Table, TableSource, read_table
from signwise.parallel import cluster_map, local_map
from signwise.resources import allowed_threads

if TYPE_CHECKING:
    from anndata import AnnData

logger = logging.getLogger(__name__)

_SAMPLED_ROWS = 50


def embed(
    scores: Source,
    *,
    smiles: str | None = None,
    compounds: TableSource | None = None,
    compounds_key: str | None = None,
    one_hot: str | Sequence[str] = (),
    numeric: str | Sequence[str] = (),
    log: str | Sequence[str] = (),
    vectors: TableSource | Sequence[TableSource] = (),
    join_on: str | None = None,
    allow_missing: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
) -> AnnData:
    """Describe the conditions of `scores`, without reading any z-score.

    The options are those of `signwise embed`; a table may also be a DataFrame. Each option adds a
    block, named in `var["block"]`. With a one-hot block of over ten million values, `X` may be a
    CSR matrix.
    """
    from anndata import AnnData

    threads = allowed_threads(threads)
    opened = Scores.open(scores)
    names = {
        option: [as_text(name) for name in as_list(given)]
        for option, given in (("one_hot", one_hot), ("numeric", numeric), ("log", log))
    }
    smiles = None if smiles is None else as_text(smiles)
    problems, joined = Problems(), None

    def in_scores(name: str) -> bool:
        return bool(lookup_column(stored_name(name), list(opened.conditions)))

    if compounds is not None:
        elsewhere = [name for given in names.values() for name in given if not in_scores(name)]
        table, smiles = _read_compounds(compounds, smiles, compounds_key, elsewhere)
        joined = join(opened, table, compounds_key, join_on, problems)
        _warn_about_shadowed(table, [n for own in names.values() for n in own if in_scores(n)])
    elif compounds_key:
        raise InputError("--compounds-key needs a --compounds table.")
    if join_on and compounds is None and not as_list(vectors):
        logger.warning("--join-on is ignored, since there is no --compounds or --vectors table.")
    if scheduler and not smiles:
        logger.warning("--scheduler is ignored, since only structures are described on workers.")

    def column(name: str, option: str) -> Column:
        if joined and (option == "--smiles" or not in_scores(name)):
            try:
                return Column.of_table(joined, name, option)
            except InputError as error:
                dropped = option != "--smiles" and why_dropped(opened, name, option)
                raise InputError(dropped or str(error)) from None
        return Column.of_scores(opened, name, option)

    structures = _structures(column(smiles, "--smiles"), problems) if smiles else None
    made = [blocks.one_hot(column(name, "--one-hot"), problems) for name in names["one_hot"]]
    made += [quantity_block(column(n, "--numeric"), problems, log=False) for n in names["numeric"]]
    made += [quantity_block(column(name, "--log"), problems, log=True) for name in names["log"]]
    made += [blocks.vectors(opened, table, join_on, problems) for table in as_list(vectors)]
    problems.settle(allow_missing)
    if structures:
        name = "smiles" if not smiles or smiles.isdecimal() else smiles
        made.insert(0, _mordred(name, structures, threads, scheduler))
    if not made:
        raise InputError(
            "Choose at least one of --smiles, --compounds, --one-hot, --numeric, --log and "
            f"--vectors. The columns of {opened.name} are {listing(opened.conditions, 20)}."
        )
    widths = [len(block.columns) for block in made]
    var = pd.DataFrame(
        {
            "block": pd.Categorical(np.repeat(made_unique(block.name for block in made), widths)),
            "kind": pd.Categorical(np.repeat([block.kind for block in made], widths)),
        },
        index=pd.Index(made_unique(c for block in made for c in block.columns), dtype=object),
    )
    values = side_by_side([block.values for block in made])
    result = AnnData(values, obs=opened.conditions.copy(), var=var)
    options = {
        **names,
        "smiles": smiles,
        "compounds": None if compounds is None else source_name(compounds, "a DataFrame"),
        "compounds_key": compounds_key,
        "vectors": [source_name(table, "a DataFrame") for table in as_list(vectors)],
        "join_on": join_on,
        "allow_missing": allow_missing,
    }
    entries: Any = {
        "options": options,
        "inputs": {"conditions": digest(result.obs_names)},
        "library_versions": _library_versions() if structures else None,
    }
    stamp(result, "embedding", entries)
    return result


def _read_compounds(
    source: TableSource, smiles: str | None, key: str | None, others: list[str]
) -> tuple[Table, str | None]:
    """A table whose columns are all given by number needs no header: as a row, one is harmless."""
    expected = [name for name in (smiles, key, *others) if name and not name.isdecimal()]
    table = read_table(source, expected=expected, header=bool(expected))
    if smiles:
        return table, smiles
    found = _structure_columns(table)
    if others and found:
        title = list(table.cells)[found[0]]
        logger.warning(
            f"The structures in {table.name} are left out, since other columns of it are named. To "
            f"use them as well, add --smiles {shlex.quote(title)}."
        )
    if not others and len(found) != 1:
        raise InputError(
            f"{table.name}: {'several columns hold' if found else 'no column holds'} SMILES. "
            "Name one with --smiles, by its title or its number."
        )
    return table, None if others else str(found[0] + 1)


def _warn_about_shadowed(table: Table, names: list[str]) -> None:
    """A column that both sides have is taken from the scores."""
    titles = table.header if any(table.header) else [table.texts(name)[0] for name in table.cells]
    for name in names:
        if found := lookup_column(name, titles):
            logger.warning(
                f"{name!r} is taken from the scores, and the column of that name in {table.name} "
                f"is left out. To use that one, give its number, {titles.index(found[0]) + 1}."
            )


def _structure_columns(table: Table) -> list[int]:
    """The position of the column that holds SMILES, or of all those that could."""
    from signwise.embedding.structures import BadSmiles, parent_structure

    def parses(text: str) -> bool:
        try:
            return bool(parent_structure(text))
        except BadSmiles:
            return False

    heads = [labels.categories[:_SAMPLED_ROWS] for labels in table.cells.values()]
    titled = [
        any("smiles" in name_key(text) for text in (title, *head[:5]))
        for title, head in zip(table.cells, heads, strict=True)
    ]
    parsing = [len(head) > 0 and sum(map(parses, head)) >= len(head) / 2 for head in heads]
    for marks in (np.logical_and(titled, parsing), parsing, titled):
        if sum(marks) == 1:
            return [int(np.argmax(marks))]
    return np.flatnonzero(parsing).tolist()


def _structures(column: Column, problems: Problems) -> list[Any]:
    from signwise.embedding.molecules import report_costly
    from signwise.embedding.structures import parent_structure, report_lost_fragments

    structures = column.resolve(parent_structure, problems)
    rows = zip(column.labels, column.entries, structures, strict=True)
    usable = [row for row in rows if row[2]]
    given = ((label, text) for label, entries, _ in usable for text, _ in entries)
    report_lost_fragments(column.source, given)
    report_costly(column.source, ((label, structure) for label, _, structure in usable))
    return structures


def _library_versions() -> dict[str, str]:
    from signwise.embedding.molecules import library_versions

    return library_versions()


def _mordred(name: str, structures: list[Any], threads: int, scheduler: str | None) -> Block:
    from signwise.embedding.molecules import LIBRARIES, clean, descriptors

    distinct = sorted(set(structures) - {None})
    if not distinct:
        raise InputError(f"No condition has a usable {name!r}. Leave that block out.")
    workers = min(threads, len(distinct))
    pool = (
        cluster_map(scheduler, (), LIBRARIES) if scheduler else local_map(workers, processes=True)
    )
    with pool as mapper:
        values, titles = descriptors(distinct, mapper)
    values, kept = clean(values)
    values = np.vstack([values, np.full(values.shape[1], np.nan)])
    rows = pd.Index(distinct).get_indexer(structures)
    return blocks.standardised(name, "mordred", np.array(titles)[kept].tolist(), values[rows])
