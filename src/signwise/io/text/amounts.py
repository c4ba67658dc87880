"""A column of doses or times as numbers of one unit."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from signwise.io.text import units
from signwise.io.text.numbers import is_numeric, parse_number


def with_units(column: str, labels: Mapping[str, np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """A column's labels, with their units if another column surely holds those; and that column.

    Args:
        column: The column of doses or times.
        labels: The text of each column of its table.
    """
    names, certain = units.unit_columns(column, {name: set(own) for name, own in labels.items()})
    certain = certain and any(map(units.is_unit, set(labels[names[0]])))
    if not certain or not all(map(is_numeric, set(labels[column]) - {""})):
        return labels[column], []
    pairs = zip(labels[column], labels[names[0]], strict=True)
    return np.array([f"{number} {unit}".strip() for number, unit in pairs], object), names


def as_amounts(
    texts: Sequence[str] | np.ndarray, *, any_unit: bool = False
) -> tuple[np.ndarray, list[str]]:
    """The labels as numbers of their commonest unit, and all their units, that one first.

    A label that is no quantity, or whose unit measures something else, is NaN. There are no units
    if no label is a quantity other than zero. With `any_unit`, one that is not known counts too.
    """
    parsed = {text: _quantity(text, any_unit) for text in set(texts)}
    spelt = Counter(own[1] for own in map(parsed.get, texts) if own and own[0])
    found = [unit for unit, _ in spelt.most_common()]
    amount = {text: _in_unit(own, found[0] if found else "") for text, own in parsed.items()}
    return np.array([amount[text] for text in texts]), found


def without_amount(labels: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """'Dex_10' without '10' is 'Dex'."""
    pairs = zip(labels, map(re.escape, amounts), strict=True)
    rest = (re.sub(rf"(^|[\s_-]+){amount}(?![\d.])", "", label) for label, amount in pairs)
    return np.array([own.strip(" _-") for own in rest], object)


def _quantity(text: str, any_unit: bool) -> tuple[float, str] | None:
    """The number and the unit of a label such as '10 uM', or None if it is no such thing."""
    number, unit = units.split_quantity(text)
    value = parse_number(number, ".") if is_numeric(number) and "," not in number else None
    is_unit = any_unit or not unit or units.parse_unit(unit).known
    return (value, unit) if value is not None and np.isfinite(value) and is_unit else None


def _in_unit(quantity: tuple[float, str] | None, unit: str) -> float:
    """The quantity as a number of this unit. NaN if the two units measure different things."""
    if quantity is None:
        return np.nan
    own, wanted = units.parse_unit(quantity[1]), units.parse_unit(unit)
    if quantity[0] and own.base != wanted.base:
        return np.nan
    return float(f"{quantity[0] * own.factor / wanted.factor:.12g}")
