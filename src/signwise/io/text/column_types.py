"""Whether a column of text holds numbers or names, and which of its spellings are one label."""

import math
import re

import numpy as np
import pandas as pd

from signwise.io.labels import is_number, is_padded, match_key, relabel, spelling_key
from signwise.io.text.numbers import MISSING, PLACEHOLDERS, decimal_mark, is_numeric, parse_number
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, name_words
from signwise.runtime.messages import listing, warn

_NAME_WORDS = re.compile(
    "compound|cpd|drug|molecule|treatment|pert(urbation)?|clone|sample|id|name"
)
# No series is numbered 0.5 or 5.00.
_AMOUNT = re.compile(r"0\.\d+|\d+\.0+")


def typed(labels: pd.Categorical, usual_mark: str | None = ".", title: str = "") -> pd.Series:
    """A column of text as numbers if nothing in it is a name; else as text, 'NA' included.

    Args:
        labels: The cells.
        usual_mark: The file's decimal mark, for a column that does not prove its own.
        title: The column's name, which tells the compound 1.10 from the dose 1.10.
    """
    texts = [None if text in PLACEHOLDERS else text for text in labels.categories]
    present = [text for text in texts if text and text.lower() not in MISSING]
    mark = decimal_mark(present, usual_mark) if all(map(is_numeric, present)) else None
    are_numbers = present and mark and all(_is_quantity(text, mark) for text in present)
    if mark and are_numbers and not _zeros_count(present, mark, title):
        values = [parse_number(text or "", mark) for text in texts]
        return pd.Series(np.array([*values, math.nan], float)[labels.codes])
    # Among names too, '10' and '10.0' are one label, spelt as it first appears.
    key = match_key if _is_amount(title) else spelling_key
    spelling: dict[str, str] = {}
    texts = [text and spelling.setdefault(key(text), text) for text in texts]
    return pd.Series(relabel(labels.codes, texts))


def as_keys(labels: pd.Categorical, usual_mark: str | None, title: str) -> pd.Categorical:
    """A column as `spelling_key` gives it, with its numbers written plainly. See `typed`."""
    distinct = _each_once(labels)
    values, is_amount = typed(distinct, usual_mark, title), _is_amount(title)
    if values.dtype.kind != "f":
        key = match_key if is_amount else spelling_key
        return relabel(labels.codes, [key(text) for text in labels.categories])

    def of_number(text: str, value: float) -> str | None:
        text = text.replace(",", ".")
        if not is_amount and is_padded(text) and float(text) == value:
            return text
        return None if math.isnan(value) else match_key(value)

    return relabel(labels.codes, list(map(of_number, labels.categories, values)))


def warn_about_spellings(name: str, title: str, labels: pd.Categorical, mark: str | None) -> None:
    """Say which spellings of a column `typed` joins, and which equal numbers it keeps apart.

    Args:
        name: The file.
        title: The column.
        labels: Its cells.
        mark: The file's usual decimal mark.
    """
    used = labels.remove_unused_categories()
    values = typed(_each_once(used), mark, title)
    if (joined := values.duplicated(keep=False) & values.notna()).any():
        warn(
            f"{name}: {title!r} spells a label in several ways, which are taken for one: "
            f"{_groups(used.categories[joined], values[joined])}. If they are different, give "
            "them names that differ in more."
        )
    if values.dtype.kind != "f" and any(is_padded(t.replace(",", ".")) for t in used.categories):
        texts = values.dropna().drop_duplicates().astype(object)
        numbers = texts.map(lambda text: match_key(text.replace(",", ".")))
        if (equal := numbers.duplicated(keep=False)).any():
            warn(
                f"{name}: {title!r} has labels that are equal as numbers, and they are kept apart "
                f"as names: {_groups(texts[equal], numbers[equal])}. If they are one amount, "
                "write it in one way."
            )


def _groups(texts: pd.Index | pd.Series, keys: pd.Series) -> str:
    groups: dict[object, list[str]] = {}
    for text, key in zip(texts, keys, strict=True):
        groups.setdefault(key, []).append(text)
    more = f"; {len(groups) - 3:,} more" if len(groups) > 3 else ""
    return "; ".join(listing(own, 4) for own in list(groups.values())[:3]) + more


def _each_once(labels: pd.Categorical) -> pd.Categorical:
    return pd.Categorical.from_codes(np.arange(len(labels.categories)), dtype=labels.dtype)


def _is_amount(title: str) -> bool:
    words = name_words(title)
    return bool((DOSE_WORDS | TIME_WORDS).intersection(words))


def _zeros_count(numbers: list[str], mark: str, title: str) -> bool:
    """Whether these are names such as 1.1, 1.2 and 1.10, of which a number would lose the zero."""
    decimals = [text.replace(mark, ".") for text in numbers if mark in text]
    padded = list(filter(is_padded, decimals))
    if not padded or _is_amount(title):
        return False
    is_name = any(map(_NAME_WORDS.fullmatch, name_words(title)))
    if is_name and not any(map(_AMOUNT.fullmatch, decimals)):
        return True
    # A fixed number of decimals is a format. Beside fewer decimals, the zero was meant.
    places = [len(text.partition(".")[2]) for text in decimals]
    return max(len(text.partition(".")[2]) for text in padded) > min(places)


def _is_quantity(text: str, mark: str) -> bool:
    """False for ids that only look like numbers: '007', '1E3', or too long for a float."""
    digits = re.sub(rf"[^-+\deE{mark}]", "", text.replace("\u2212", "-")).replace(",", ".")
    exact = not digits.isdigit() or len(digits) <= 15
    return parse_number(text, mark) is not None and is_number(digits) and exact
