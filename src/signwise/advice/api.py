"""`info`: what a file holds and, for a screen, the commands that analyse it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from signwise.advice import corrections, describe, zscore_options
from signwise.advice.confounding import note_confounding
from signwise.advice.contrast_options import allowed_contrasts, proposed_conditions
from signwise.advice.count_files import (
    ALL_TOGETHER,
    is_count_file,
    require_one_sample_each,
    stacked,
)
from signwise.advice.depths import depth_options
from signwise.advice.design.columns import read_columns
from signwise.advice.design.layout import read_layout
from signwise.advice.design.values import Values, read_values
from signwise.advice.design.vocabulary import is_design_title
from signwise.advice.embed_options import embed_options
from signwise.advice.proposal import Notes, Proposal, proposal_lines, quote, repeated
from signwise.io.labels import as_list
from signwise.io.screens.formats import is_hdf5, open_screen
from signwise.io.screens.formats.parquet import ParquetColumns
from signwise.io.screens.screen import ReadOptions, Screen
from signwise.io.screens.sheets.metadata import Metadata
from signwise.io.sources import Source, is_path, source_name
from signwise.io.stored.files import MADE_BY, stored_kind
from signwise.io.text.label_tables import TableSource, split_header
from signwise.io.text.number_tables import NotAMatrix
from signwise.io.text.row_reader import Rows
from signwise.runtime.messages import InputError, flag, warn
from signwise.scoring.reading.glimpses import looks_imputed

_PEEKED_VALUES = 200_000


def info(
    source: Source | Sequence[Source],
    *,
    config: str | os.PathLike[str] | None = None,
    layer: str | None = None,
    modality: str | None = None,
    metadata: TableSource | None = None,
    sample_column: str | Sequence[str] = (),
    gene_column: str | None = None,
    value_column: str | None = None,
    block: str | None = None,
) -> str:
    """Describe a file or an AnnData and, if it is a screen, propose the commands that analyse it.

    Args:
        source: A screen, a table, or a file that signwise wrote, as a path or an AnnData. If each
            sample has its own count file, it is the list of them all.
        config: A TOML file to write the proposal to, for `run`. It must not exist yet.
        layer: The layer to look at in place of X, or "raw". By default, a layer of counts is found
            if X does not hold counts.
        modality: The modality of an h5mu file, or the feature type, to look at. By default it is
            gene expression.
        metadata: A sample sheet or plate map to join first, as a path or a DataFrame.
        sample_column: The column or columns that name the samples of a long table, or on which the
            sheet is joined.
        gene_column: The column that names the genes.
        value_column: The column of values in a long table, if its title is an unusual one.
        block: The title of the columns of values, with * in place of the sample.

    Returns:
        The text that `signwise info` prints. The analysis in it is written as shell commands.

    Raises:
        InputError: If a file cannot be read. The message gives the fix.

    Example:
        >>> import signwise
        >>> text = signwise.info(signwise.simulate(drugs=4, genes=50))
        >>> "--control DMSO" in text
        True
    """
    sources = as_list(source)
    if not sources:
        raise InputError("There is no input. Pass a file.")
    options = ReadOptions(
        layer=layer,
        modality=modality,
        names_are_guesses=True,
        sample_columns=tuple(as_list(sample_column)),
        gene_column=gene_column,
        value_column=value_column,
        block=block,
    )
    lines, proposal = _look_at(sources, options, metadata)
    names = [str(own) if is_path(own) else "screen.h5ad" for own in sources]
    lines += proposal_lines(proposal, names) if proposal else []
    if config is not None:
        lines += ["", _saved(Path(config), proposal, names)]
    elif proposal and proposal.zscore:
        lines += ["", "To keep this as a config for `signwise run`, add --config screen.toml."]
    return "\n".join(lines)


def _saved(path: Path, proposal: Proposal | None, names: list[str]) -> str:
    """Write the config, and say what to do next."""
    from signwise.advice.config import write_config

    if not (proposal and proposal.zscore):
        raise InputError(
            f"{path} was not written, since no column of {names[0]} says what was applied to each "
            f"sample. Join a sample sheet with {flag('metadata')}, or leave out {flag('config')} "
            "to see what the file holds."
        )
    write_config(path, proposal, names)
    first = (
        "Settle its points under 'To decide', and then run" if proposal.notes.choices else "Next"
    )
    return f"Wrote {path}. {first}: signwise run {quote(str(path))} -o out"


def _look_at(
    sources: list[Source], options: ReadOptions, metadata: TableSource | None
) -> tuple[list[str], Proposal | None]:
    first = sources[0]
    kind = stored_kind(first) if not is_path(first) or is_hdf5(Path(first)) else None
    if kind in MADE_BY and len(sources) == 1:
        lines = list(describe.our_file_lines(first, str(kind)))
    else:
        try:
            return _look_at_screen(sources, options, metadata, kind == "simulation")
        except NotAMatrix:
            lines = list(describe.table_lines(Path(first)))
    given = {"layer": options.layer, "modality": options.modality, "metadata": metadata}
    for option, value in given.items():
        if value is not None:
            warn(f"{flag(option)} is ignored, since {source_name(first, 'this')} is no screen.")
    return lines, None


def _look_at_screen(
    sources: list[Source], options: ReadOptions, metadata: TableSource | None, simulated: bool
) -> tuple[list[str], Proposal | None]:
    first, layer = sources[0], options.layer
    sheet = None if metadata is None else Metadata(metadata, None, ())
    titles = _design_titles(Path(first)) if is_path(first) and not sheet else ()
    options = replace(options, metadata=sheet, named_columns=(*titles, *options.sample_columns))
    with ExitStack() as stack:
        screens = [stack.enter_context(open_screen(own, options)) for own in sources]
        screen = _as_one(screens, sheet, options.sample_columns)
        is_mostly_text = screen.genes.length < len(screen.samples.columns)
        if not sheet and "in rows" in screen.format and is_mostly_text:
            return list(describe.table_lines(Path(first))), None
        values = read_values(screen.matrix)
        lines = [*describe.screen_lines(screen, _values_line(values))]
        lines += ["Simulated: every effect in it is made up."] * simulated
        if is_count_file(screen):
            return [*lines, ALL_TOGETHER], None
        if not describe.is_annotated(screen):
            return lines, None
        notes = Notes()
        is_chosen = layer or values.are_counts or len(sources) > 1
        if not is_chosen and (counts := _counts(first, screen, options)):
            layer, values = counts
            notes.reasons.append(f"X does not hold counts, and the layer {layer!r} does.")
        proposal = _propose(screen, values, notes)
    if proposal.zscore:
        proposal.zscore += _reading_options(screen, metadata, replace(options, layer=layer))
        if screen.format.endswith("samples in rows"):
            unused = [title for title in titles if title not in proposal.zscore]
            proposal.zscore += repeated("--annotation", unused)
        if not is_path(first) or not (metadata is None or is_path(metadata)):
            notes.choices.append("The commands read files: save your data under the names in them.")
    return lines, proposal


def _as_one(screens: list[Screen], sheet: Metadata | None, on: tuple[str, ...]) -> Screen:
    if len(screens) > 1:
        require_one_sample_each(screens)
    if sheet:
        sheet.join(screens, on)
    return stacked(screens) if len(screens) > 1 else screens[0]


def _reading_options(
    screen: Screen, metadata: TableSource | None, options: ReadOptions
) -> list[str]:
    sheet = None if metadata is None else str(metadata) if is_path(metadata) else "metadata.csv"
    given = [
        ("metadata", sheet),
        ("layer", options.layer),
        ("modality", options.modality),
        *screen.read_with,
    ]
    # A long table says itself which columns were taken.
    if "value_column" not in dict(screen.read_with):
        given += [("sample_column", own) for own in options.sample_columns]
        given += [("gene_column", options.gene_column)]
    return [word for key, own in given if own for word in ("--" + key.replace("_", "-"), own)]


def _propose(screen: Screen, values: Values, notes: Notes) -> Proposal:
    columns, numeric = read_columns(screen.samples)
    layout = read_layout(columns, values, screen.samples.ids())
    if layout is None:
        notes.choices.append(
            "No column looks like a treatment, so no analysis is proposed. Join a table that says "
            "what was applied with --metadata, or name the column yourself: see `signwise zscore "
            "--help`."
        )
        return Proposal([], [], notes)
    repeats = bool(layout.strata.replicate) or layout.typical_size(layout.condition) > 1
    zscore = [
        *zscore_options.treatment_options(layout, notes),
        *zscore_options.control_options(layout, values, notes),
        *zscore_options.strata_options(layout, layout.cells or repeats, notes),
        *zscore_options.method_options(layout, values, notes, are_ct=screen.looks_like_ct),
        *depth_options(layout, values, screen.samples, numeric, notes),
        *zscore_options.sham_options(layout, notes),
    ]
    if "precomputed" not in zscore:
        zscore += corrections.well_options(layout, notes)
        corrections.note_scale(layout, values, list(screen.genes.ids()), zscore, notes)
        corrections.note_covariates(layout, numeric, notes)
    if screen.format.startswith(("salmon", "kallisto")):
        notes.choices.append(
            "These files usually count transcripts. To score genes, add --transcripts with a table "
            "of the transcripts and their genes."
        )
    note_confounding(layout, notes)
    if layout.cells and not values.whole and looks_imputed(screen):
        notes.choices.append(
            "The values look imputed or smoothed. Such cells share their noise, also between "
            "replicates, so most calls may be wrong. Use the counts, which --layer can choose."
        )
    complete = not set(zscore_options.BLANKS.values()).intersection(zscore)
    embed, replicated = embed_options(layout, notes), layout.cells or repeats
    # Under those ways to read lists, no condition keeps the label of its samples.
    has_contrasts = complete and replicated and not {"each", "drop"} & set(zscore)
    separator = layout.lists.separator if layout.lists else None
    contrasts = allowed_contrasts(proposed_conditions(layout), separator) if has_contrasts else ()
    return Proposal(zscore, embed, notes, replicated, complete, list(contrasts))


def _values_line(values: Values) -> str | None:
    if values.lowest > values.highest:
        return None
    which = "values" if values.seen == len(values.sums) * values.genes else "first values"
    lowest = min(values.lowest, 0) if values.zeros else values.lowest
    look = "look like counts" if values.are_counts else "are not counts"
    return f"The {which} run from {lowest:.4g} to {values.highest:.4g}, and {look}."


def _counts(source: Source, screen: Screen, options: ReadOptions) -> tuple[str, Values] | None:
    """A layer that holds counts. Others, such as 'spliced', can be whole numbers too."""
    named = [n for n in screen.layers if any(w in n.lower() for w in ("count", "raw", "umi"))]
    for layer in sorted(named, key=lambda name: (name == "raw", len(name))):
        try:
            with open_screen(source, replace(options, layer=layer)) as other:
                if read_values(other.matrix, _PEEKED_VALUES).are_counts:
                    return layer, read_values(other.matrix)
        except InputError:
            continue
    return None


def _design_titles(path: Path) -> tuple[str, ...]:
    """A table's columns such as the dose, which would be read as genes if they hold numbers."""
    if not path.is_file() or is_hdf5(path):
        return ()
    try:
        rows = Rows(path)
        if rows.is_parquet:
            with closing(ParquetColumns(rows)) as file:
                titles = file.names
        else:
            titles = split_header(rows)[0]
    except (ValueError, OSError):
        return ()  # Opening it as a screen names the fault.
    return tuple(filter(is_design_title, titles))
