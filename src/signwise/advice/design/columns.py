"""The samples' columns, and how they nest and cross."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.advice.design import vocabulary
from signwise.io.labels import as_labels, relabel
from signwise.io.screens.screen import Annotations
from signwise.io.text.numbers import MISSING, PLACEHOLDERS, is_numeric
from signwise.io.text.units import name_words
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

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(name_words(self.name))

    @cached_property
    def holds_numbers(self) -> bool:
        return all(map(is_numeric, self.labels))

    @cached_property
    def is_flag(self) -> bool:
        return {label.lower() for label in self.labels} <= {"true", "false", "yes", "no", "0", "1"}

    @cached_property
    def control_ranks(self) -> list[int]:
        return [0 if self.holds_numbers else vocabulary.control_rank(t) for t in self.labels]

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
        try:
            values = samples.read(name)
        except InputError:
            continue
        distinct = values.nunique()
        if values.dtype.kind in "iuf":
            numeric.append(name)
            if distinct > _MANY_LABELS:
                continue
        elif distinct > max(_MANY_LABELS, 0.9 * len(values)) and not _are_lists(values):
            continue
        labels = as_labels(values).remove_unused_categories()
        texts = [None if text.lower() in _NO_LABEL else text for text in labels.categories]
        placeholders = [text for text in labels.categories if text and text.lower() in _NO_LABEL]
        labels = relabel(labels.codes, texts)
        if len(labels.categories):
            columns.append(
                SampleColumn(name, list(labels.categories), np.asarray(labels.codes), placeholders)
            )
    return columns, numeric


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
