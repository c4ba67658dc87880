"""Finds the dose or time along which conditions form curves."""

import re
from typing import Any

import pandas as pd

from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.scores import Scores
from signwise.io.text import units
from signwise.io.text.amounts import as_amounts, without_amount
from signwise.report.tables.naming import Naming

_LIKE_AN_ID = re.compile(r"[dw][\s_]*\d", re.I)


def find_series(scores: Scores, naming: Naming | None = None) -> tuple[str, pd.DataFrame] | None:
    """Find a column that holds a dose or a time, along which half or more of the conditions lie.

    A dose is preferred to a time, which then tells curves apart as any other column does. A
    column that only describes the conditions serves if their labels repeat it, as 'Dex_10' does.

    Returns:
        The title of the axis, and a table of each real condition's `curve` and `amount` (NaN if it
        is on no curve). None if there is no such column.
    """
    table = scores.conditions[~scores.is_sham]
    columns = [own for own in (*scores.treatment_columns, *scores.context_columns) if own in table]
    words = units.DOSE_WORDS | units.TIME_WORDS
    describing = [own for own in table if own not in columns and _named(own, words)]
    labels = {own: label_texts(as_labels(table[own])) for own in (*columns, *describing)}
    for column in sorted(labels, key=lambda c: (c in describing, not _named(c, units.DOSE_WORDS))):
        amount, spelt = as_amounts(labels[column])
        # Without a telling name, 'D1' and 'W2' are more likely ids than a day and a week.
        evident = all(spelt) and not any(map(_LIKE_AN_ID.match, set(labels[column])))
        if not spelt or not (_named(column, words) or evident):
            continue
        parts: dict[str, Any] = {other: labels[other] for other in columns if other != column}
        if column in describing:
            parts = {other: without_amount(own, labels[column]) for other, own in parts.items()}
        elif naming and naming.column in parts:
            parts[naming.column] = [naming.names.get(own, own) for own in parts[naming.column]]
        others = parts.values()
        curve = [", ".join(filter(None, own)) for own in zip(*others, strict=True)]
        curve = curve if any(curve) else [column] * len(table)
        series = pd.DataFrame({"curve": curve, "amount": amount}, index=table.index)
        on_curves = series.groupby("curve")["amount"].transform("nunique") > 1
        if on_curves.mean() >= 0.5:
            return f"{column} ({spelt[0]})" if spelt[0] else column, series
    return None


def _named(column: str, words: frozenset[str]) -> bool:
    return bool(words.intersection(units.name_words(column)))
