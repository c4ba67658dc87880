"""Matrices saved as tables (CSV, TSV, xlsx, Parquet), with samples or genes in the rows."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, as_text, made_unique, name_key
from signwise.io.screens.formats.blocks import find_block, in_block
from signwise.io.screens.formats.conventions import look_like_ct
from signwise.io.screens.formats.counters import position_titles
from signwise.io.screens.formats.features import FLAG_TITLE
from signwise.io.screens.formats.parquet import ParquetColumns, ParquetMatrix
from signwise.io.screens.matrix import DenseMatrix, Matrix
from signwise.io.screens.screen import Annotations, ColumnReader, ReadOptions, Screen
from signwise.io.text.label_tables import split_header
from signwise.io.text.number_tables import NotAMatrix, read_grid
from signwise.io.text.numbers import is_numeric
from signwise.io.text.row_reader import Rows
from signwise.io.wells import parse_well
from signwise.runtime.messages import InputError, counted, flag, listing, warn

_ID_TITLE = re.compile(r"|id|index|sample|well|cell|barcode|.*_id|unnamed:_0|__index_level_0__")
_DESIGN_TITLE = re.compile(
    r"(dose|conc|concentration|time|timepoint|hours|day|plate|well|row|col|column|rep|replicate"
    r"|batch|lane|donor|depth)(_.*)?"
)
# What is left of a counter's own columns once the others have been cut from its table.
_GENE_NUMBERS = {"length", "gene_length", "effective_length", "entrez", "entrezid", "entrez_id"}
_GENE_NUMBERS |= {"n.sequences", "n.proteotypic.sequences"}
_GUIDE_TITLE = re.compile(r"(s?grna|guide)(_?(id|name|seq|sequence))?|seq_?id|sequence|gene_clone")
_PEEKED_NAMES, _PEEKED_LONG = 200, 50_000
# A long table has few columns of numbers.
_MOST_IN_LONG = 40
_ADVICE = f"Mend those cells, or name a column of annotations with {flag('annotation')}."


@dataclass
class _Arrangement:
    """Which side of a table holds the genes, and which of its columns hold values."""

    options: ReadOptions
    genes_in_rows: bool
    gene_titles: set[str]
    # Its pattern, and the sample of each of its titles. `others` are blocks that were passed over.
    block: str | None
    samples: dict[str, str]
    others: list[str]

    @classmethod
    def of(
        cls, name: str, titles: list[str], first_column: list[str], options: ReadOptions
    ) -> "_Arrangement":
        block, others, sheet = options.block, list[str](), options.metadata
        is_open = not block and options.genes_in != "columns"
        if is_open and sheet and not (sheet.count_known(first_column) or sheet.count_known(titles)):
            block, others = find_block(name, titles, sheet) or (None, [])
        samples = in_block(name, block, titles) if block else {}
        in_rows = options.genes_in != "columns"
        if not block:
            in_rows = _genes_in_rows(name, titles, first_column, options)
        return cls(options, in_rows, _gene_titles(titles), block, samples, others)

    def is_annotation(self, at: int, title: str) -> bool | None:
        """None if the column's cells must tell."""
        options, key = self.options, name_key(title)
        if self.block:
            return title not in self.samples
        if at == 0 and not self.genes_in_rows and _ID_TITLE.fullmatch(key):
            return True
        if self.genes_in_rows and title in self.gene_titles:
            return True
        # Gene ids may be numbers, so the first column holds them unless it is a sample's.
        is_titled = key and any(name_key(own) == "geneid" for own in self.gene_titles)
        if (
            self.genes_in_rows
            and ((at == 0 and not is_titled) or key in _GENE_NUMBERS or FLAG_TITLE.fullmatch(key))
            and not (options.metadata and options.metadata.count_known([title]))
        ):
            return True
        if options.names_are_guesses and self.genes_in_rows:
            return None
        # 'Metadata_' is the convention of image-based and protein profiling.
        named = key.startswith("metadata_") or key in map(name_key, options.named_columns)
        return named or None


def from_rows(rows: Rows, options: ReadOptions) -> Screen:
    name = str(rows.path)
    titles, body = split_header(rows, options.named_columns)
    head = body.peek(200 if len(titles) < 2000 else 10)
    first_column = [row.cells[0] for row in head]
    arranged = _Arrangement.of(name, titles, first_column, options)
    genes_in_rows = arranged.genes_in_rows
    if not genes_in_rows and _is_a_sample(titles, options):
        raise InputError(f"{name} has no header. Add a line that names its columns.")
    grid = read_grid(
        rows,
        titles,
        body,
        is_text=arranged.is_annotation,
        advice=_ADVICE,
        counts=genes_in_rows and bool(arranged.gene_titles),
        treated_as_counts=options.counts,
        scratch=options.scratch,
    )
    table, named = grid.text, set(titles)
    columns: dict[str, ColumnReader] = {
        column: partial(_part, partial(table.values, column)) for column in table.cells
    }
    ids = table.texts(_id_column(columns, genes_in_rows)) if columns else table.lines
    labels = Annotations(name, len(ids), ids.__getitem__, columns)
    format = "table" if rows.separator else "xlsx"
    screen = _screen(format, grid.values, labels, grid.titles, arranged, seekable=False)
    screen.looks_like_ct |= look_like_ct([], {cell for row in head for cell in row.cells[1:]})
    if untitled := [title for title in grid.titles if title not in named]:
        screen.notes.append(
            f"has {counted(len(untitled), 'column')} of numbers without a title, read as "
            f"{listing(untitled, 3)}. Give each its name, or delete it."
        )
    return screen


def from_parquet(file: ParquetColumns, name: str, options: ReadOptions) -> Screen:
    readers = [partial(file.series, at) for at in range(len(file.names))]
    titles, is_index, index = file.names, file.is_index, file.range
    if not titles:
        raise NotAMatrix(f"{name} has no columns. Pass the table of values.")
    is_labelled = _is_labelled_by_range(file)
    if index is not None and is_labelled:
        readers = [partial(pd.Series, index), *readers]
        titles, is_index = [as_text(index.name or "index"), *titles], [True, *is_index]
    first_column = [as_text(value) for value in readers[0]()[:200]]
    arranged, numeric, columns = _Arrangement.of(name, titles, first_column, options), [], {}
    for i, (title, unique) in enumerate(zip(titles, made_unique(titles), strict=True)):
        at = i - is_labelled
        is_text = is_index[i] or arranged.is_annotation(i, title)
        if options.value_columns is not None:
            is_text = at not in options.value_columns
        if not is_text and file.holds_numbers(at):
            numeric.append(at)
        else:
            columns[unique] = partial(_part, readers[i])
    if not numeric:
        raise NotAMatrix(f"{name} has no columns of numbers. Pass the table of values.")
    numbered: ColumnReader = (np.arange(1, file.length + 1) if index is None else index).__getitem__
    ids = columns[_id_column(columns, arranged.genes_in_rows)] if columns else numbered
    labels = Annotations(name, file.length, ids, dict(columns))
    across = [file.names[at] for at in numeric]
    return _screen("Parquet", ParquetMatrix(file, numeric), labels, across, arranged)


def _is_labelled_by_range(file: ParquetColumns) -> bool:
    """An unnamed range may be row numbers, and then a column that could hold ids comes first."""
    if file.range is None or file.range.name is not None:
        return file.range is not None
    has_text = not all(map(file.holds_numbers, range(len(file.names))))
    has_ids = has_text or _ID_TITLE.fullmatch(name_key(file.names[0]))
    return file.range.start > 0 and not has_ids


def for_reopening(options: ReadOptions, matrix: Matrix | None) -> ReadOptions:
    """Options under which a worker, which has no sample sheet, reads this same matrix."""
    options = replace(options, metadata=None)
    if isinstance(matrix, DenseMatrix) and isinstance(matrix.values, ParquetMatrix):
        genes_in = "columns" if matrix.samples_in_rows else "rows"
        return replace(options, genes_in=genes_in, value_columns=frozenset(matrix.values.positions))
    return options


def _part(read_whole: Callable[[], pd.Series], part: slice) -> pd.Series:
    return read_whole().iloc[part]


def _is_a_sample(titles: list[str], options: ReadOptions) -> bool:
    """Whether what was taken for the header is a first row of values. Genes may be numbered."""
    if len(titles) < 2 or not all(map(is_numeric, titles[1:])):
        return False
    is_listed = options.metadata and options.metadata.count_known(titles[:1], exactly=True)
    return bool(is_listed) or all("." in title for title in titles[1:])


def _nameless(labels: Annotations, genes_in_rows: bool, options: ReadOptions) -> str | None:
    """A note, if row numbers stand in for the genes' names, or for the ids that a sheet needs."""
    if not genes_in_rows:
        if labels.columns or options.metadata is None:
            return None
        return (
            "has no column of sample ids, so the sheet is joined to row numbers, from "
            f"{labels.ids(slice(0, 1))[0]}. Add a column of ids to be sure of the match."
        )
    first = labels.ids(slice(0, _PEEKED_NAMES))
    counting = [[str(i) for i in range(start, start + len(first))] for start in (0, 1)]
    if not labels.columns or (first in counting and not options.gene_column):
        others = list(labels.columns)[1:]
        fix = (
            f"Name them with {flag('gene_column')} ({listing(others)})"
            if others
            else "Add their names"
        )
        return f"names its genes by row numbers ({listing(first[:3])}, ...). {fix}."
    # Gene ids may be numbers, but those hardly repeat.
    if all(map(is_numeric, first)) and len(set(first)) < 0.9 * len(first):
        return (
            f"has numbers that repeat in its first column, {next(iter(labels.columns))!r}, which "
            "is read as the genes' names. If it is a sample, add a column of names before it."
        )
    return None


def _gene_titles(titles: Sequence[str]) -> set[str]:
    """The columns that describe the genes, in featureCounts' header or a pooled screen's."""
    keys = [name_key(title) for title in titles[:2]]
    if keys[1:] == ["gene"] and _GUIDE_TITLE.fullmatch(keys[0]):
        return set(titles[:2])
    if positions := position_titles(titles):
        return positions | {title for title in titles if name_key(title) in ("geneid", "gene_id")}
    return set()


def _id_column(columns: Collection[str], genes_in_rows: bool) -> str:
    """The first column of text, unless it only says where a gene lies or flags it."""
    positions = position_titles([*columns]) if genes_in_rows else set()
    return min(columns, key=lambda own: own in positions or bool(FLAG_TITLE.match(name_key(own))))


def _genes_in_rows(
    name: str, titles: Sequence[str], first_column: Sequence[str], options: ReadOptions
) -> bool:
    if options.genes_in:
        return options.genes_in == "rows"
    # A table of cells can have their guide's name or position too, but also has their design.
    own, named = _gene_titles(titles), {*map(name_key, options.named_columns)}
    if options.names_are_guesses and len(set(first_column)) == len(first_column):
        named = set()
    if own and not named.intersection(map(name_key, [*own, *titles[1:]])):
        return True
    if (sheet := options.metadata) is None:
        return False
    # Other spellings count only if needed, for they could make genes look like a sheet's labels.
    for exactly in (True, False):
        across = sheet.count_known(titles, exactly=exactly) / len(titles)
        down = sheet.count_known(first_column, exactly=exactly) / max(1, len(first_column))
        if max(across, down) > 0.5:
            break
    if min(across, down) > 0.5:
        raise InputError(
            f"{name}: both its header and its first column match the sample ids. Say which holds "
            f"the genes, with {flag('genes_in', 'rows')} or {flag('genes_in', 'columns')}."
        )
    if across == down == 0:
        # Annotations of the genes come first, so the samples are at the end.
        last = titles[1:][-3:]
        fix = "Use the same sample ids in both"
        if len(last) > 1 and all(map(is_numeric, last)):
            fix = "If it has no header, add a line that names its samples"
        raise InputError(
            f"{name}: neither its header ({listing(last)}) nor its first column "
            f"({listing(first_column[:3])}) matches the ids in {sheet.examples()}. {fix}."
        )
    return across > down


def _screen(
    format: str,
    values: Any,
    labels: Annotations,
    titles: list[str],
    arranged: _Arrangement,
    seekable: bool = True,
) -> Screen:
    name, genes_in_rows, options = labels.name, arranged.genes_in_rows, arranged.options
    is_ct = look_like_ct(titles, [])
    titles = [arranged.samples.get(title, title) for title in titles]
    across = Annotations(name, len(titles), titles.__getitem__)
    samples, genes = (across, labels) if genes_in_rows else (labels, across)
    suspects = [title for title in titles if _DESIGN_TITLE.fullmatch(name_key(title))]
    if suspects and not genes_in_rows and len(suspects) < len(titles) / 2:
        warn(
            f"{name}: {listing(suspects)} read among its {counted(len(titles), 'gene')}. Name each "
            f"column of numbers that is not a gene with {flag('annotation')}."
        )
    matrix = DenseMatrix(name, values, samples_in_rows=not genes_in_rows)
    format += f", {'genes' if genes_in_rows else 'samples'} in rows"
    notes = list(filter(None, [_nameless(labels, genes_in_rows, options)]))
    screen = Screen(name, format, matrix, samples, genes, seekable=seekable, notes=notes)
    screen.looks_like_ct = is_ct
    if arranged.block:
        screen.read_with = [("block", arranged.block)]
    if arranged.block and not options.block:
        notes.append(
            f"was read as with {flag('block', arranged.block)}, whose samples the sheet lists."
            + f" It also has {listing(arranged.others)}." * bool(arranged.others)
        )
    if not genes_in_rows and (column := _crossing_column(labels, len(titles), options)):
        notes.append(
            f"repeats each id for every label of {column!r}, and its rows were read as samples of "
            f"the genes {listing(titles, 4)}. If it has a row for each sample and gene, name those "
            f"columns with {flag('sample_column')}, {flag('gene_column')} and "
            f"{flag('value_column')}."
        )
    return screen


def _crossing_column(labels: Annotations, genes: int, options: ReadOptions) -> str | None:
    """A column that would name the genes, if this were a long table with unusual titles."""
    if genes > _MOST_IN_LONG or options.genes_in or len(labels.columns) < 2:
        return None
    part, named = slice(0, _PEEKED_LONG), {*map(name_key, options.named_columns)}
    ids = pd.Series(labels.ids(part))
    if ids.nunique() > len(ids) / 2 or name_key(next(iter(labels.columns))) in named:
        return None
    for column in (own for own in labels.columns if name_key(own) not in named):
        own = as_labels(labels.read(column, part))
        is_full = genes < len(own.categories) and ids.nunique() * len(own.categories) < 2 * len(ids)
        is_named = is_full and parse_well(own.categories[0])[0] < 0
        if is_named and not pd.MultiIndex.from_arrays([ids, own]).has_duplicates:
            return column
    return None
