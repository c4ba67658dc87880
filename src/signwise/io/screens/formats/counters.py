"""The file that a read counter, such as HTSeq, STAR or salmon, writes for one sample."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from sys import intern
from typing import NamedTuple

import numpy as np

from signwise.io.labels import made_unique, name_key, storable
from signwise.io.screens.formats.features import is_summary
from signwise.io.screens.matrix import DenseMatrix
from signwise.io.screens.screen import Annotations, ColumnReader, ReadOptions, Screen, choose_layer
from signwise.io.screens.sheets.spellings import short_name
from signwise.io.text.number_tables import htseq_attributes, read_grid
from signwise.io.text.numbers import is_numeric
from signwise.io.text.row_reader import Row, Rows
from signwise.runtime.messages import InputError, flag

# Each counter's column of counts, and another that tells its header from a list of samples.
_HEADERS = {
    "salmon": ("numreads", "effectivelength"),
    "kallisto": ("estcounts", "efflength"),
    "RSEM": ("expectedcount", "effectivelength"),
    "STAR": ("unstranded", "strandedfirst"),  # As the Genomic Data Commons serves it.
}
ONE_SAMPLE = "counts of one sample"
_ESTIMATING = ("salmon", "kallisto", "RSEM")
# salmon and kallisto write a folder for each sample.
IN_FOLDERS = ("quant.sf", "quant.sf.gz", "abundance.tsv", "abundance.tsv.gz")
_STRANDS = ["unstranded", "forward", "reverse"]
_POSITION_TITLES = ("chr", "start", "end", "strand", "length")
_GENE_TITLE = re.compile(
    r"(ensembl_?|entrez_?)?(gene|feature|transcript|target)?[_.]?(id|name|symbol|type)?((?<=.)s|\(s\))?"
    r"|chr|start|end|strand"
)
_SAMPLE_TITLE = re.compile(r"sample|well|cell|barcode")
_COUNT_TITLE = re.compile(r"((raw|read|num|umi|expected|est)[_.]?)?(counts?|reads)")
_BESIDE_COUNTS = ("length", "genelength", "tpm", "cpm", "fpkm", "rpkm")
_PEEKED_ROWS = 30
# RSEM writes the most, when it adds credibility intervals.
_MOST_COLUMNS = 30
# The share of the assigned reads on one strand, above which a library is plainly stranded.
_STRANDED = 0.8


class _CounterLayout(NamedTuple):
    # None for a table that only the sample sheet may show to be one sample's.
    counter: str | None
    titles: list[str]
    # The position of the counts, and the number of rows above the first gene.
    counts: int
    start: int
    sample: str | None = None


def from_counter(rows: Rows, options: ReadOptions) -> Screen | None:
    """Open a count file as one sample, named after the file. None if it is another kind of table.

    Args:
        rows: The file.
        options: Its `layer` may name another column than the counts, such as TPM.
    """
    layout = None if options.genes_in == "columns" else _recognise(rows, options)
    if layout is None:
        return None
    name, titles = str(rows.path), made_unique(title or "gene" for title in layout.titles)
    first = next(islice(_uncommented(rows), layout.start, None), None)
    if first is None:
        raise InputError(f"{name} has no rows below its header. Count that sample again.")
    is_plain = layout.counter in (None, "HTSeq")
    numeric = [
        at
        for at, title in enumerate(titles)
        if at == layout.counts or not (is_plain or _is_name(title))
    ]
    layers = {titles[at]: at for at in numeric} | {"X": layout.counts}
    chosen = layers[choose_layer(name, options.layer, list(layers))]
    strands = numeric[1:3] if layout.counter == "STAR" and not options.layer else []
    whole = layout.counter not in _ESTIMATING and chosen == layout.counts
    named = [at for at in range(len(titles)) if at not in numeric]
    named.sort(key=lambda at: name_key(titles[at]) in _POSITION_TITLES)
    if not named:
        raise InputError(f"{name} has no column of gene ids. Count that sample again.")
    wanted = [chosen, *strands]
    cells = rows.plain_columns(first.line, len(titles))
    values = None if cells is None else _plain_numbers([cells[at] for at in wanted], whole)
    if cells is None or values is None:
        body = list(islice(_uncommented(rows), layout.start, None))
        values = _any_numbers(rows, titles, body, wanted, whole)
        cells = [[row.cells[at] for row in body] for at in range(max(named) + 1)]
    # Hundreds of files name the same genes, so they share the text.
    texts = {titles[at]: list(map(intern, cells[at])) for at in named}
    ids = next(iter(texts.values()))
    columns: dict[str, ColumnReader] = {title: own.__getitem__ for title, own in texts.items()}
    screen = Screen(
        name,
        f"{layout.counter or 'table'}, {ONE_SAMPLE}",
        DenseMatrix(name, values[:1].copy()),
        Annotations(name, 1, [layout.sample or storable(short_name(name))].__getitem__),
        Annotations(name, len(ids), ids.__getitem__, columns),
        list(layers),
        seekable=layout.counter is not None,
    )
    if strands:
        # The column is never chosen from the data, or files could be read from different ones.
        totals = np.nansum(values[1:, [not is_summary(gene) for gene in ids]], axis=1)
        if totals.max() > _STRANDED * totals.sum():
            screen.notes.append(
                "is read from STAR's unstranded column, but its library looks stranded. If all "
                f"are, add {flag('layer', titles[strands[int(totals.argmax())]])}."
            )
    return screen


def position_titles(titles: Sequence[str]) -> set[str]:
    """featureCounts' columns from Chr to Length, in any order, if Chr, Start and End are there."""
    found = {title for title in titles if name_key(title) in _POSITION_TITLES}
    return found if {"chr", "start", "end"} <= set(map(name_key, found)) else set()


def _is_name(title: str) -> bool:
    return bool(_GENE_TITLE.fullmatch(name_key(title)))


def _recognise(rows: Rows, options: ReadOptions) -> _CounterLayout | None:
    head = list(islice(_uncommented(rows), _PEEKED_ROWS))
    lines = [_filled(row) for row in head]
    if max(map(len, lines), default=0) > _MOST_COLUMNS:
        return None
    for at, cells in enumerate(lines):
        keys = [name_key(cell).replace("_", "") for cell in cells]
        for counter, (counts, other) in _HEADERS.items():
            if keys.count(counts) == 1 and other in keys:
                return _CounterLayout(counter, cells, keys.index(counts), at + 1)
        if positions := position_titles(cells):
            rest = [i for i, cell in enumerate(cells) if not (cell in positions or _is_name(cell))]
            if len(rest) == 1:
                return _CounterLayout(
                    "featureCounts", cells, rest[0], at + 1, sample=cells[rest[0]]
                )
        if (count := _count_before_others(keys)) is not None:
            ids = [own[0] for own in lines[at + 1 :]]
            if not (options.metadata and options.metadata.count_known(ids) > len(ids) / 2):
                return _CounterLayout(None, cells, count, at + 1)
    width = max(map(len, lines), default=0)
    start = next(
        (
            at
            for at, cells in enumerate(lines)
            if len(cells) == width > 1 and is_numeric(cells[-1]) and not _is_name(cells[0])
        ),
        None,
    )
    if start is None:
        return None
    body = [cells for cells in lines[start:] if len(cells) == width]
    # A damaged first count must not hide the header.
    start = next(
        (at + 1 for at in range(start) if len(lines[at]) == width and _is_name(lines[at][0])), start
    )
    # R leaves out the title above its row names.
    header = lines[start - 1] if start and len(lines[start - 1]) >= max(2, width - 1) else None
    if not header and width == 4 and any(cells[0] == "N_noFeature" for cells in body):
        return _CounterLayout("STAR", ["gene", *_STRANDS], 1, start)
    sheet = options.metadata
    others = [cell for cells in body for cell in cells[1:-1] if cell]
    # One measurement for each sample has the same shape as a count for each gene.
    if sheet and sheet.count_known([cells[0] for cells in body]) > len(body) / 2:
        return None
    # Numbers before the last are further samples, unless they are HTSeq's chromosomes.
    if sum(map(is_numeric, others)) > len(others) / (2 * width) and (
        (header and any(header[:-1])) or len(htseq_attributes(rows)) != width - 2
    ):
        return None
    if not header:
        # HTSeq writes the attributes that it is asked for between the id and the count.
        return _CounterLayout("HTSeq", ["gene", *["name"] * (width - 2), "count"], width - 1, start)
    header = [""] * (width - len(header)) + header
    keys = [name_key(title) for title in header]
    if _SAMPLE_TITLE.match(keys[0]) or {*keys} & {*map(name_key, options.named_columns)}:
        return None
    # Under a title that the sheet lists, it is an ordinary table with one sample.
    if sheet and sheet.count_known(header[-1:]):
        return None
    if _COUNT_TITLE.fullmatch(keys[-1]) or (sheet and _is_name(keys[0])):
        return _CounterLayout(None, header, width - 1, start)
    return None


def _count_before_others(keys: list[str]) -> int | None:
    """The position of the counts in a header such as gene, count, TPM."""
    counts = [at for at, key in enumerate(keys[:-1]) if _COUNT_TITLE.fullmatch(key)]
    others = [key for key in keys if not (key in _BESIDE_COUNTS or _is_name(key))]
    return counts[0] if len(counts) == len(others) == 1 and _is_name(keys[0]) else None


def _uncommented(rows: Rows) -> Iterator[Row]:
    return (row for row in rows if not row.cells[0].startswith("#"))


def _filled(row: Row) -> list[str]:
    """The cells up to the last that holds anything."""
    return row.cells[: max(i for i, cell in enumerate(row.cells) if cell) + 1]


def _plain_numbers(columns: list[list[str]], whole: bool) -> np.ndarray | None:
    """Columns x genes, if no cell needs a second look. Among whole numbers, 1.250 does."""
    if re.search(r"[^0-9]" if whole else r"[^-+.e0-9]", "".join(map("".join, columns))):
        return None
    try:
        return np.array(columns, np.float64)
    except ValueError:
        return None


def _any_numbers(
    rows: Rows, titles: list[str], body: list[Row], positions: list[int], whole: bool
) -> np.ndarray:
    """Positions x genes, however they are written, or a message that names the bad lines."""
    values = read_grid(
        rows,
        titles,
        iter(body),
        is_text=lambda at, _: at not in positions,
        advice="Mend those lines, or count that sample again.",
        counts=whole,
    ).values
    return values[:].T[np.argsort(np.argsort(positions))]
