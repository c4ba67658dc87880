"""Numbers as people write them: either decimal mark, grouped thousands, words for 'missing'."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from signwise.io.labels import is_number, match_key, relabel

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"))
# The Connectivity Map's placeholder for a missing annotation.
PLACEHOLDERS = frozenset(("-666", "-666.0", "-666,0"))


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}' \xa0\u202f\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@lru_cache(maxsize=2**16)
def parse_number(text: str, mark: str) -> float | None:
    """The value under this decimal mark; NaN for a missing one; None if it is no number."""
    if text.lower() in MISSING:
        return math.nan
    text = text.replace("\u2212", "-")
    if text.lower().lstrip("+-") == "inf":
        return -math.inf if text.startswith("-") else math.inf
    if not _GRAMMARS[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))


def is_numeric(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark under which alone some of these cells are numbers, by majority."""
    votes = 0
    for cell in cells:
        if "." in cell or "," in cell:
            votes += (parse_number(cell, ".") is not None) - (parse_number(cell, ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def decimal_mark(cells: Iterable[str], usual: str | None) -> str | None:
    """The mark that the cells prove, or the file's `usual` one. None if '1,234' stays in doubt."""
    texts = list(cells)
    if mark := proven_mark(texts) or usual:
        return mark
    return None if any("," in text and is_numeric(text) for text in texts) else "."


def typed(labels: pd.Categorical, usual_mark: str | None = ".") -> pd.Series:
    """A column of text as numbers if nothing in it is a name; else as text, 'NA' included."""
    texts = [None if text in PLACEHOLDERS else text for text in labels.categories]
    present = [text for text in texts if text and text.lower() not in MISSING]
    mark = decimal_mark(present, usual_mark) if all(map(is_numeric, present)) else None
    if present and mark and all(_is_quantity(text, mark) for text in present):
        values = [parse_number(text or "", mark) for text in texts]
        return pd.Series(np.array([*values, math.nan], float)[labels.codes])
    # Among names too, '10' and '10.0' are one label, spelt as it first appears.
    spelling: dict[str, str] = {}
    texts = [text and spelling.setdefault(match_key(text), text) for text in texts]
    return pd.Series(relabel(labels.codes, texts))


def _is_quantity(text: str, mark: str) -> bool:
    """False for ids that only look like numbers: '007', '1E3', or too long for a float."""
    digits = re.sub(rf"[^-+\deE{mark}]", "", text.replace("\u2212", "-")).replace(",", ".")
    exact = not digits.isdigit() or len(digits) <= 15
    return parse_number(text, mark) is not None and is_number(digits) and exact
