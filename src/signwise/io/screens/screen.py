"""A user's file, opened: a matrix with annotations on both sides, none of it read yet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from signwise.io.failures import reading
from signwise.io.labels import as_text
from signwise.io.screens.matrix import Matrix
from signwise.runtime.messages import InputError, flag, nearest

ColumnReader = Callable[[slice], Any]
# In place of a column, an option can name a sample's file or its own id.
FILE_COLUMN = "@file"
ID_COLUMN = "@id"


@dataclass
class Annotations:
    """Ids and named columns, each read only when asked for, whole or in part."""

    name: str
    length: int
    read_ids: ColumnReader
    columns: dict[str, ColumnReader] = field(default_factory=dict)
    # The sample sheet of each column that came from one, for messages.
    sheets: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_frame(cls, name: str, frame: pd.DataFrame) -> "Annotations":
        columns: dict[str, ColumnReader] = {
            str(title): column.iloc.__getitem__ for title, column in frame.items()
        }
        return cls(name, len(frame), frame.index.__getitem__, columns)

    def ids(self, part: slice = slice(None)) -> list[str]:
        with reading(self.name, "the row or column names"):
            return [v if type(v) is str else as_text(v) for v in self.read_ids(part)]

    def read(self, column: str, part: slice = slice(None)) -> pd.Series:
        with reading(self.sheets.get(column, self.name), f"the column {column!r}"):
            values = pd.Series(self.columns[column](part)).reset_index(drop=True)
        if len(values) != len(range(*part.indices(self.length))):
            raise InputError(f"{self.name} is damaged: {column!r} has the wrong number of rows.")
        if values.dtype == object and not all(t.__hash__ for t in set(map(type, values.values))):
            raise InputError(
                f"{self.name}: {column!r} holds lists or records. Save each as one text, like a+b."
            )
        return values

    def join(
        self,
        column: str,
        read_whole: Callable[[], pd.Series],
        rows: np.ndarray,
        sheet: str | None = None,
    ) -> None:
        """Add a column of another table or `sheet`, where `rows` are ours in it, or -1."""
        if sheet is not None:
            self.sheets[column] = sheet
        self.columns[column] = partial(_joined, read_whole, rows)

    def take(self, rows: np.ndarray) -> "Annotations":
        """The annotations of these rows alone."""
        ids = np.array(self.ids(), object)[rows]
        taken = Annotations(self.name, len(rows), ids.__getitem__)
        for column in self.columns:
            taken.join(column, partial(self.read, column), rows)
        return taken


def _joined(read_whole: Callable[[], pd.Series], rows: np.ndarray, part: slice) -> pd.Series:
    return read_whole().reindex(rows[part])


class KnownSamples(Protocol):
    """What a reader asks of a sample sheet, to tell whether samples are rows or columns."""

    def count_known(self, ids: Sequence[str], *, exactly: bool = False) -> int:
        """How many of these ids the sheet lists."""

    def examples(self) -> str:
        """The sheet's name and some of its ids, for a message."""


@dataclass(frozen=True)
class ReadOptions:
    layer: str | None = None
    modality: str | None = None
    genes_in: str | None = None
    memory: int | None = None
    # Columns that the command names. In a table of numbers, these are not genes.
    named_columns: tuple[str, ...] = ()
    # Whether those were only guessed from their titles.
    names_are_guesses: bool = False
    metadata: KnownSamples | None = None
    gene_column: str | None = None
    # The positions of a Parquet file's columns that are its matrix, where that has been settled.
    value_columns: frozenset[int] | None = None
    # Where a large matrix of text is kept once it is parsed. By default, TMPDIR.
    scratch: Path | None = None
    # Whether the command treats the values as counts.
    counts: bool = False
    sample_columns: tuple[str, ...] = ()
    value_column: str | None = None
    block: str | None = None
    missing: tuple[float, ...] = ()
    ct: bool = False
    # Replaces a screen's transcripts by their genes.
    sum_to_genes: "Callable[[Screen], None] | None" = None


@dataclass
class Screen:
    name: str
    format: str
    matrix: Matrix
    samples: Annotations
    genes: Annotations
    layers: list[str] = field(default_factory=list)
    # Whether another process can open it without parsing it all.
    seekable: bool = True
    # Whether features were left out that --modality could choose.
    has_other_types: bool = False
    # How it was read, for the user. Each completes a sentence that starts with the file's name.
    notes: list[str] = field(default_factory=list)
    # The options, by their keywords, that spell out how a long table or a block was read.
    read_with: list[tuple[str, str]] = field(default_factory=list)
    looks_like_ct: bool = False

    def __post_init__(self) -> None:
        shape = self.samples.length, self.genes.length
        if self.matrix.shape != shape:
            raise InputError(
                f"{self.name} is damaged: its matrix is {self.matrix.shape}, and it names "
                f"{shape[0]:,} samples and {shape[1]:,} genes. Export it again."
            )
        if 0 in shape:
            raise InputError(f"{self.name} has no samples or no genes. Export it again.")


def names_of(screens: Sequence[Screen]) -> str:
    """How messages refer to several inputs."""
    return screens[0].name + (f" (and {len(screens) - 1:,} more)" if len(screens) > 1 else "")


def choose_layer(name: str, wanted: str | None, layers: list[str]) -> str:
    if (wanted or "X") not in layers:
        problem = f"has no layer {wanted!r}" if wanted else f"has no X: choose a {flag('layer')}"
        raise InputError(f"{name} {problem}. {nearest(wanted or '', layers)}")
    return wanted or "X"
