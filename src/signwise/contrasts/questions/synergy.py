"""`--synergy`: a combination less each of its parts alone."""

from collections import defaultdict

import numpy as np

from signwise.contrasts.conditions import LabelledConditions
from signwise.contrasts.plan import Contrast, ContrastPlan, Side
from signwise.io.labels import match_key
from signwise.io.text.amounts import as_amounts
from signwise.io.text.numbers import MISSING, PLACEHOLDERS
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, are_units, name_words, split_quantity
from signwise.runtime.messages import InputError, flag, listing

_ABSENT = MISSING | PLACEHOLDERS | {"", "none", "no", "false", "-"}
# Such a label says that the column's own agent was given.
_PRESENT = {"yes", "true", "+"}
# A name, and then its dose and any unit.
_Agent = tuple[str, ...]


def synergy(conditions: LabelledConditions, separator: str) -> ContrastPlan:
    """Each condition with several agents, less those with one of them and no other.

    Args:
        conditions: The conditions.
        separator: The text between the agents of one label. Agents may also stand in separate
            treatment columns.
    """
    if not separator:
        raise InputError(f"{flag('synergy')} needs a separator, as in {flag('synergy', '+')}.")
    slots = _slots(conditions)
    used = {column for slot in slots for column in slot}
    setting = conditions.labels(own for own in conditions.defining if own not in used)
    absent = _ABSENT | {match_key(own).lower() for own in conditions.controls}
    given: list[dict[_Agent, str]] = [{} for _ in setting]
    for slot in slots:
        for own, texts in zip(given, conditions.labels(slot), strict=True):
            own |= _agents(slot[0], texts, separator, absent)
    alone = defaultdict(list)
    for i, own in enumerate(given):
        if len(own) == 1:
            alone[*own, setting[i]].append(i)
    ids, labels = conditions.table.index, conditions.labels(conditions.defining)
    contrasts = []
    for i, own in enumerate(given):
        if len(own) > 1:
            lacking = [text for agent, text in own.items() if not alone[agent, setting[i]]]
            sides = [Side(1, [i]), *(Side(-1, alone[agent, setting[i]]) for agent in own)]
            lacks = f"{listing(lacking)} alone" if lacking else ""
            contrasts.append(Contrast(f"{ids[i]} synergy", labels[i], sides, lacks))
    if not contrasts:
        raise InputError(
            f"{conditions.name} has no combination: no condition has two agents, either joined by "
            f"{separator!r} or in two treatment columns. Its conditions are {listing(ids, 5)}."
        )
    meaning = (
        "Each combination is compared with the sum of what its parts do alone. Up means that the "
        "gene is higher than that sum predicts, which is a synergy where the parts raise the gene "
        "and an antagonism where they lower it."
    )
    effect = "{} beyond the parts"
    return ContrastPlan(
        contrasts, conditions.treatment, conditions.context, meaning, effect, keeps_columns=True
    )


def _slots(conditions: LabelledConditions) -> list[list[str]]:
    """Each treatment column that names agents, followed by those of their doses and units."""
    names, doses, units = [], [], []
    for column in conditions.treatment:
        words, texts = set(name_words(column)), sorted(set(conditions.texts[column]) - _ABSENT)
        if are_units(column, texts):
            units.append(column)
        elif words & DOSE_WORDS or not (words & TIME_WORDS or np.isnan(as_amounts(texts)[0]).any()):
            doses.append(column)
        elif not words & TIME_WORDS:
            names.append(column)
    # Without names, each column of doses is that of one agent.
    slots = [[column] for column in names or doses]
    for columns in (doses if names else [], units):
        for i, slot in enumerate(slots):
            slot += [columns[i]] if len(columns) == len(slots) else columns
    return slots


def _agents(
    column: str, texts: tuple[str, ...], separator: str, absent: frozenset[str] | set[str]
) -> dict[_Agent, str]:
    """What one condition's labels in a slot say was given, each with its text for a message."""
    names, *details = ([own] if own in _PRESENT else own.split(separator) for own in texts)
    found = {}
    for i, name in enumerate(map(str.strip, names)):
        parts = [name, *(own[i if len(own) == len(names) else 0].strip() for own in details)]
        amounts = [as_amounts([own])[0][0] for own in parts]
        if name.lower() in absent or 0 in amounts[:2]:
            continue
        if name.lower() in _PRESENT or not np.isnan(amounts[0]):
            parts.insert(0, column)
        keys = (match_key(piece) for own in parts for piece in split_quantity(own) if piece)
        found[tuple(keys)] = " ".join(parts)
    return found
