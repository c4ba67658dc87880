"""Samples with several rows in a sheet: one for each image of a well, or each guide of a cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, label_texts, natural_order, relabel
from signwise.io.screens.sheets.keys import Lookup, SheetKeys, plate_word
from signwise.io.text.label_tables import line_list
from signwise.runtime.messages import InputError, counted, flag, listing

EACH_ITS_OWN = (
    f"give one {flag('metadata')} for each input, or add a column with each row's file name"
)
# Stands for a blank in a list, whose parts must stay in step with those of the guides.
_BLANK = "-"


@dataclass(eq=False)
class Repeats:
    """The rows that a look-up found beside its samples' first, and that differ from it."""

    keys: SheetKeys
    found: Lookup
    # The sheet's column of ids, and the further columns of its key.
    ids: str
    plates: list[str]
    # How messages refer to the inputs.
    inputs: str
    # Whether such rows serve several samples, and so cannot be those of one cell.
    are_shared: bool = False

    def differs(self, column: str) -> np.ndarray:
        """Marks the later rows that differ from their sample's first in this column."""
        codes = self.keys.column(column).codes
        return codes[self.found.later] != codes[self.found.first]

    @cached_property
    def columns(self) -> list[str]:
        """Those that differ within some sample."""
        names = self.keys.table.cells if len(self.found.later) else ()
        return [name for name in names if self.differs(name).any()]

    def samples(self, column: str | None = None) -> int:
        """How many samples have rows that differ in this column, or in any."""
        return len(np.unique(self.found.first[self.differs(column) if column else slice(None)]))

    @cached_property
    def other_plates(self) -> list[str]:
        """The columns that show some of the rows to be of another plate or lane."""
        rows, names = len(self.keys.table.lines), filter(plate_word, self.columns)
        return [name for name in names if len(self.keys.column(name).categories) < rows]

    @property
    def may_be_guides(self) -> bool:
        return not (self.are_shared or self.other_plates)

    def lists(self, column: str, guides: Sequence[str], separator: str) -> pd.Series:
        """The sheet's column, with a list of all of a sample's labels in its first row.

        Args:
            column: The column to list.
            guides: The columns that say what a cell has. The first orders every list, and a row
                that is blank in all of them adds nothing.
            separator: The text between the parts.
        """
        table, heads = self.keys.table, np.unique(self.found.first)
        rows, head = np.append(heads, self.found.later), np.append(heads, self.found.first)
        leading = [as_labels(table.values(name)) for name in guides]
        names = [*leading[0].categories, ""]
        rank = np.argsort(sorted(range(len(names)), key=lambda i: natural_order(names[i])))
        order = np.lexsort((rank[leading[0].codes[rows]], head))
        order = order[np.any([own.codes[rows[order]] >= 0 for own in leading], axis=0)]
        labels, starts = as_labels(table.values(column)), np.diff(head[order], prepend=-1) != 0
        codes, at = labels.codes[rows[order]], np.flatnonzero(starts)
        parts = np.array([*labels.categories, _BLANK], object)
        joined = np.add.reduceat(np.where(starts, parts[codes], (separator + parts)[codes]), at)
        texts = label_texts(labels)
        texts[heads] = ""
        texts[head[order][at]] = np.where(np.maximum.reduceat(codes, at) < 0, "", joined)
        numbers, distinct = pd.factorize(texts)
        return pd.Series(relabel(numbers, [text or None for text in distinct]))

    def disagreement(self, column: str, likely_fix: str = "") -> str:
        """What is wrong with a column that must have one label for each sample, and the fixes."""
        keys, differs = self.keys, self.differs(column)
        later, first = self.found.later[differs], self.found.first[differs]
        names = pd.unique(np.asarray(keys.column(self.ids)[np.sort(later)], object))
        lines = line_list(keys.table.lines[np.union1d(first, later)].tolist(), 10)
        problem = (
            f"{keys.table.name} has rows that disagree for {counted(len(names), 'sample')}: "
            f"{listing(names, 3)}, in {column!r} on {lines}."
        )
        for name in self.other_plates:
            if self.differs(name)[differs].all():
                examples = listing(keys.table.cells[name].categories, 3)
                return (
                    f"{problem} Its column {name!r} ({examples}) tells them apart, but has no "
                    f"label that names {self.inputs}. Put that label in the file's name, or give "
                    f"one {flag('metadata')} for each input. If the input has such a column too, "
                    f"repeat {flag('sample_column')} for it and for the ids (@id)."
                )
        fix = f"{likely_fix} Otherwise make" if likely_fix else "Make"
        fix += " them agree, or keep one row for each"
        if self.plates:
            return f"{problem} {fix} in each {listing(self.plates)}."
        return f"{problem} {fix}. If they belong to different inputs, {EACH_ITS_OWN}."


class RowsDifferError(InputError):
    """A column was read that has several labels for one sample. `info` can look at them all."""

    repeats: Repeats


def refusal(repeats: Repeats, column: str) -> RowsDifferError:
    error = RowsDifferError(repeats.disagreement(column))
    error.repeats = repeats
    return error


def free_separator(repeats: Sequence[Repeats]) -> str:
    """A character that stands in none of the labels that may be listed."""
    texts = ["".join(own.keys.table.cells[c].categories) for own in repeats for c in own.columns]
    return next((mark for mark in "|;&" if not any(mark in text for text in texts)), "¦")
