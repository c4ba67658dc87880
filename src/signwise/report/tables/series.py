"""Finds the dose or time along which conditions form curves."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.scores import Scores
from signwise.io.text import units
from signwise.io.text.numbers import is_numeric, parse_number

_LIKE_AN_ID = re.compile(r"[dw][\s_]*\d", re.I)


def find_series(scores: Scores) -> tuple[str, pd.DataFrame] | None:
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
        parsed = {text: _quantity(text) for text in set(labels[column])}
        quantities = [parsed[text] for text in labels[column]]
        spelt = Counter(own[1] for own in quantities if own and own[0])
        named = _named(column, words)
        # Without a telling name, 'D1' and 'W2' are more likely ids than a day and a week.
        evident = all(spelt) and not any(_LIKE_AN_ID.match(text) for text in parsed)
        if not spelt or not (named or evident):
            continue
        unit = spelt.most_common(1)[0][0]
        amount = np.array([_in_unit(own, unit) for own in quantities])
        others = [labels[other] for other in columns if other != column]
        if column in describing:
            others = [np.vectorize(_without, [object])(own, labels[column]) for own in others]
        curve = [", ".join(filter(None, own)) for own in zip(*others, strict=True)]
        curve = curve if any(curve) else [column] * len(table)
        series = pd.DataFrame({"curve": curve, "amount": amount}, index=table.index)
        on_curves = series.groupby("curve")["amount"].transform("nunique") > 1
        if on_curves.mean() >= 0.5:
            return f"{column} ({unit})" if unit else column, series
    return None


def _without(label: str, amount: str) -> str:
    """'Dex_10' without '10' is 'Dex'."""
    return re.sub(rf"(^|[\s_-]+){re.escape(amount)}(?![\d.])", "", label).strip(" _-")


def _named(column: str, words: frozenset[str]) -> bool:
    return bool(words.intersection(units.name_words(column)))


def _quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit of a label such as '10 uM', or None if it is no such thing."""
    number, unit = units.split_quantity(text)
    value = parse_number(number, ".") if is_numeric(number) and "," not in number else None
    if value is None or not np.isfinite(value) or (unit and not units.parse_unit(unit).known):
        return None
    return value, unit


def _in_unit(quantity: tuple[float, str] | None, unit: str) -> float:
    """The quantity as a number of this unit. NaN if the two units measure different things."""
    if quantity is None:
        return np.nan
    own, wanted = units.parse_unit(quantity[1]), units.parse_unit(unit)
    if quantity[0] and own.base != wanted.base:
        return np.nan
    return float(f"{quantity[0] * own.factor / wanted.factor:.12g}")
