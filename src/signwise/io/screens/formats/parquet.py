"""The columns of a Parquet file by position, since their names may repeat."""

import threading
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import with_gaps
from signwise.io.text.row_reader import Rows


class ParquetColumns:
    """An open file. `names` and `is_index` describe its columns, in the order that pandas shows."""

    def __init__(self, rows: Rows) -> None:
        import pyarrow.parquet

        stream = rows.seekable()
        self._file, self._lock = pyarrow.parquet.ParquetFile(stream), threading.Lock()
        self.close = stream.close
        self.length: int = self._file.metadata.num_rows
        schema = self._file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._fields = sorted(schema, key=lambda field: field.name not in index)
        self.names: list[str] = [field.name for field in self._fields]
        self.is_index = [name in index for name in self.names]
        seen: Counter[str] = Counter()
        self._repeat = []
        for name in self.names:
            self._repeat.append(seen[name])
            seen[name] += 1
        # pandas stores evenly spaced row labels as a note, and not as a column.
        self.range = next((self._range(own) for own in index if isinstance(own, dict)), None)

    def holds_numbers(self, at: int) -> bool:
        from pyarrow import types

        kind = self._fields[at].type
        kind = kind.value_type if types.is_dictionary(kind) else kind
        return bool(types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind))

    def series(self, at: int) -> pd.Series:
        from pyarrow import types

        column = self._read([at])[0]
        if types.is_integer(column.type) and column.null_count:
            return with_gaps(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        if types.is_decimal(column.type) or types.is_float16(column.type):
            return pd.Series(_floats(column))
        return column.to_pandas()

    def numbers(self, positions: Sequence[int]) -> np.ndarray:
        """Rows x these columns, NaN where a value is missing."""
        return np.array([_floats(column) for column in self._read(positions)]).T

    def _read(self, positions: Sequence[int]) -> list[Any]:
        wanted = list(dict.fromkeys(self.names[at] for at in positions))
        with self._lock:
            table = self._file.read(wanted, use_threads=False)
        # A name selects every column that has it, in the file's order.
        named: dict[str, list[Any]] = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            named.setdefault(name, []).append(column)
        return [named[self.names[at]][self._repeat[at]] for at in positions]

    def _range(self, note: dict[str, Any]) -> pd.RangeIndex | None:
        index = pd.RangeIndex(note["start"], note["stop"], note["step"], name=note["name"])
        return index if len(index) == self.length else None


class ParquetMatrix:
    """The columns of numbers, as an array that is sliced by column."""

    dtype = np.dtype(np.float64)

    def __init__(self, file: ParquetColumns, positions: list[int]) -> None:
        self._file, self.positions = file, positions
        self.shape = (file.length, len(positions))
        # One row more than there are, so that slabs always run along the columns.
        self.chunks = (self.shape[0] + 1, 1)

    def __getitem__(self, where: tuple[slice, slice]) -> np.ndarray:
        return self._file.numbers(self.positions[where[1]])


def _floats(column: Any) -> np.ndarray:
    return np.asarray(column.to_numpy(), np.float64)
