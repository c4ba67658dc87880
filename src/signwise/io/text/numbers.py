"""Numbers as people write them: either decimal mark, grouped thousands, words for 'missing'."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"))
# What qPCR software and Spectronaut write in place of a value. As labels, these are names.
UNDETECTED = frozenset(("undetermined", "no ct", "no cq", "filtered"))
# The Connectivity Map's placeholder for a missing annotation.
PLACEHOLDERS = frozenset(("-666", "-666.0", "-666,0"))


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}' \xa0\u202f\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@lru_cache(maxsize=2**16)
def parse_number(text: str, mark: str) -> float | None:
    """The value under this decimal mark; NaN for a missing one; None if it is no number."""
    if text.lower() in MISSING or text.lower() in UNDETECTED:
        return math.nan
    text = text.replace("\u2212", "-")
    if text.lower().lstrip("+-") == "inf":
        return -math.inf if text.startswith("-") else math.inf
    if not _GRAMMARS[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))


def plain_numbers(texts: Any, mark: str) -> np.ndarray | None:
    """`parse_number` for a whole Arrow array. None if any cell is grouped, or is no number."""
    import pyarrow
    import pyarrow.compute as compute

    if mark == ",":
        if compute.any(compute.match_substring(texts, ".")).as_py():
            return None
        texts = compute.replace_substring(texts, ",", ".")
    # A failed cast is slow, so words for 'missing' are looked for first, by their last letter.
    worded = compute.invert(compute.ascii_is_decimal(compute.utf8_slice_codeunits(texts, -1)))
    words = texts.filter(worded).unique().to_pylist()
    meanings = [parse_number(word, ".") for word in words]
    if None in meanings or any("," in word for word in words):
        return None
    try:
        values = (texts.filter(compute.invert(worded)) if words else texts).cast("float64")
    except pyarrow.ArrowInvalid:
        return None
    if not words:
        return np.asarray(values)
    which = compute.index_in(texts.filter(worded), pyarrow.array(words, texts.type))
    numbers, is_word = np.empty(len(texts)), np.asarray(worded)
    numbers[is_word], numbers[~is_word] = np.array(meanings)[np.asarray(which)], values
    return numbers


def is_numeric(text: str) -> bool:
    is_parsed = parse_number(text, ".") is not None or parse_number(text, ",") is not None
    return is_parsed and text.lower() not in UNDETECTED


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


class Thousands:
    """Watches for numbers in which the decimal mark could as well be grouping thousands.

    That is so while every number that has the mark reads like 2.275, and no other passes 999.
    """

    def __init__(self, mark: str) -> None:
        self.mark = mark
        self._grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", re.ASCII)
        self.example: str | None = None
        self.is_possible = True
        # Whether whole numbers other than 0 stand among them, and whether one is like 2.920.
        self.has_whole = self.has_last_zero = False

    def add(self, cells: Iterable[str]) -> "Thousands":
        for cell in set(cells) if self.is_possible else ():
            if self._grouped.fullmatch(cell):
                self.example = min(cell, self.example or cell)
                self.has_last_zero |= cell.endswith("0")
            elif self.mark in cell or (cell.isdecimal() and len(cell) > 3):
                self.is_possible = False
            elif cell.isdecimal():
                self.has_whole |= cell != "0"
        return self

    @property
    def is_open(self) -> bool:
        return self.is_possible and self.example is not None

    @property
    def is_likely(self) -> bool:
        """A program that writes 929 without decimals would write 2.92, and not 2.920."""
        return self.is_open and self.has_whole and self.has_last_zero

    def doubt(self) -> str:
        word = "point" if self.mark == "." else "comma"
        return f"the {word} in {self.example!r} could mark decimals or thousands"
