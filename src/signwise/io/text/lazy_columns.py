"""A table's columns, which become labels only when asked for, since most numbers never need to."""

from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, relabel
from signwise.io.text.chunk_splitter import Unclean, may_use_arrow, trimmed
from signwise.io.text.numbers import decimal_mark, plain_numbers
from signwise.io.text.row_reader import Row, Rows, stored_text

# So many distinct cells of a column choose its decimal mark.
MARK_SAMPLE = 1000


@dataclass
class TextColumn:
    """Trimmed cells in a chunked Arrow array."""

    texts: Any

    def labels(self) -> pd.Categorical:
        coded = self.texts.combine_chunks().dictionary_encode()
        texts = coded.dictionary.to_numpy(zero_copy_only=False)
        return relabel(coded.indices.to_numpy(), [text or None for text in texts])

    def leading(self, most: int) -> list[str]:
        """The first labels."""
        length = 2 * most
        while len(found := self.texts[:length].unique()) <= most and length < len(self.texts):
            length *= 16
        return list(filter(None, found[: most + 1].to_pylist()))[:most]

    def numbers(self, usual_mark: str | None) -> np.ndarray | None:
        mark = decimal_mark(self.leading(MARK_SAMPLE), usual_mark)
        return plain_numbers(self.texts, mark) if mark else None


@dataclass
class FrameColumn:
    """A column of a user's DataFrame."""

    values: pd.Series

    def labels(self) -> pd.Categorical:
        try:
            return as_labels(self.values)
        except TypeError:  # Lists and dicts are spelt as they are in a Parquet table.
            return as_labels(self.values.map(stored_text))

    def numbers(self, usual_mark: str | None) -> np.ndarray | None:
        if _holds_numbers(self.values.dtype):
            return _floats(self.values.to_numpy(np.float64, na_value=np.nan))
        texts = _arrow_texts(self.values.to_numpy())
        return None if texts is None else plain_numbers(texts, ".")


@dataclass
class ParquetColumn:
    """A column of a Parquet file, as `Rows` spells its cells."""

    values: np.ndarray

    def labels(self) -> pd.Categorical:
        return self._labels

    @cached_property
    def _labels(self) -> pd.Categorical:
        codes, values = np.arange(len(self.values)), self.values
        if (texts := _arrow_texts(values)) is not None:
            coded = texts.combine_chunks().dictionary_encode()
            codes, values = coded.indices.to_numpy(), coded.dictionary.to_pylist()
            return relabel(codes, [text.strip() or None for text in values])
        if _holds_numbers(values.dtype) or values.dtype == bool:
            codes, values = pd.factorize(values)
        return relabel(codes, [stored_text(value).strip() or None for value in values])

    def numbers(self, usual_mark: str | None) -> np.ndarray | None:
        if _holds_numbers(self.values.dtype):
            return _floats(self.values)
        texts = _arrow_texts(self.values)
        return None if texts is None else TextColumn(trimmed(texts)).numbers(usual_mark)

    def as_spelt(self) -> np.ndarray:
        """The numbers in double precision, where a single 0.1 is 0.1. Raises `Unclean`."""
        import pyarrow

        if not _holds_numbers(self.values.dtype):
            raise Unclean
        if self.values.dtype != np.float32:
            return _floats(self.values)
        return _floats(np.asarray(pyarrow.array(self.values).cast("string").cast("float64")))


def parquet_columns(rows: Rows, first: Row, header: list[str]) -> list[ParquetColumn]:
    """The columns from `first` on. Raises `Unclean` if a row is empty or the header again."""
    if first.line < 2:
        raise Unclean
    columns = [ParquetColumn(own.to_numpy()[first.line - 2 :]) for _, own in rows.frame.items()]
    # One column, of names if there are any, shows which rows need a look.
    at = min(range(len(columns)), key=lambda i: columns[i].values.dtype.kind == "f")
    labels = columns[at].labels()
    is_doubtful = np.append(labels.categories.isin(header[at : at + 1]), True)
    for row in np.flatnonzero(is_doubtful[labels.codes]):
        cells = [stored_text(column.values[row]).strip() for column in columns]
        if not any(cells) or cells == header:
            raise Unclean
    return columns


def _holds_numbers(dtype: Any) -> bool:
    """Half and extended precision are left to their text, which is another number."""
    return dtype.kind in "iu" or (dtype.kind == "f" and getattr(dtype, "itemsize", 0) in (4, 8))


def _floats(values: np.ndarray) -> np.ndarray:
    # As in a label, zero has no sign.
    with np.errstate(invalid="ignore"):
        return np.add(values, 0.0, dtype=np.float64)


def _arrow_texts(values: np.ndarray) -> Any:
    """The values as a chunked array with '' for a missing one, or None if some are no text."""
    if values.dtype != object or not may_use_arrow():
        return None
    import pyarrow

    try:
        texts = pyarrow.array(values, from_pandas=True)
    except (pyarrow.ArrowException, UnicodeError, OverflowError):
        return None
    if texts.type != pyarrow.string():
        return None
    chunks = getattr(texts, "chunks", [texts])
    return pyarrow.chunked_array(chunks).cast("large_string").fill_null("")


LazyColumn: TypeAlias = TextColumn | FrameColumn | ParquetColumn


class Cells(MutableMapping[str, pd.Categorical]):
    """Each column's labels by its name."""

    def __init__(self, columns: Mapping[str, "LazyColumn | pd.Categorical"]) -> None:
        self._columns = dict(columns)

    def __getitem__(self, name: str) -> pd.Categorical:
        if not isinstance(column := self._columns[name], pd.Categorical):
            column = self._columns[name] = column.labels()
        return column

    def __setitem__(self, name: str, labels: pd.Categorical) -> None:
        self._columns[name] = labels

    def __delitem__(self, name: str) -> None:
        del self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def numbers(self, name: str, usual_mark: str | None) -> np.ndarray | None:
        """The column as numbers, or None if that takes a look at its labels."""
        column = self._columns[name]
        return None if isinstance(column, pd.Categorical) else column.numbers(usual_mark)
