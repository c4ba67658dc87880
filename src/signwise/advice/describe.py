"""What a file holds, in lines of text: one of ours, a table, or a user's screen."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from signwise.advice.contrast_options import allowed_contrasts
from signwise.advice.proposal import contrast_lines
from signwise.contrasts.conditions import LabelledConditions
from signwise.io.labels import as_labels
from signwise.io.screens.matrix import DenseMatrix
from signwise.io.screens.screen import Screen
from signwise.io.screens.sheets.repeats import RowsDifferError
from signwise.io.sources import Source, source_name
from signwise.io.stored.files import load
from signwise.io.stored.fit_header import FitHeader
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import read_table
from signwise.runtime.messages import InputError, counted, listing, shorten, worded

_MOST_COLUMNS = 80


def our_file_lines(source: Source, kind: str) -> Iterator[str]:
    """Describe `source`, which holds our scores, embedding or fit, as `kind` says."""
    data = load(source, kind)
    details = header(data, FitHeader)
    yield (
        f"{source_name(source, 'AnnData input')}: signwise {kind}, format version "
        f"{details['format_version']}, written by signwise {details.get('version')}"
    )
    if kind == "scores":
        sizes = data.obs["replicate_id"].value_counts(sort=False)
        conditions = counted(data.obs["condition_id"].nunique(), "condition")
        yield f"{conditions} x {counted(len(data.var), 'gene')}"
        yield "Replicates: " + ", ".join(f"{name} ({n:,} rows)" for name, n in sizes.items())
    elif kind == "embedding":
        sizes = data.var["block"].value_counts(sort=False)
        yield counted(len(data.obs), "condition")
        yield "Blocks: " + ", ".join(
            f"{name} ({counted(n, 'column')})" for name, n in sizes.items()
        )
    else:
        yield f"{counted(len(data.obs), 'condition')} x {counted(len(data.var), 'gene')}"
        for key in (
            "model",
            "train_replicates",
            "holdout_replicates",
            "converged",
            "embedding_verdict",
        ):
            if key in details:
                yield f"{key.replace('_', ' ').capitalize()}: {details[key]}"
    yield f"Columns: {listing(data.obs, 30)}"
    given = {key: value for key, value in details.get("options", {}).items() if value}
    yield "Options: " + ", ".join(f"{key}={value}" for key, value in given.items())
    if "command" in details:
        yield f"Made by: {details['command']}"
    if kind == "scores":
        scores = Scores(data, source_name(source, "scores.h5ad"))
        if scores.contrast:
            yield f"Contrasts: {scores.contrast['meaning']}"
        output = (
            "contrasts_2.h5ad" if Path(scores.name).name == "contrasts.h5ad" else "contrasts.h5ad"
        )
        separator = scores.header["options"].get("separator")
        allowed = list(allowed_contrasts(LabelledConditions.of(scores), separator))
        yield from contrast_lines(allowed, scores.name, output)


def table_lines(path: Path) -> Iterator[str]:
    """Describe the table at `path` by the first cells of each column."""
    table = read_table(path, header=False)
    yield f"{path}: a table of text, {counted(len(table.lines), 'row')} with any header"
    for name in list(table.cells)[:_MOST_COLUMNS]:
        yield f"  {name}: {listing(table.texts(name)[:3])}, ..."


def is_annotated(screen: Screen) -> bool:
    """Whether the samples of `screen` have a column, apart from a table's column of ids."""
    return len(screen.samples.columns) > ("in rows" in screen.format)


def screen_lines(screen: Screen, values: str | None) -> Iterator[str]:
    """Describe `screen` and its columns, with a sentence about its `values`."""
    matrix, (samples, genes) = screen.matrix, screen.matrix.shape
    layout = "dense" if isinstance(matrix, DenseMatrix) else "CSR" if matrix.by_sample else "CSC"
    yield f"{screen.name}: {screen.format}"
    yield f"{counted(samples, 'sample')} x {counted(genes, 'gene')}, {layout}"
    yield from (f"{screen.name} {worded(note)}" for note in screen.notes)
    if values:
        yield values
    if screen.layers:
        yield f"Layers: {listing(screen.layers, 20)}"
    yield f"Samples: {listing(screen.samples.ids(slice(0, 3)))}, ..."
    yield f"Genes: {listing(screen.genes.ids(slice(0, 3)))}, ..."
    if screen.genes.columns:
        yield f"Gene columns: {listing(screen.genes.columns, 12)}"
    if not is_annotated(screen):
        yield "The samples have no annotations: join a table of them with --metadata."
        if "samples in rows" in screen.format:
            yield "Samples and genes may be the other way round: that table's ids will tell."
        return
    yield "Sample columns:"
    for name in list(screen.samples.columns)[:_MOST_COLUMNS]:
        yield f"  {name}: {_column(screen, name)}"


def _column(screen: Screen, name: str) -> str:
    try:
        values = screen.samples.read(name)
    except RowsDifferError as error:
        return f"differs between the rows of {counted(error.repeats.samples(name), 'sample')}"
    except InputError as error:
        return f"unreadable. {error}"
    distinct = values.nunique()
    if values.dtype.kind in "iuf" and distinct > 50:
        return f"numbers from {values.min():.4g} to {values.max():.4g}"
    if distinct > max(50, 0.9 * len(values)):
        return f"{distinct:,} labels, about one for each sample"
    labels = as_labels(values).remove_unused_categories()
    sizes = labels.value_counts().sort_values(ascending=False, kind="stable")
    common = ", ".join(f"{shorten(label, 30)!r} ({n:,})" for label, n in sizes.head(4).items())
    missing = f"; {n:,} missing" if (n := int((labels.codes < 0).sum())) else ""
    return f"{counted(distinct, 'label')}: {common}{', ...' * (distinct > 4)}{missing}"
