"""TSV in which a row is one line, and no label can run as a spreadsheet's formula."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_text, is_number

_CELLS_AT_ONCE, _CHARACTERS_AT_ONCE = 300_000, 3_000_000
_ESCAPES = {"\t": "t", "\n": "n", "\r": "r", "\\": "\\"}
_MEANINGS = {letter: character for character, letter in _ESCAPES.items()}
# A backslash is doubled only where it would start an escape, so most SMILES stay as they are.
_TO_ESCAPE = re.compile(r"[\t\n\r]|\\(?=[\\tnr\t\n\r])")
_ESCAPED = re.compile(r"\\([\\tnr])")
_PLAIN = re.compile(r'\w[^\t\n\r\\"]*')


def read_back(text: str) -> str:
    """What a reader of the TSV gets for this label. `restored` is the inverse."""
    text = _TO_ESCAPE.sub(lambda found: "\\" + _ESCAPES[found[0]], text)
    return "'" + text if _needs_quote(text) else text


def as_written(labels: Iterable[str]) -> dict[str, str]:
    """These labels by their cells, in today's files and in those that did not yet double a \\."""
    names = list(labels)
    breaks = str.maketrans({own: "\\" + _ESCAPES[own] for own in "\t\n\r"})
    earlier = {name.translate(breaks): name for name in names}
    quoted = {"'" + cell: name for cell, name in earlier.items() if _needs_quote(cell)}
    return earlier | quoted | {read_back(name): name for name in names}


def restored(cell: str) -> str:
    """The label that a cell of our TSV files stands for."""
    text = cell[1:] if cell.startswith("'") and _needs_quote(cell) else cell
    return _ESCAPED.sub(lambda found: _MEANINGS[found[1]], text)


def as_meant(cells: Sequence[str], known: Iterable[str]) -> list[str]:
    """The cells of a TSV's column, restored unless they name more `known` labels as they stand."""
    labels = [restored(cell) if "\\" in cell or "'" in cell else cell for cell in cells]
    if labels == list(cells):
        return labels
    names = {name.strip() for name in known}
    as_they_stand = len(names.intersection(cells))
    as_restored = len(names.intersection(map(str.strip, labels)))
    return labels if as_restored >= max(1, as_they_stand) else list(cells)


def _needs_quote(text: str) -> bool:
    """Whether this would run as a formula, or is such a text with quotes of its own before it."""
    text = text.lstrip("'")
    return text.lstrip().startswith(("=", "+", "-", "@")) and not is_number(text)


def safe_cell(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    text = read_back(text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def safe_file_name(label: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", label, flags=re.ASCII)[:100] or "_"


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as stream:
        write_tsv_parts([table], stream)


def write_tsv_parts(parts: Iterable[pd.DataFrame], stream: Any) -> None:
    """Write tables with the same columns as one, to a binary stream."""
    import pyarrow as arrow

    for i, table in enumerate(parts):
        if i == 0:
            stream.write("\t".join(map(safe_cell, table.columns)).encode() + b"\n")
        for columns in arrow_parts(_with_logicals(table), safe_cell, "iuf"):
            *cells, last = (column.cast(arrow.string()) for column in columns)
            stream.write(joined_rows([*cells, _joined([last, "\n"], "")], "\t"))


def _with_logicals(table: pd.DataFrame) -> pd.DataFrame:
    """With TRUE and FALSE, since R reads True as text. A condition's id keeps its spelling."""
    table = table.copy(deep=False)
    for i, (title, column) in enumerate(table.items()):
        column = column.astype("category") if column.dtype.kind == "b" else column
        if isinstance(column.dtype, pd.CategoricalDtype) and title != "condition_id":
            labels = column.cat.categories
            if len(labels) <= 2 and {*map(str, labels)} <= {"True", "False"}:
                table.isetitem(i, column.cat.rename_categories(lambda own: str(own).upper()))
    return table


def _as_printed(title: str, values: Any) -> Any:
    """A q-value has four digits, but may be stored as the float32 just under the nearest."""
    if title not in ("q_value", "min_target") or values.dtype != np.float32:
        return values
    above = np.nextafter(values, np.float32(1))
    unit = 10 ** (3 - np.floor(np.log10(above, dtype=float)))
    is_round = (np.round(above * unit) / unit).astype(np.float32) == above
    return np.where(is_round & (values > 0), above, values)


def arrow_parts(table: pd.DataFrame, spell: Callable[[str], str], kinds: str) -> Iterator[Any]:
    """Runs of rows that take little memory as text, each as a list of Arrow columns.

    Arrow formats them, since pandas takes several seconds for a million rows.

    Args:
        table: The rows.
        spell: Gives a label's cell. A missing or blank label is given as ''.
        kinds: The kinds of dtype that stay numbers. Any other column becomes a dictionary of cells.
    """
    import pyarrow as arrow

    columns = [
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
        for _, column in table.items()
    ]

    # Categories are spelt once for all the rows, as long as there is room for them.
    spelt, room = {}, _CHARACTERS_AT_ONCE
    for i, column in enumerate(columns):
        if isinstance(column, pd.Categorical) and len(column.categories) < _CELLS_AT_ONCE:
            texts, lengths = _labels(column.categories)
            if (size := lengths.sum() + 16 * len(texts)) <= room:
                spelt[i], room = (arrow.array(map(spell, texts)), lengths), room - size

    def parts(start: int, stop: int) -> Iterator[Any]:
        part, labels = [column[start:stop] for column in columns], {}
        # pandas 3 keeps text in Arrow, so it must be measured before `_labels` copies it.
        size = sum(own.nbytes for own in part if isinstance(own.dtype, pd.StringDtype))
        for i, own in enumerate(part):
            if size > _CHARACTERS_AT_ONCE and stop - start > 1:
                break
            if own.dtype.kind not in kinds:
                codes, found = (own.codes, own) if i in spelt else pd.factorize(own)
                texts, lengths = spelt.get(i) or _labels(pd.Index(found, dtype=found.dtype))
                labels[i] = (codes := codes.astype(np.int32) + 1), texts
                size += lengths[codes].sum()
        if size > _CHARACTERS_AT_ONCE and stop - start > 1:
            del labels
            yield from parts(start, (start + stop) // 2)
            yield from parts((start + stop) // 2, stop)
            return
        for i, (codes, texts) in labels.items():
            cells = texts if i in spelt else [*map(spell, texts)]
            part[i] = arrow.DictionaryArray.from_arrays(codes, cells)
        yield [
            own if i in labels else arrow.array(_as_printed(title, own), from_pandas=True)
            for i, (title, own) in enumerate(zip(table.columns, part, strict=True))
        ]

    step = _CELLS_AT_ONCE // (len(columns) + 3) + 1
    for start in range(0, len(table), step):
        yield from parts(start, min(start + step, len(table)))


def _labels(values: pd.Index) -> tuple[list[str], np.ndarray]:
    """The texts of a missing value and then of these, and their lengths."""
    texts = ["", *(text if text.strip() else "" for text in map(as_text, values.to_numpy()))]
    return texts, np.array([*map(len, texts)])


def joined_rows(cells: Sequence[Any], separator: str) -> Any:
    """The bytes of all the rows that these Arrow columns of text make, end to end."""
    rows = _joined(cells, separator)
    _, ends, text = rows.buffers()
    return text[: np.frombuffer(ends, np.int32)[len(rows)]]


def _joined(cells: Sequence[Any], separator: str) -> Any:
    import pyarrow.compute as compute

    return compute.binary_join_element_wise(*cells, separator, null_handling="replace")
