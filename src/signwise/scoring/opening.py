"""Opens the inputs of `zscore`, and joins their sample sheets."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from signwise.io.labels import as_list, lookup_column, match_key
from signwise.io.screens.formats import open_screen
from signwise.io.screens.formats.features import EVERY_TYPE, feature_types
from signwise.io.screens.formats.transcripts import summing
from signwise.io.screens.screen import ReadOptions, Screen, names_of
from signwise.io.screens.sheets.metadata import Metadata
from signwise.io.screens.sheets.pairing import check_pairing
from signwise.io.sources import Source, is_path, source_name
from signwise.io.text.label_tables import TableSource
from signwise.io.text.row_reader import Row, Rows
from signwise.runtime.messages import (
    InputError,
    counted,
    flag,
    inform,
    nearest,
    require_choice,
    warn,
)
from signwise.scoring.design.guides import read_repeated_rows
from signwise.scoring.genes import gene_names
from signwise.scoring.options import ScoreOptions

GenesIn = Literal["rows", "columns"]


@dataclass
class Inputs:
    """The keywords of `zscore` that say what to read, and how."""

    sources: list[Source]
    modality: str | None
    genes: str | os.PathLike[str] | Sequence[str] | None
    gene_column: str | None
    top_genes_from: list[str]
    # One sheet for all the inputs, or one for each.
    metadata: list[TableSource]
    metadata_key: list[str]
    sample_column: list[str]
    genes_in: GenesIn | None
    annotation: list[str]
    value_column: str | None = None
    block: str | None = None
    missing: Sequence[float] = ()
    transcripts: "TableSource | None" = None


def open_inputs(
    inputs: Inputs,
    options: ScoreOptions,
    memory: int,
    stack: ExitStack,
    scratch: Path | None = None,
) -> tuple[list[Screen], ReadOptions]:
    """Open the inputs, with the columns of their sheets. They stay open as long as `stack`.

    Args:
        inputs: The files, and how to read them.
        options: The design, whose columns are no genes.
        memory: The budget in bytes.
        stack: Closes the files.
        scratch: The folder in which a large matrix of text is kept once it is parsed.

    Returns:
        The inputs, and the options under which a worker can open them again.
    """
    if not inputs.sources:
        raise InputError("There is no input. Pass at least one file.")
    paths = Counter(Path(source).resolve() for source in inputs.sources if is_path(source))
    if repeated := [path for path, count in paths.items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice. Pass each input once.")
    if inputs.genes_in:
        require_choice(flag("genes_in"), inputs.genes_in, get_args(GenesIn))
    if inputs.value_column and inputs.block:
        raise InputError(
            f"{flag('value_column')} is for a table with all its values in one column, and "
            f"{flag('block')} for one with a column for each sample. Drop one of them."
        )
    joined_on = [] if inputs.value_column else inputs.sample_column
    if not inputs.metadata and any([*inputs.metadata_key, *joined_on]):
        raise InputError(
            f"{flag('metadata_key')} and {flag('sample_column')} need a {flag('metadata')} table."
        )
    if inputs.top_genes_from and not options.top_genes:
        raise InputError(f"{flag('top_genes_from')} needs {flag('top_genes')}.")
    if scratch and not (scratch.is_dir() and os.access(scratch, os.W_OK)):
        raise InputError(f"{flag('scratch', scratch)} is not a writable folder. Create it first.")
    sheets = _read_sheets(inputs, options)
    named = *options.named_columns, *inputs.annotation, *inputs.sample_column
    read_options = ReadOptions(
        layer=options.layer,
        modality=inputs.modality,
        genes_in=inputs.genes_in,
        memory=memory,
        named_columns=named,
        gene_column=inputs.gene_column,
        scratch=scratch,
        counts=options.counts,
        sample_columns=tuple(inputs.sample_column),
        value_column=inputs.value_column,
        block=inputs.block,
        missing=tuple(inputs.missing),
        ct=options.ct,
        sum_to_genes=summing(inputs.transcripts),
    )

    def open_all() -> list[Screen]:
        return [
            stack.enter_context(open_screen(source, replace(read_options, metadata=sheet)))
            for source, sheet in zip(inputs.sources, sheets, strict=True)
        ]

    screens = open_all()
    if modality := _type_in_gene_list(
        inputs, screens[0], replace(read_options, metadata=sheets[0])
    ):
        inform(
            f"{flag('genes')} names no gene, so {flag('modality', modality)} is taken for its "
            "features."
        )
        read_options = replace(read_options, modality=modality)
        screens = open_all()
    if len(screens) > 1:
        for i, (screen, source) in enumerate(zip(screens, inputs.sources, strict=True), 1):
            screen.name = source_name(source, f"input {i}")
    _warn_about_notes(screens)
    _warn_about_table_options(screens, inputs)
    _join_sheets(screens, sheets, inputs)
    read_repeated_rows(list(dict.fromkeys(filter(None, sheets))), options)
    return screens, read_options


def _type_in_gene_list(inputs: Inputs, screen: Screen, options: ReadOptions) -> str | None:
    """The feature type that was left out, if --genes names only such features."""
    # A list in a pipe can be read only once, and that is done later.
    path = Path(inputs.genes) if isinstance(inputs.genes, str | os.PathLike) else None
    if not screen.has_other_types or inputs.genes is None or (path and not path.is_file()):
        return None
    rows = Rows(path, spaces=False) if path else [Row(1, as_list(inputs.genes))]
    wanted = {match_key(cell) for row in rows for cell in row.cells}

    def listed(own: Screen) -> list[bool]:
        return [match_key(name) in wanted for name in gene_names(own, inputs.gene_column)]

    if any(listed(screen)):
        return None
    with open_screen(inputs.sources[0], replace(options, modality=EVERY_TYPE)) as whole:
        types = {*np.asarray(feature_types(whole.genes))[listed(whole)]}
    return EVERY_TYPE if len(types) > 1 else next(iter(types), None)


def _read_sheets(inputs: Inputs, options: ScoreOptions) -> list[Metadata | None]:
    """The sheet of each input."""
    given, number = inputs.metadata, len(inputs.sources)
    if len(given) not in (0, 1, number):
        warn(
            f"There are {len(given)} {flag('metadata')} sheets for {counted(number, 'input')}, so "
            f"only the last is read: {source_name(given[-1], 'the last table')}."
        )
        given = given[-1:]
    sheets = [Metadata(source, inputs.metadata_key, options.named_columns) for source in given]
    return [*sheets] if len(sheets) == number else [sheets[0] if sheets else None] * number


def _join_sheets(screens: list[Screen], sheets: list[Metadata | None], inputs: Inputs) -> None:
    own = [sheet for sheet in sheets if sheet]
    if own and own[0] is own[-1]:
        # Where ids recur, a sheet too few must not give every plate the last one's layout.
        given = inputs.metadata
        differ = len({Path(sheet) if is_path(sheet) else id(sheet) for sheet in given}) > 1
        miscount = (
            f"There are {len(screens)} inputs and {len(given)} {flag('metadata')} sheets, and the "
            "inputs share their sample ids. Give one sheet for each input, in the same order, or "
            "one for all, with a column of file names."
        )
        own[0].join(screens, inputs.sample_column, if_shared=miscount if differ else None)
    elif own:
        check_pairing(screens, [sheet.keys for sheet in own])
        for screen, sheet in zip(screens, own, strict=True):
            sheet.join(screen, inputs.sample_column)


def _warn_about_table_options(screens: list[Screen], inputs: Inputs) -> None:
    """Some options say how to read a table, and no other format needs them."""
    tables = [screen for screen in screens if screen.format.endswith("in rows")]
    if not tables:
        given = ["genes_in", "annotation", "block", *["value_column"] * (not screens[0].read_with)]
        for option in filter(vars(inputs).get, given):
            warn(
                f"{flag(option)} is ignored: it is for tables, and {screens[0].name} is read as "
                f"{screens[0].format}."
            )
        return
    titles = [title for own in tables for title in (*own.samples.columns, *own.genes.columns)]
    for name in inputs.annotation:
        if not lookup_column(name, titles):
            others = [*tables[0].genes.ids(), *tables[0].samples.ids()]
            warn(
                f"{flag('annotation')} is ignored for {name!r}, which is no column of "
                f"{names_of(tables)}. " + nearest(name, others)
            )


def _warn_about_notes(screens: list[Screen]) -> None:
    """Say each thing once, however many inputs it holds for."""
    having: dict[str, list[Screen]] = {}
    for screen in screens:
        for note in screen.notes:
            having.setdefault(note, []).append(screen)
    for note, own in having.items():
        warn(f"{names_of(own)} {note}")
