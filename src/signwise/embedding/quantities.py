"""The block of `--numeric` or `--log`: numbers, converted to one unit where they have several."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from signwise.embedding.blocks import BlockKind, EmbeddingBlock, standardised
from signwise.embedding.columns import ConditionColumn
from signwise.embedding.lookup import Problems
from signwise.io.text.numbers import PLACEHOLDERS, decimal_mark, is_numeric, parse_number
from signwise.io.text.units import NO_UNIT, parse_unit, split_quantity, unit_columns
from signwise.runtime.messages import flag, inform, listing, shorten, step, warn


class Quantity(NamedTuple):
    """A number in a base unit, such as 1e-7 in M for 100 nM. Without a unit, `base` is empty."""

    value: float
    base: str


def quantity_block(column: ConditionColumn, problems: Problems, *, log: bool) -> EmbeddingBlock:
    """One standardised column; or, for units that cannot be converted, an axis for each kind.

    Args:
        column: Numbers, each with a unit in its own label, in another column, or nowhere.
        problems: Gathers the conditions that have no usable number.
        log: Whether to take the logarithm.
    """
    quantities = _read(column, problems, log)
    if not any(quantities):
        problems.settle(allow_missing=False)
    values = np.array([math.nan if q is None else q.value for q in quantities])
    values = np.log10(values) if log else values
    kind: BlockKind = "log" if log else "numeric"
    # Zero is the same in every unit.
    bases = Counter(q.base for q in quantities if q and q.value)
    if len(bases) < 2:
        return standardised(column.name, kind, [column.name], values[:, None])
    usual = bases.most_common(1)[0][0]
    own = np.array([q.base if q and q.value else usual for q in quantities])
    warn(
        f"{column.source}: {column.name!r} has units that cannot be converted into each other: "
        + ", ".join(f"{n:,} in {shorten(base) or 'no unit'}" for base, n in bases.most_common())
        + ". Each kind gets an axis of its own, so its numbers are compared only with each other."
    )
    # Each kind of unit gets two columns: the centred numbers, and a mark for being of that kind.
    # Adding 0 * values keeps an unknown condition NaN in both.
    titles, axes = [], []
    for base in bases:
        inside = own == base
        centred = np.where(inside, values - np.nanmean(values[inside]), 0 * values)
        titles += [f"{column.name} ({base or 'no unit'})", f"{column.name} is {base or 'no unit'}"]
        axes += [centred.round(12), inside + 0 * values]
    return standardised(column.name, kind, titles, np.column_stack(axes))


def _read(column: ConditionColumn, problems: Problems, log: bool) -> list[Quantity | None]:
    """Each condition's quantity, with its unit taken from its label or from a column of units."""
    parts = {text: split_quantity(text) for own in column.entries for text, _ in own}
    numbers = (parts[text][0] for own in column.entries for text, _ in own)
    mark = decimal_mark(numbers, column.usual_mark)
    written = Counter(parse_unit(unit) for _, unit in parts.values() if unit)
    plain = any(is_numeric(text) and parse_number(text, mark or ".") for text in parts)

    def quantity(text: str) -> Quantity:
        number, unit = parts[text][0], parse_unit(parts[text][1])
        if mark is None and "," in number and is_numeric(number):
            raise ValueError("could have a decimal or a thousands comma")
        value = math.nan if number in PLACEHOLDERS else parse_number(number, mark or ".")
        if value is None or math.isinf(value):
            raise ValueError("is not a number")
        if math.isnan(value):
            raise ValueError("is missing")
        if log and value <= 0:
            raise ValueError("has no logarithm")
        if unit == NO_UNIT and value and any(other.known for other in written):
            raise ValueError("has no unit, though others have one")
        if unit != NO_UNIT and not unit.known and (plain or len(written) > 1):
            raise ValueError("is not a number with a unit such as nM, mg/kg, ng/mL, min or h")
        return _scaled(value, unit.factor, unit.base)

    quantities = column.resolve(quantity, problems)
    units = None if written else _unit_column(column)
    if units is None:
        return quantities
    return [
        _scaled(number.value, unit.factor, unit.base) if number and unit else None
        for number, unit in zip(quantities, units.resolve(parse_unit, problems), strict=True)
    ]


def _scaled(value: float, factor: float, base: str) -> Quantity:
    """Rounded, so that 100 nM and 0.1 µM are the same number."""
    return Quantity(value if factor == 1 else float(f"{value * factor:.12g}"), base)


def _unit_column(column: ConditionColumn) -> ConditionColumn | None:
    """The column that holds these numbers' units, unless the unit is always the same."""
    labels = column.neighbours()
    names, certain = unit_columns(column.title, labels)
    for name in names:
        if not labels[name]:
            warn(
                f"{column.source}: {name!r} varies inside a condition, so equal numbers in "
                f"{column.name!r} may be different amounts, and were averaged. Run "
                f"{step('zscore')} again with {flag('treatment', name)} added."
            )
            continue
        units = column.neighbour(name)
        spellings = sorted({text for own in units.entries for text, _ in own})
        if len(set(map(parse_unit, spellings))) < 2:
            continue
        if certain:
            inform(f"Read {column.name!r} in the units of {name!r}: {listing(spellings)}.")
            return units
        warn(
            f"{column.source}: {name!r} holds several units ({listing(spellings)}), and "
            f"{column.name!r} was read without them. If they are its units, rename that column "
            f"'{column.name}_unit'."
        )
    return None
