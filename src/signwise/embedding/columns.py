"""A column that describes the conditions, whether it is in the scores or in the compound table."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

from signwise.embedding.dropped_columns import condition_column, varying_columns, why_dropped
from signwise.embedding.lookup import Joined, Problems
from signwise.io.labels import as_labels, label_texts, lookup_column
from signwise.io.stored.scores import Scores, stored_name
from signwise.io.text.label_tables import line_list
from signwise.runtime.messages import InputError, flag, shorten

_Value = TypeVar("_Value", bound=Hashable)
# The text of a cell, and its line in the table. A cell of the scores has no line.
_Entry = tuple[str, int | None]


@dataclass
class ConditionColumn:
    """What one column says about each condition, still as text.

    Attributes:
        name: What messages and the block call the column.
        source: What messages call its file.
        labels: What messages call each condition.
        entries: Each condition's cells. A table may have no row for a condition, or several.
        origin: The scores or the table that the column belongs to.
        title: The column's name as its origin spells it.
        usual_mark: The decimal mark to assume where the numbers do not show it, if there is one.
    """

    name: str
    source: str
    labels: list[str]
    entries: list[list[_Entry]]
    origin: Scores | Joined
    title: str
    usual_mark: str | None = "."

    @classmethod
    def of_scores(cls, scores: Scores, name: str, option: str) -> "ConditionColumn":
        values = condition_column(scores, name, option)
        texts = label_texts(as_labels(values))
        # A sham has a context, but no treatment to describe.
        entries: list[list[_Entry]] = [
            []
            if sham and (not text or values.name not in scores.context_columns)
            else [(text, None)]
            for text, sham in zip(texts, scores.is_sham, strict=True)
        ]
        title = str(values.name)
        return cls(title, scores.name, list(scores.conditions.index), entries, scores, title)

    @classmethod
    def of_table(cls, joined: Joined, name: str, option: str) -> "ConditionColumn":
        table = joined.table
        found = table.find(name, option)
        texts = table.texts(found)
        entries: list[list[_Entry]] = [
            [(texts[row], int(table.lines[row])) for row in rows] for rows in joined.rows
        ]
        shown = found if name.isdecimal() else name
        return cls(shown, table.name, joined.labels, entries, joined, found, table.usual_mark)

    def neighbours(self) -> dict[str, list[str]]:
        """The distinct labels of every column of the origin, which may hold this one's units.

        A column that `zscore` dropped is listed too, without labels.
        """
        if isinstance(self.origin, Joined):
            columns, dropped = self.origin.table.cells, []
        else:
            columns = {name: as_labels(own) for name, own in self.origin.conditions.items()}
            dropped = varying_columns(self.origin)
        labels = {name: list(own.categories) for name, own in columns.items()}
        return {name: [] for name in dropped} | {name: own for name, own in labels.items() if own}

    def neighbour(self, name: str) -> "ConditionColumn":
        """One of the `neighbours`, to be read as this column's units."""
        if isinstance(self.origin, Joined):
            return self.of_table(self.origin, name, "the units")
        return self.of_scores(self.origin, name, "the units")

    def resolve(self, parse: Callable[[str], _Value], problems: Problems) -> list[_Value | None]:
        """Return each condition's value, or None if it has no single usable one.

        Args:
            parse: Turns a cell into its value, or raises a ValueError whose text follows "which",
                such as "is missing". It is called once for each distinct cell.
            problems: Gathers the cells that were refused, and the conditions whose rows disagree.
        """
        parsed: dict[str, _Value | ValueError] = {}
        resolved = []
        for label, entries in zip(self.labels, self.entries, strict=True):
            values: set[_Value | None] = set()
            for text, line in entries:
                if text not in parsed:
                    try:
                        parsed[text] = parse(text)
                    except ValueError as error:
                        parsed[text] = error
                value = parsed[text]
                if isinstance(value, ValueError):
                    place = f" (line {line})" if line else ""
                    reason = f"has {shorten(text)!r} in {self.name}, which {value}{place}"
                    problems.add(self.source, label, reason)
                values.add(None if isinstance(value, ValueError) else value)
            if len(values - {None}) > 1:
                lines = line_list([line for _, line in entries])
                problems.add(
                    self.source, label, f"has more than one value in {self.name}, on {lines}"
                )
            resolved.append(values.pop() if len(values) == 1 else None)
        return resolved


def in_scores(scores: Scores, name: str) -> bool:
    """Whether the scores have a column of this name that describes the conditions."""
    return bool(lookup_column(stored_name(name), list(scores.conditions)))


def find_column(scores: Scores, joined: Joined | None, name: str, option: str) -> ConditionColumn:
    """Find the column `name`, which the user gave to `option`.

    With a compound table, structures always come from it. Any other column does so only if the
    scores lack it.
    """
    is_structures = option == flag("smiles")
    if not joined or (in_scores(scores, name) and not is_structures):
        return ConditionColumn.of_scores(scores, name, option)
    try:
        return ConditionColumn.of_table(joined, name, option)
    except InputError as error:
        dropped = None if is_structures else why_dropped(scores, name, option)
        raise InputError(dropped or error.message) from None
