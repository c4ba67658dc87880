"""`info`: what a file holds and, for a user's screen, which columns could serve in `zscore`."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing, shorten
from signwise.io.files import MADE_BY, Source, header, is_path, load, source_name, stored_kind
from signwise.io.formats import is_hdf5, open_screen
from signwise.io.labels import as_labels
from signwise.io.matrix import DenseMatrix
from signwise.io.metadata import Metadata
from signwise.io.screen import NotAMatrix, ReadOptions, Screen
from signwise.io.tables import TableSource, read_table

_CONTROL = re.compile(
    r"(.*[^a-z])?(control|ctrl|ctl|dmso|vehicle|negcon|untreated|mock|pbs|scrambled?|ntc?"
    r"|non?.?target(ing)?)([^a-z].*)?",
    re.IGNORECASE,
)
_REPLICATE = re.compile(r"(^|[^a-z])rep|donor|plate|batch|lane|patient|mouse|gem.?group", re.I)
_TREATMENT = re.compile(r"pert|treat|drug|compound|guide|target|condition|product|gene$", re.I)
_SAMPLED_VALUES = 500_000
_MOST_COLUMNS = 80


def info(
    source: Source,
    *,
    layer: str | None = None,
    modality: str | None = None,
    metadata: TableSource | None = None,
) -> str:
    """Describe a file or an AnnData, in a few lines of text."""
    kind = stored_kind(source) if not is_path(source) or is_hdf5(Path(source)) else None
    if kind in MADE_BY:
        return "\n".join(_our_file(source, str(kind)))
    table = None if metadata is None else Metadata(metadata, None, ())
    options = ReadOptions(layer=layer, modality=modality, metadata=table)
    try:
        with open_screen(source, options) as screen:
            if table:
                table.join(screen, None)
            elif "in rows" in screen.format and screen.genes.length < len(screen.samples.columns):
                return "\n".join(_table(Path(source)))
            note = ["Simulated: every effect in it is made up."] * (kind == "simulation")
            return "\n".join([*_screen(screen), *note])
    except NotAMatrix:
        return "\n".join(_table(Path(source)))


def _our_file(source: Source, kind: str) -> Iterator[str]:
    data = load(source, kind)
    details = header(data)
    yield (
        f"{source_name(source, 'The AnnData')}: signwise {kind}, format version "
        f"{details['format_version']}, written by signwise {details.get('version')}"
    )
    if kind == "scores":
        sizes = data.obs["replicate_id"].value_counts(sort=False)
        conditions = counted(data.obs["condition_id"].nunique(), "condition")
        yield f"{conditions} x {counted(data.n_vars, 'gene')}"
        yield "Replicates: " + ", ".join(f"{name} ({n:,} rows)" for name, n in sizes.items())
    elif kind == "embedding":
        sizes = data.var["block"].value_counts(sort=False)
        yield counted(data.n_obs, "condition")
        yield "Blocks: " + ", ".join(
            f"{name} ({counted(n, 'column')})" for name, n in sizes.items()
        )
    else:
        yield f"{counted(data.n_obs, 'condition')} x {counted(data.n_vars, 'gene')}"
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


def _table(path: Path) -> Iterator[str]:
    table = read_table(path, header=False)
    yield f"{path}: a table of text, {counted(len(table.lines), 'row')} with any header"
    for name in list(table.cells)[:_MOST_COLUMNS]:
        yield f"  {name}: {listing(table.texts(name)[:3])}, ..."


def _screen(screen: Screen) -> Iterator[str]:
    matrix, (samples, genes) = screen.matrix, screen.matrix.shape
    extents = matrix.extents()
    layout = "dense" if isinstance(matrix, DenseMatrix) else "CSR" if matrix.by_sample else "CSC"
    yield f"{screen.name}: {screen.format}"
    yield f"{counted(samples, 'sample')} x {counted(genes, 'gene')}, {layout}"
    block = matrix.read(0, max(1, int(np.searchsorted(extents[1:], _SAMPLED_VALUES))))
    values = np.asarray(block if isinstance(block, np.ndarray) else block.data, float)
    values = values[np.isfinite(values)]
    counts = bool((values >= 0).all() and (values == np.rint(values)).all())
    if values.size:
        look = "look like counts" if counts else "are not counts"
        yield f"The first values run from {values.min():.4g} to {values.max():.4g}, and {look}."
    if screen.layers:
        yield f"Layers: {listing(screen.layers, 20)}"
    yield f"Samples: {listing(screen.samples.ids(slice(0, 3)))}, ..."
    yield f"Genes: {listing(screen.genes.ids(slice(0, 3)))}, ..."
    if screen.genes.columns:
        yield f"Gene columns: {listing(screen.genes.columns, 12)}"
    is_table = "in rows" in screen.format
    if len(screen.samples.columns) <= is_table:
        yield "The samples have no annotations: join a table of them with --metadata."
        if is_table:
            yield "Samples and genes may be the other way round: that table's ids will tell."
        return
    yield "Sample columns:"
    columns = {}
    for name in list(screen.samples.columns)[:_MOST_COLUMNS]:
        text, labels = _column(screen, name)
        yield f"  {name}: {text}"
        if labels is not None and len(labels.categories) > 1:
            columns[name] = labels
    yield from _candidates(screen, columns, counts)


def _column(screen: Screen, name: str) -> tuple[str, pd.Categorical | None]:
    try:
        values = screen.samples.read(name)
    except InputError as error:
        return f"unreadable. {error}", None
    distinct = values.nunique()
    if values.dtype.kind in "iuf" and distinct > 50:
        return f"numbers from {values.min():.4g} to {values.max():.4g}", None
    if distinct > max(50, 0.9 * len(values)):
        return f"{distinct:,} labels, about one for each sample", None
    labels = as_labels(values)
    sizes = labels.value_counts().sort_values(ascending=False, kind="stable")
    common = ", ".join(f"{shorten(label, 30)!r} ({n:,})" for label, n in sizes.head(4).items())
    missing = f"; {n:,} missing" if (n := int((labels.codes < 0).sum())) else ""
    return f"{counted(distinct, 'label')}: {common}{', ...' * (distinct > 4)}{missing}", labels


def _candidates(screen: Screen, columns: dict[str, pd.Categorical], counts: bool) -> Iterator[str]:
    controls = {}
    for name, labels in columns.items():
        sizes = labels.value_counts().sort_values(ascending=False, kind="stable")
        if found := [label for label in sizes.index if _CONTROL.fullmatch(label)]:
            controls[name] = found
    replicates = [name for name in columns if _REPLICATE.search(name)]
    treatments = [
        n for n in columns if n not in replicates and (n in controls or _TREATMENT.search(n))
    ]
    numbers = {
        n
        for n in treatments
        if all(c[-1].isdigit() and c[0].isdigit() for c in columns[n].categories)
    }
    treatments = [name for name in treatments if name not in numbers]
    yield f"Could be --treatment: {listing(treatments) or 'none stands out'}"
    labelled = "; ".join(f"{listing(found, 3)} in {name!r}" for name, found in controls.items())
    yield f"Could be --control: {labelled or 'none stands out'}"
    yield f"Could be --replicate: {listing(replicates) or 'none stands out'}"
    both = [name for name in treatments if len(controls.get(name, [])) == 1]
    if both and replicates:
        name = max(both, key=lambda n: (bool(_TREATMENT.search(n)), len(columns[n].categories)))
        words = ["--treatment", name, "--control", controls[name][0], "--replicate", replicates[0]]
        per_group = len(columns[name]) / len(columns[name].categories)
        if per_group < 10 * len(columns[replicates[0]].categories) or "GCT" in screen.format:
            words += ["--method", "robust", *["--log-cpm"] * counts]
        elif not counts:
            words += ["--library-size", "none"]
        command = ["signwise", "zscore", screen.name, "-o", "scores.h5ad", *words]
        yield f"A guess, to check: {shlex.join(command)}"
