"""The samples' columns, and how they nest and cross."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.advice.design import vocabulary
from signwise.io.labels import as_labels, relabel
from signwise.io.screens.screen import Annotations
from signwise.io.screens.sheets.repeats import Repeats, RowsDifferError, free_separator
from signwise.io.text.numbers import MISSING, PLACEHOLDERS, is_numeric
from signwise.runtime.messages import InputError
from signwise.scoring.design.roles import combine

_MOST_COLUMNS = 200
# A column with more labels than this, and nearly one for each sample, holds ids or measurements.
_MANY_LABELS = 2000
_NO_LABEL = (MISSING | PLACEHOLDERS) - {"none"}


@dataclass(eq=False)
class SampleColumn:
    """`codes` gives each sample's position in `labels`, or -1 where it has none."""

    name: str
    labels: list[str]
    codes: np.ndarray
    # Text such as 'nan', which counts as no label here, and which `zscore` would score.
    placeholders: Sequence[str] = ()
    # The rows of a sheet, if they give a sample several labels; and the text that lists those.
    repeats: Repeats | None = None
    separator: str | None = None

    @cached_property
    def words(self) -> frozenset[str]:
        return vocabulary.title_words(self.name)

    @cached_property
    def holds_numbers(self) -> bool:
        return all(map(is_numeric, self.labels))

    @cached_property
    def is_flag(self) -> bool:
        return {label.lower() for label in self.labels} <= {"true", "false", "yes", "no", "0", "1"}

    @cached_property
    def control_ranks(self) -> list[int]:
        if self.holds_numbers:
            return [0] * len(self.labels)
        return vocabulary.control_ranks(self.labels, self.sizes(self.codes >= 0).tolist())

    def named(self, words: frozenset[str]) -> bool:
        return bool(self.words & words)

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """How many of these samples have each label."""
        return np.bincount(self.codes[rows & (self.codes >= 0)], minlength=len(self.labels))

    def labels_of(self, rows: np.ndarray) -> list[str]:
        return [self.labels[i] for i in np.flatnonzero(self.sizes(rows))]

    def having(self, labels: Sequence[str]) -> np.ndarray:
        wanted = set(labels)
        return np.array([*(label in wanted for label in self.labels), False])[self.codes]

    def filled(self, rows: np.ndarray) -> float:
        """The share of these samples that have a label."""
        return float((self.codes[rows] >= 0).mean()) if rows.any() else 0.0


def read_columns(samples: Annotations) -> tuple[list[SampleColumn], list[str]]:
    """The columns that could group the samples, and the names of those that hold numbers."""
    columns, numeric = [], []
    for name in list(samples.columns)[:_MOST_COLUMNS]:
        repeats = separator = None
        try:
            values = samples.read(name)
        except RowsDifferError as error:
            repeats = error.repeats
            values, separator = _over_rows(repeats, name)
        except InputError:
            continue
        distinct = values.nunique()
        if values.dtype.kind in "iuf":
            numeric += [] if repeats else [name]
            if distinct > _MANY_LABELS:
                continue
        elif distinct > max(_MANY_LABELS, 0.9 * len(values)) and not _are_lists(values):
            continue
        labels = as_labels(values).remove_unused_categories()
        texts = [None if text.lower() in _NO_LABEL else text for text in labels.categories]
        placeholders = [text for text in labels.categories if text and text.lower() in _NO_LABEL]
        labels = relabel(labels.codes, texts)
        if names := list(labels.categories):
            codes = np.asarray(labels.codes)
            columns.append(SampleColumn(name, names, codes, placeholders, repeats, separator))
    return [column for column in columns if not _describes_rows(column)], numeric


def _over_rows(repeats: Repeats, name: str) -> tuple[pd.Series, str | None]:
    """Each sample's list of labels with its separator, if they could be guides; or its first."""
    values, separator = repeats.keys.table.values(name), None
    is_text = values.dtype.kind != "f" or vocabulary.title_words(name) & vocabulary.GUIDE
    if repeats.may_be_guides and is_text and values.nunique() < len(values):
        separator = free_separator([repeats])
        values = repeats.lists(name, [name], separator)
    return values.reindex(repeats.found.rows), separator


def _describes_rows(column: SampleColumn) -> bool:
    """As a site or a file does, which differs within most wells. A slip differs within few."""
    if not column.repeats or 2 * column.repeats.samples(column.name) < len(column.codes):
        return False
    if column.named(vocabulary.TREATMENT) and not column.holds_numbers:
        return False
    labels = column.repeats.keys.table.cells[column.name].categories[:_MANY_LABELS]
    return max(map(vocabulary.control_rank, labels)) < 2


def _are_lists(values: pd.Series) -> bool:
    """At high MOI, nearly every cell has a list of guides of its own."""
    texts = [str(value) for value in values.iloc[:200]]
    return any(
        sum(mark in text for text in texts) > len(texts) / 2 for mark in vocabulary.SEPARATORS
    )


def groups(columns: Sequence[SampleColumn], rows: np.ndarray) -> np.ndarray:
    """Number the combinations of labels among these samples; the other samples get -1."""
    return combine([column.codes for column in columns], rows)[0]


def group_sizes(group: np.ndarray) -> np.ndarray:
    return np.bincount(group[group >= 0])


def labels_in_each(group: np.ndarray, column: SampleColumn) -> np.ndarray:
    """How many different labels of the column each group has. A missing one counts as a label."""
    _, example = combine([group, column.codes], group >= 0)
    return np.bincount(group[example])


def varies(column: SampleColumn, group: np.ndarray) -> bool:
    """Whether the column has several labels in some group."""
    inside = group >= 0
    label_of_group = np.zeros(group.max() + 1, column.codes.dtype)
    label_of_group[group[inside]] = column.codes[inside]
    return bool((label_of_group[group[inside]] != column.codes[inside]).any())


def repeated_share(group: np.ndarray, column: SampleColumn) -> float:
    """The share of the groups that occur under two or more labels of the column."""
    return float((labels_in_each(group, column) > 1).mean())


def controlled_share(
    strata: Sequence[SampleColumn], is_control: np.ndarray, treated: np.ndarray
) -> float:
    """The share of the treated samples that have a control with the same labels."""
    labelled = np.logical_and.reduce([is_control | treated, *(c.codes >= 0 for c in strata)])
    if not is_control.any():
        return float(labelled[treated].mean())
    stratum = groups(strata, labelled)
    has_control = np.zeros(stratum.max() + 2, bool)
    has_control[stratum[is_control & labelled]] = True
    return float(has_control[stratum[treated]].mean())
