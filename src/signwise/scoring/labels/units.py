"""Catches a column of units that was left out of the treatment: 10 nM is not 10 uM."""

import logging
import re
from collections.abc import Iterable, Sequence

from signwise.errors import InputError, listing
from signwise.io.labels import as_labels
from signwise.scoring.samples import Samples

logger = logging.getLogger(__name__)

_PREFIX = "(?:[fpnuµμmk]|pico|nano|micro|milli)?"
_AMOUNT = rf"{_PREFIX}(?:m|molar|mol|g|l|gy|i?u)|%|percent|pp[mb]|moi"
_TIME = r"s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?"
_UNIT = re.compile(rf"(?:{_AMOUNT})(?:\s*[/_]\s*\w+)*|{_TIME}", re.IGNORECASE)
_UNIT_COLUMN = re.compile(r"(dos|conc|time|pert|treat).*(unit|uom)|^units?$", re.IGNORECASE)
_PEEKED_ROWS = 4096


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text.strip()) is not None


def are_units(column: str, labels: Sequence[str]) -> bool:
    """Whether a column holds units, told from its name or from most of its labels."""
    known = [is_unit(label) for label in labels]
    if _UNIT_COLUMN.search(column):
        return any(known) or not column.lower().startswith("unit")
    # Single letters are as often a sex or a row of a plate.
    spelt = any(len(label) > 1 and is_unit(label) for label in labels)
    return spelt and sum(known) >= max(2, len(known) - 1)


def warn_about_units(samples: Samples, varying: Sequence[str]) -> None:
    """Warn about each column of units among those that vary inside a condition."""
    for column in varying:
        try:
            if not (_UNIT_COLUMN.search(column) or _starts_with_a_unit(samples, column)):
                continue
            labels = list(samples.labels(column, "--treatment").categories)
        except InputError:
            continue  # Not every input has it, so it could not be a treatment column.
        if are_units(column, labels):
            logger.warning(mixed_units(samples.name, column, labels))


def mixed_units(name: str, column: str, labels: Iterable[str]) -> str:
    return (
        f"{name}: the unit in {column!r} ({listing(sorted(labels), 5)}) varies inside a "
        "condition, so different amounts are taken for one. To keep them apart, score with "
        f"--treatment {column} as well as the column of numbers."
    )


def _starts_with_a_unit(samples: Samples, column: str) -> bool:
    """Spares reading every column whole."""
    first = samples.screens[0].samples
    if column not in first.columns:
        return False
    labels = as_labels(first.read(column, slice(0, _PEEKED_ROWS))).categories
    return not len(labels) or any(map(is_unit, labels[:20]))
