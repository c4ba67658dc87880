"""Opens the inputs of `zscore`, and joins their sample sheets."""

import logging
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from signwise.errors import InputError, require_choice
from signwise.io.files import is_path, source_name
from signwise.io.formats import open_screen
from signwise.io.metadata import Metadata
from signwise.io.screen import ReadOptions, Screen
from signwise.scoring.options import ScoreOptions

logger = logging.getLogger(__name__)


@dataclass
class Inputs:
    sources: list[Any]
    modality: str | None
    genes: Any
    gene_column: str | None
    top_genes_from: list[str]
    metadata: Any
    metadata_key: str | None
    sample_column: str | None
    genes_in: str | None
    annotation: list[str]


def open_inputs(
    inputs: Inputs, options: ScoreOptions, memory: int, stack: ExitStack
) -> tuple[list[Screen], ReadOptions]:
    if not inputs.sources:
        raise InputError("There is no input. Pass at least one file.")
    paths = Counter(Path(source).resolve() for source in inputs.sources if is_path(source))
    if repeated := [path for path, count in paths.items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice. Pass each input once.")
    if inputs.genes_in:
        require_choice("--genes-in", inputs.genes_in, ("rows", "columns"))
    if inputs.metadata is None and (inputs.metadata_key or inputs.sample_column):
        raise InputError("--metadata-key and --sample-column need a --metadata table.")
    if inputs.top_genes_from and not options.top_genes:
        raise InputError("--top-genes-from needs --top-genes.")
    metadata = None
    if inputs.metadata is not None:
        metadata = Metadata(inputs.metadata, inputs.metadata_key, options.named_columns)
    named = *options.named_columns, *inputs.annotation, *filter(None, [inputs.sample_column])
    read_options = ReadOptions(
        layer=options.layer,
        modality=inputs.modality,
        genes_in=inputs.genes_in,
        memory=memory,
        named_columns=named,
        metadata=metadata,
        gene_column=inputs.gene_column,
    )
    screens = [stack.enter_context(open_screen(source, read_options)) for source in inputs.sources]
    for i, (screen, source) in enumerate(zip(screens, inputs.sources, strict=True), 1):
        if len(screens) > 1:
            screen.name = source_name(source, f"input {i}")
        if metadata:
            metadata.join(screen, inputs.sample_column)
    _report_notes(screens)
    return screens, read_options


def _report_notes(screens: list[Screen]) -> None:
    """Say each thing once, however many inputs it holds for."""
    names: dict[str, list[str]] = {}
    for screen in screens:
        for note in screen.notes:
            names.setdefault(note, []).append(screen.name)
    for note, (first, *others) in names.items():
        more = f" (and {len(others):,} more)" if others else ""
        logger.warning(f"{first}{more} {note}")
