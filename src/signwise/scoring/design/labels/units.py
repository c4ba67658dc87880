"""Catches a column of units that was left out of the treatment: 10 nM is not 10 uM."""

from collections.abc import Iterable, Sequence

from signwise.io.labels import as_labels
from signwise.io.text.units import are_units, is_unit, is_unit_title
from signwise.runtime.messages import InputError, flag, listing, warn
from signwise.scoring.design.samples import Samples

__all__ = ["are_units", "mixed_units", "warn_about_units"]


_PEEKED_ROWS = 4096


def warn_about_units(samples: Samples, varying: Sequence[str]) -> None:
    """Warn about each column of units among those that vary inside a condition."""
    for column in varying:
        try:
            if not (is_unit_title(column) or _starts_with_a_unit(samples, column)):
                continue
            labels = list(samples.labels(column, flag("treatment")).categories)
        except InputError:
            continue  # Not every input has it, so it could not be a treatment column.
        if are_units(column, labels):
            warn(mixed_units(samples.source(column), column, labels))


def mixed_units(name: str, column: str, labels: Iterable[str]) -> str:
    return (
        f"{name}: the unit in {column!r} ({listing(sorted(labels), 5)}) varies inside a condition, "
        "so different amounts are taken for one. To keep them apart, score with "
        f"{flag('treatment', column)} as well as the column of numbers."
    )


def _starts_with_a_unit(samples: Samples, column: str) -> bool:
    """Spares reading every column whole."""
    first = samples.screens[0].samples
    if column not in first.columns:
        return False
    labels = as_labels(first.read(column, slice(0, _PEEKED_ROWS))).categories
    return not len(labels) or any(map(is_unit, labels[:20]))
