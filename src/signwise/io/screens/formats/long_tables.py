"""Long tables, with a row for each sample and gene, as Olink, DIA-NN and qPCR software export."""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, find_column, label_texts, lookup_column, made_unique
from signwise.io.screens.formats.conventions import is_ct_title
from signwise.io.screens.formats.parquet import ParquetColumns
from signwise.io.screens.matrix import DenseMatrix, Matrix, in_memory
from signwise.io.screens.screen import FILE_COLUMN, ID_COLUMN, Annotations, ReadOptions, Screen
from signwise.io.text.label_tables import split_header
from signwise.io.text.number_tables import read_grid
from signwise.io.text.numbers import is_numeric
from signwise.io.text.row_reader import Rows
from signwise.runtime.messages import InputError, counted, flag, listing
from signwise.runtime.resources import require_memory

LONG = "long"
# The usual titles, without case and punctuation. The earlier of two is the better guess.
_SAMPLE_TITLES = "sampleid samplename sample run rfilename filename cell cellid barcode"
_GENE_TITLES = (
    "assay olinkid proteingroup pgproteingroups pgproteinaccessions protein(name|id)? targetname "
    "target detector(name)? analyte gene(name|id|symbol)? feature(name|id)? variable"
)
_COUNT_TITLES = "(raw|read|umi)?counts? reads umis?"
_VALUE_TITLES = (
    "npx pgmaxlfq pgquantity c[tqт] value (log2?)?(intensity|abundance|expression) quantity "
    + _COUNT_TITLES
)
_MOST_COLUMNS, _PEEKED_ROWS = 200, 1000
# Technical repeats give a pair a few values. Cells that share a target gene give it many.
_MOST_REPEATS = 6


class _Titles(NamedTuple):
    """The columns of the samples, those that could name the genes, and that of the values."""

    sample: list[str]
    gene: list[str]
    value: str


class _LongColumns(NamedTuple):
    """A table's values; its first rows; and any other column, as labels or as numbers and names."""

    values: np.ndarray
    head: pd.DataFrame
    labels: Callable[[str], pd.Categorical]
    typed: Callable[[str], pd.Series]


def from_long_text(rows: Rows, options: ReadOptions) -> Screen | None:
    """Pivot a table of text or a workbook. None if it is not long."""
    given = [options.value_column] if options.value_column else options.named_columns
    header, body = split_header(rows, given)
    names = made_unique(title or f"column {i}" for i, title in enumerate(header, 1))
    if (titles := _find_titles(str(rows.path), names, options)) is None:
        return None
    head = pd.DataFrame([row.cells[: len(names)] for row in body.peek(_PEEKED_ROWS)])
    head = head.reindex(columns=range(len(names))).fillna("").set_axis(names, axis=1)
    if not options.value_column and not head[titles.value].map(is_numeric).any():
        return None
    grid = read_grid(
        rows,
        names,
        body,
        is_text=lambda _, title: title != titles.value,
        advice="Mend those cells, or leave them empty if nothing was measured.",
        treated_as_counts=options.counts,
        scratch=options.scratch,
    )
    columns = _LongColumns(
        grid.values[:][:, 0], head, grid.text.cells.__getitem__, grid.text.values
    )
    return _pivot(str(rows.path), "table" if rows.separator else "xlsx", titles, columns, options)


def from_long_parquet(file: ParquetColumns, name: str, options: ReadOptions) -> Screen | None:
    """Pivot a Parquet file. None if it is not long."""
    names = made_unique(file.names)
    if (titles := _find_titles(name, names, options)) is None:
        return None
    if not file.holds_numbers(at := names.index(titles.value)):
        if options.value_column:
            raise InputError(f"{name}: {titles.value!r} holds text. Save it as numbers.")
        return None

    def typed(title: str) -> pd.Series:
        return file.series(names.index(title))

    head = {own: label_texts(as_labels(typed(own)[:_PEEKED_ROWS])) for own in names}
    labels = cache(lambda title: as_labels(typed(title)))
    columns = _LongColumns(file.numbers([at])[:, 0], pd.DataFrame(head), labels, typed)
    return _pivot(name, "Parquet", titles, columns, options)


def _find_titles(name: str, names: list[str], options: ReadOptions) -> _Titles | None:
    """Those that the options give, and else the usual ones. None if the table need not be long."""
    given = options.value_column
    if not given and (options.genes_in or options.block or len(names) > _MOST_COLUMNS):
        return None
    free = [own for own in names if own not in _named(names, options)]
    sample = [own for own in options.sample_columns if own not in (FILE_COLUMN, ID_COLUMN)]
    wanted = {
        "sample_column": sample or _titled(names, _SAMPLE_TITLES)[:1],
        "gene_column": [options.gene_column]
        if options.gene_column
        else _titled(free, _GENE_TITLES),
        "value_column": [given] if given else _titled(free, _VALUE_TITLES)[:1],
    }
    if not given and not all(own and lookup_column(own[0], names) for own in wanted.values()):
        return None
    if lacking := [flag(option) for option, own in wanted.items() if not own]:
        raise InputError(
            f"{name} is to be read as a long table, so name its column{'s' * (len(lacking) > 1)} "
            f"for {' and '.join(lacking)}. It has {listing(names, 20)}."
        )
    samples, genes, (value,) = (
        [find_column(title, names, where=name, option=flag(option)) for title in own]
        for option, own in wanted.items()
    )
    if value in (*samples, *genes) or genes[0] in samples:
        raise InputError(
            f"{name}: a long table has three different columns for {flag('sample_column')}, "
            f"{flag('gene_column')} and {flag('value_column')}. It has {listing(names, 20)}."
        )
    return _Titles(samples, genes, value)


def _named(names: list[str], options: ReadOptions) -> list[str]:
    """The columns that the command takes for the design, the treatment first."""
    wanted = () if options.names_are_guesses else options.named_columns
    return [own for title in wanted for own in lookup_column(title, names)]


def _titled(names: Sequence[str], usual: str) -> list[str]:
    keys = {name: re.sub(r"[\W_]", "", name.casefold()) for name in names}
    return [name for own in usual.split() for name in names if re.fullmatch(own, keys[name])]


def _pivot(
    name: str, format: str, titles: _Titles, columns: _LongColumns, options: ReadOptions
) -> Screen | None:
    sample = _numbered([columns.labels(own) for own in titles.sample])
    # Olink's panels share some assay names, and only their ids tell those apart.
    choices = {own: _numbered([columns.labels(own)]) for own in titles.gene}
    distinct = {own: _distinct(sample, gene, columns.values) for own, gene in choices.items()}
    title = min(distinct, key=lambda own: distinct[own]["pair"].duplicated().sum())
    gene, rows = choices[title], distinct[title]
    pairs = rows.groupby("pair")["value"].agg(["mean", "count"])
    shape = int(sample.max()) + 1, int(gene.max()) + 1
    keys = titles.sample, [title]
    samples, genes = (
        _annotations(name, code, own, columns, titles.value, numbers=code is sample)
        for code, own in zip((sample, gene), keys, strict=True)
    )
    named = _named(list(columns.head), options)
    unfit = [own for own in named if own not in samples.columns]
    is_crossed = len(pairs) > max(shape) and len(rows) <= _MOST_REPEATS * len(pairs)
    if not options.value_column and (not is_crossed or (unfit and unfit[0] == named[0])):
        return None
    if not len(pairs):
        raise InputError(f"{name} has no row with both a sample and a gene. Export it again.")
    if unfit and options.metadata is None:
        raise InputError(
            f"{name}: {unfit[0]!r} differs between the rows of one {listing(titles.sample)}, so it "
            f"describes no sample. If it tells samples apart, add it as a {flag('sample_column')}."
        )
    are_counts = options.counts or bool(_titled([titles.value], _COUNT_TITLES))
    matrix = _matrix(name, pairs["mean"], shape, are_counts)
    screen = Screen(name, f"{format}, {LONG}", matrix, samples, genes, seekable=False)
    screen.looks_like_ct = is_ct_title(titles.value)
    screen.read_with = [
        *(("sample_column", own) for own in titles.sample),
        ("gene_column", title),
        ("value_column", titles.value),
    ]
    if not options.value_column:
        chosen = " ".join(flag(*own) for own in screen.read_with)
        screen.notes.append(f"has a row for each sample and gene, and was read as with {chosen}.")
    if nameless := int(((sample < 0) | (gene < 0)).sum()):
        screen.notes.append(f"has {counted(nameless, 'row')} without a sample or a gene, left out.")
    if repeated := pairs.index[pairs["count"] > 1].tolist():
        screen.notes.append(_about_repeats(screen, repeated, rows, columns, titles.value))
    return screen


def _numbered(columns: list[pd.Categorical]) -> np.ndarray:
    """Each row's combination of these labels as a number, in order of appearance, or -1."""
    codes = pd.DataFrame({i: own.codes for i, own in enumerate(columns)})
    numbers = codes.where(codes >= 0).groupby(list(codes), sort=False).ngroup()
    return np.asarray(numbers.fillna(-1), np.int64)


def _distinct(sample: np.ndarray, gene: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """The rows that differ. A report of peptides repeats their protein's value in each row."""
    rows = pd.DataFrame({"pair": sample * (gene.max() + 1) + gene, "value": values})
    return rows[(sample >= 0) & (gene >= 0)].drop_duplicates()


def _annotations(
    name: str,
    code: np.ndarray,
    keys: list[str],
    columns: _LongColumns,
    value: str,
    *,
    numbers: bool,
) -> Annotations:
    """The samples or the genes, with the columns that have one label for each."""
    used = np.flatnonzero(code >= 0)
    first = used[np.unique(code[used], return_index=True)[1]]
    parts = (label_texts(columns.labels(own)[first]) for own in keys)
    ids = ["_".join(own) for own in zip(*parts, strict=True)]
    found = Annotations(name, len(first), ids.__getitem__)
    # Most columns vary within the first rows, and then are never read whole.
    head = columns.head[(columns.head[keys] != "").all(axis=1)]
    varies = head.groupby(keys).nunique().max() > 1
    for title in columns.head:
        if title not in keys:
            is_number = all(map(is_numeric, head[title].unique()))
            if title == value or varies[title] or (is_number and not numbers and head[title].any()):
                continue
            labels = columns.labels(title).codes
            if (labels[used] != labels[first][code[used]]).any():
                continue
        found.join(title, partial(columns.typed, title), first)
    return found


def _matrix(name: str, values: pd.Series, shape: tuple[int, int], are_counts: bool) -> Matrix:
    """A pair without a row is a count of 0, and any other value that was not measured."""
    places = np.divmod(values.index.to_numpy(), shape[1])
    if are_counts:
        from scipy.sparse import csr_array

        if 2 * len(values) < shape[0] * shape[1]:
            return in_memory(name, csr_array((values.to_numpy(), places), shape))
    task = f"Pivoting {name} to {counted(shape[0], 'sample')} x {counted(shape[1], 'gene')}"
    advice = f"check {flag('sample_column')} and {flag('gene_column')}"
    require_memory(8 * shape[0] * shape[1], None, task=task, advice=advice)
    dense = np.full(shape, 0.0 if are_counts else np.nan)
    dense[places] = values
    return DenseMatrix(name, dense)


def _about_repeats(
    screen: Screen, pairs: list[int], rows: pd.DataFrame, columns: _LongColumns, value: str
) -> str:
    sample, gene = divmod(pairs[0], screen.genes.length)
    own = rows.index[rows["pair"] == pairs[0]].to_numpy()
    texts = [t for t in columns.head if t != value and not all(map(is_numeric, columns.head[t]))]
    differing = [title for title in texts if len(set(columns.labels(title).codes[own])) > 1]
    return (
        f"has several values for {counted(len(pairs), 'pair')} of a sample and a gene, such as "
        f"{screen.samples.ids()[sample]!r} and {screen.genes.ids()[gene]!r}"
        + f", whose rows differ in {listing(differing, 5)}"
        * bool(differing)
        + ". They were averaged, as technical repeats. If they are not, name a finer "
        f"{flag('gene_column')}, a further {flag('sample_column')} or another "
        f"{flag('value_column')}."
    )
