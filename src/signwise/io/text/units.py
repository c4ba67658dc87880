"""Doses and times with units: '100 nM', '5 mg/kg', 'day 3', or a number beside a unit column."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from signwise.io.labels import match_key
from signwise.io.text.numbers import MISSING, PLACEHOLDERS, is_numeric


class Unit(NamedTuple):
    """`factor` times `base`. Two units can be converted exactly if they have the same base."""

    base: str
    factor: float
    known: bool = True


NO_UNIT = Unit("", 1.0, known=False)
TIME_BASE = "h"
DOSE_WORDS = frozenset(("dose", "doses", "dosage", "idose", "conc", "concentration", "amount"))
TIME_WORDS = frozenset(
    ("time", "itime", "timepoint", "duration", "hour", "hours", "day", "days", "week", "weeks")
)
_UNIT_WORDS = frozenset(("unit", "units", "uom"))
_APPLIED = re.compile(r"(dos|conc|time|pert|treat).*(unit|uom)", re.IGNORECASE)
_NUMBER_WORDS = frozenset(("value", "val", "number", "num"))

_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_PREFIXES |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3}
_BASES = {"m": "mol/L", "molar": "mol/L", "mol": "mol", "g": "g", "l": "L", "gy": "Gy"}
_BASES |= {"u": "U", "iu": "U"}
_HOURS = {
    "s sec secs second seconds": 1 / 3600,
    "min mins minute minutes": 1 / 60,
    "h hr hrs hour hours": 1.0,
    "d day days": 24.0,
    "w wk wks week weeks": 168.0,
}
_SIMPLE = {
    **{
        prefix + name: Unit(base, factor)
        for prefix, factor in _PREFIXES.items()
        for name, base in _BASES.items()
    },
    **{name: Unit(TIME_BASE, hours) for names, hours in _HOURS.items() for name in names.split()},
    "mcg": Unit("g", 1e-6),
    "dl": Unit("L", 0.1),
    "cgy": Unit("Gy", 0.01),
    "mpk": Unit("g/g", 1e-6),
    "%": Unit("%", 1.0),
    "percent": Unit("%", 1.0),
    "moi": Unit("MOI", 1.0),
    "ppm": Unit("ppm", 1.0),
    "ppb": Unit("ppm", 1e-3),
}
_NUMBER_THEN_UNIT = re.compile(
    r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)[\s_]*((?:[^\W\d_]|%)(?:[^\W\d_]|[%/ ])*)"
)
_TIME_THEN_NUMBER = re.compile(r"(d|day|w|wk|week|hour)[\s_]*([\d.,]*\d)", re.I)


def parse_unit(text: str) -> Unit:
    """A unit in any case, as LINCS writes 'um' for µM. An unknown one is its own base."""
    spelt = "".join(unicodedata.normalize("NFKC", text).split())
    if spelt.lower() in MISSING | PLACEHOLDERS:
        return NO_UNIT
    key = _key(spelt)
    terms = [_SIMPLE[term] for term in key.split("/") if term in _SIMPLE]
    # A lone 'm' could be minutes, months or molar, and 'MU' a million units or a thousandth of one.
    if len(terms) <= key.count("/") or spelt == "m" or re.match(r"MI?U\b", spelt):
        return Unit(spelt, 1.0, known=False)
    factor = terms[0].factor
    for term in terms[1:]:
        factor /= term.factor
    return Unit("/".join(term.base for term in terms), factor)


def _key(text: str) -> str:
    """Greek mu is 'micro' at the start of a unit. Anywhere else its capital is an M."""
    text = re.sub(r"(?i)\b\N{GREEK SMALL LETTER MU}(?=\w)", "u", text)
    return text.replace("\N{GREEK CAPITAL LETTER MU}", "M").casefold()


def is_unit(text: str) -> bool:
    """Whether a label is a unit, even one such as 'mg/kg bw' that cannot be converted."""
    return _key(re.split(r"/|(?<=g)_(?=[a-zA-Z]+$)", text)[0].strip()) in _SIMPLE


def is_unit_title(column: str) -> bool:
    """Whether a column's name speaks of units, as 'dose_unit' does and 'immunity' does not."""
    words = name_words(column)
    return any(re.fullmatch(r"(dos\w*|conc\w*|time)?(units?|uom)", word) for word in words)


def are_units(column: str, labels: Sequence[str]) -> bool:
    """Whether a column holds units.

    Args:
        column: Its name. 'dose_unit' is enough, but a plain 'unit' could be a hospital's.
        labels: Its distinct labels. Among several units, one may be something else.
    """
    units = [label for label in labels if is_unit(label)]
    if is_unit_title(column):
        return bool(units or _APPLIED.search(column))
    # Single letters are as often a sex, a level or a row of a plate.
    spelt = any(len(unit) > 1 for unit in units)
    return spelt and len(labels) - len(units) <= (len(units) > 1)


def split_quantity(text: str) -> tuple[str, str]:
    """The texts of a label's number and of its unit. Without a unit: the label, and ''."""
    text = match_key(text) if not text.isascii() and not is_numeric(text) else text.strip()
    if found := _NUMBER_THEN_UNIT.fullmatch(text):
        return found[1], found[2]
    if found := _TIME_THEN_NUMBER.fullmatch(text):
        return found[2], found[1]
    return text, ""


def name_words(name: str) -> list[str]:
    """The words of a column's name, in lower case: 'pertDose_2' has 'pert' and 'dose'."""
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower())


def unit_columns(column: str, labels: Mapping[str, Iterable[str]]) -> tuple[list[str], bool]:
    """Find the column that holds the units of a column of numbers.

    Args:
        column: The column of numbers.
        labels: The distinct labels of each column of its table, or none where they are unknown.

    Returns:
        The columns that could hold its units, and whether the file leaves no doubt about it.
    """
    present = {
        name: [text for text in texts if text.lower() not in MISSING | PLACEHOLDERS]
        for name, texts in labels.items()
    }
    numbers = [name for name, texts in present.items() if texts and all(map(is_numeric, texts))]
    claims = {}
    for name, texts in present.items():
        if name == column or name in numbers:
            continue
        if is_unit_title(name) or are_units(name, texts):
            kinship = {other: _kinship(other, name, texts) for other in {column, *numbers}}
            closest = [other for other in kinship if kinship[other] == max(kinship.values())]
            if column in closest and kinship[column] >= 0:
                claims[name] = kinship[column], kinship[column] > 0 or len(closest) == 1
    best = [name for name in claims if claims[name] == max(claims.values())]
    return best, len(best) == 1 and claims[best[0]][1]


def _kinship(numbers: str, units: str, unit_labels: list[str]) -> int:
    """How well a column of numbers suits a column of units: below 0 if it cannot be its own."""
    own = set(name_words(numbers)) - _NUMBER_WORDS
    other = set(name_words(units)) - _UNIT_WORDS
    if own and own == other:
        return 2
    bases = {parse_unit(text).base for text in unit_labels}
    of_time = bool(other & TIME_WORDS) or bases == {TIME_BASE}
    if own & (DOSE_WORDS | TIME_WORDS):
        if not (bases or other & (DOSE_WORDS | TIME_WORDS)):
            return 0 if own & DOSE_WORDS and not other else -1
        return 1 if of_time == bool(own & TIME_WORDS) else -1
    return -1 if other & (DOSE_WORDS | TIME_WORDS) else 0
