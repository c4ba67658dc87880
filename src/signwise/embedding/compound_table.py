"""Reads the table of `--compounds`, and finds its column of structures."""

import numpy as np

from signwise.io.labels import lookup_column, name_key
from signwise.io.text.label_tables import Table, TableSource, read_table
from signwise.runtime.messages import InputError, flag, warn

# A column counts as structures if half of its first so many distinct cells are SMILES.
_CELLS_TRIED = 50


def read_compounds(
    source: TableSource, *, smiles: str | None, key: str | None, others: list[str]
) -> tuple[Table, str | None]:
    """Read the table, and decide whether its structures are used.

    Args:
        source: The table, or its path.
        smiles: The column of structures, if the user named one.
        key: The column of treatment names, if the user named one.
        others: The other columns that the user wants from this table.

    Returns:
        The table, and its column of structures by title or number. That is None if the user named
        other columns and no structures.
    """
    # If all columns are given by number, no header is needed. One that is read as a row names no
    # treatment, and so does no harm.
    expected = [name for name in (smiles, key, *others) if name and not name.isdecimal()]
    table = read_table(source, expected=expected, header=bool(expected))
    if smiles:
        return table, smiles
    found = _structure_columns(table)
    if others and found:
        title = list(table.cells)[found[0]]
        warn(
            f"The structures in {table.name} are left out, since other columns of it are named. To "
            f"use them as well, add {flag('smiles', title)}."
        )
    if not others and len(found) != 1:
        raise InputError(
            f"{table.name}: {'several columns hold' if found else 'no column holds'} SMILES. Name "
            f"one with {flag('smiles')}, by its title or its number."
        )
    return table, None if others else str(found[0] + 1)


def warn_about_shadowed(table: Table, names: list[str]) -> None:
    """Warn of those `names`, all columns of the scores, that the table has as well."""
    titles = table.header if any(table.header) else [table.texts(name)[0] for name in table.cells]
    for name in names:
        if found := lookup_column(name, titles):
            warn(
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

    heads = [labels.categories[:_CELLS_TRIED] for labels in table.cells.values()]
    titled = [
        any("smiles" in name_key(text) for text in (title, *head[:5]))
        for title, head in zip(table.cells, heads, strict=True)
    ]
    parsing = [len(head) > 0 and sum(map(parses, head)) >= len(head) / 2 for head in heads]
    for marks in (np.logical_and(titled, parsing), parsing, titled):
        if sum(marks) == 1:
            return [int(np.argmax(marks))]
    return np.flatnonzero(parsing).tolist()
