"""Finds each condition's rows in a user's table, and gathers what is wrong into one message."""

from dataclasses import dataclass, field

import pandas as pd

from signwise.embedding.dropped_columns import condition_column
from signwise.io.labels import (
    as_labels,
    key_between,
    label_texts,
    match_key,
    relabel,
)
from signwise.io.stored.scores import SHAM_COLUMN, Scores
from signwise.io.text.label_tables import Table
from signwise.runtime.messages import (
    InputError,
    close_matches,
    counted,
    flag,
    inform,
    listing,
    shorten,
    warn,
)

# A message lists this many problems, and offers the nearest names for this many absent treatments.
_MOST_LISTED = 200
_MOST_SUGGESTED = 30


@dataclass
class Problems:
    """Conditions that a block cannot place, each with its reason."""

    found: dict[str, None] = field(default_factory=dict)

    def add(self, source: str, label: str, reason: str) -> None:
        """Note that in the file `source`, the treatment `label` has the fault `reason`."""
        self.found[f"{source}: {shorten(label)!r} {reason}"] = None

    def settle(self, allow_missing: bool) -> None:
        """Raise one error that lists all the problems or, with `allow_missing`, warn of them."""
        if not self.found:
            return
        lines = list(self.found)[:_MOST_LISTED]
        if len(self.found) > _MOST_LISTED:
            lines.append(f"and {len(self.found) - _MOST_LISTED:,} more")
        shown = "".join(f"\n  {line}" for line in lines)
        number = counted(len(self.found), "problem")
        if not allow_missing:
            raise InputError(
                f"{number} with the treatments:{shown}\nMend these, or pass "
                f"{flag('allow_missing', True)} to treat them as similar to nothing."
            )
        warn(f"{number}; these treatments count as similar to nothing:{shown}")


@dataclass
class Joined:
    """A table, matched to the conditions.

    Attributes:
        table: The user's table.
        labels: The label by which each condition was looked up.
        rows: For each condition, the table's rows that carry its label. A sham has none.
    """

    table: Table
    labels: list[str]
    rows: list[list[int]]


def join(
    scores: Scores, table: Table, key: str | None, join_on: str | None, problems: Problems
) -> Joined:
    """Find each condition's rows in a table.

    Args:
        scores: Gives the conditions.
        table: The user's table.
        key: Its column of names. By default, the one that matches best.
        join_on: The column of the scores that holds those names. By default, likewise.
        problems: Gathers the conditions that the table lacks.
    """
    labels, column = _best_match(scores, table, key, join_on)
    names = table.keys(column)
    key_of = key_between(labels.categories, names.categories)
    keys = relabel(names.codes, list(map(key_of, names.categories)))
    rows_of_key = pd.Series(range(len(keys))).groupby(keys, observed=True).indices
    texts = label_texts(labels).tolist()
    rows = [
        [] if sham else list(rows_of_key.get(key_of(text), []))
        for text, sham in zip(texts, scores.is_sham, strict=True)
    ]
    absent = {
        text or name: None
        for text, name, found, sham in zip(
            texts, scores.conditions.index, rows, scores.is_sham, strict=True
        )
        if not found and not sham
    }
    for i, text in enumerate(absent):
        near = close_matches(text, table.cells[column].categories, 2) if i < _MOST_SUGGESTED else []
        problems.add(
            table.name, text, "is absent" + (f" (nearest: {listing(near)})" if near else "")
        )
    return Joined(table, texts, rows)


def _best_match(
    scores: Scores, table: Table, key: str | None, join_on: str | None
) -> tuple[pd.Categorical, str]:
    """Choose the pair of columns, one on each side, that have the most labels in common.

    Returns:
        Each condition's label in that column of the scores, and the name of the table's column.
    """
    ours = [join_on] if join_on else [*scores.treatment_columns, *scores.conditions, "condition_id"]
    theirs = [table.find(key, flag("compounds_key"))] if key else list(table.cells)
    labels = {
        name: as_labels(
            scores.conditions[name]
            if name in scores.conditions
            else condition_column(scores, name, flag("join_on"))
        )
        for name in ours
        if name != SHAM_COLUMN
    }
    our_keys = {name: {*map(match_key, column.categories)} for name, column in labels.items()}
    known = [text for column in labels.values() for text in column.categories]
    for name in theirs:
        table.restore_labels(name, known)
    their_keys = {name: {*map(match_key, table.keys(name).categories)} for name in theirs}
    overlaps = {
        (own, other): len(our_keys[own] & their_keys[other]) for own in labels for other in theirs
    }
    # Another column of the scores, such as the guide's target, serves only where the treatment's
    # own name matches nothing.
    first = {pair: n for pair, n in overlaps.items() if pair[0] == ours[0] and n}
    candidates = first or {
        pair: n
        for pair, n in overlaps.items()
        if n and (join_on or not _is_numeric(scores, pair[0]))
    }
    if not candidates:
        raise InputError(
            f"{table.name} names none of the treatments of {scores.name}, which look like "
            f"{listing(labels[ours[0]].categories[:3])}. Its column {theirs[0]!r} has "
            f"{listing(table.cells[theirs[0]].categories[:3])}. Use the same names in both, or say "
            f"which column of the scores to match with {flag('join_on')}."
        )
    own, other = max(candidates, key=candidates.__getitem__)
    inform(f"Matched {own!r} of the scores to {other!r} of {table.name}.")
    return labels[own], other


def _is_numeric(scores: Scores, column: str) -> bool:
    """Such a column is not matched unasked, since a dose would match any column of row numbers."""
    return column in scores.conditions and pd.api.types.is_numeric_dtype(scores.conditions[column])
