"""The real conditions of a screen by their labels, which is all that a question may look at."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, find_column, label_texts
from signwise.io.stored.scores import SHAM_COLUMN, Scores, stored_name
from signwise.runtime.messages import InputError, flag, listing, step

Labels = tuple[str, ...]


@dataclass
class LabelledConditions:
    """The conditions, without any shams.

    Attributes:
        name: What messages call their file.
        table: Their columns, indexed by `condition_id`.
        treatment: The treatment columns.
        context: The context columns.
        controls: The control labels.
    """

    name: str
    table: pd.DataFrame
    treatment: list[str]
    context: list[str]
    controls: list[str]

    @classmethod
    def of(cls, scores: Scores) -> "LabelledConditions":
        table = scores.conditions[~scores.is_sham].drop(columns=SHAM_COLUMN, errors="ignore")
        defining = scores.treatment_columns, scores.context_columns
        if lost := [own for columns in defining for own in columns if own not in table]:
            raise InputError(f"{scores.name} has lost {listing(lost)}. Run {step('zscore')} again.")
        return cls(scores.name, table, *defining, scores.header["options"].get("control", []))

    @property
    def defining(self) -> list[str]:
        """The columns that define a condition. The others only describe it."""
        return [*self.treatment, *self.context]

    @cached_property
    def texts(self) -> dict[str, np.ndarray]:
        """Each column as text, with '' for a missing label."""
        return {str(name): label_texts(as_labels(own)) for name, own in self.table.items()}

    def column(self, name: str, keyword: str) -> str:
        """The column that the user named with the option `keyword`."""
        return find_column(stored_name(name), self.table, where=self.name, option=flag(keyword))

    def defining_column(self, name: str, keyword: str) -> str:
        """The same, for a column that must define the conditions."""
        if (column := self.column(name, keyword)) not in self.defining:
            raise InputError(
                f"{self.name}: {flag(keyword)} needs a column that defines the conditions "
                f"({listing(self.defining)}), and {column!r} only describes them. To compare its "
                f"labels, run {flag('pool', column)} first, or write the contrasts in a table for "
                f"{flag('weights')}."
            )
        return column

    def labels(self, columns: Iterable[str]) -> list[Labels]:
        """Each condition's labels in these columns."""
        texts = [self.texts[own] for own in columns]
        return list(zip(*texts, strict=True)) if texts else [()] * len(self.table)

    def alike_but_for(self, *columns: str) -> dict[Labels, list[int]]:
        """The positions of the conditions that differ only in these columns, by their others."""
        return grouped(self.labels(own for own in self.defining if own not in columns))


def grouped(keys: Iterable[Labels]) -> dict[Labels, list[int]]:
    """The positions of each distinct key."""
    members = defaultdict(list)
    for position, key in enumerate(keys):
        members[key].append(position)
    return dict(members)
