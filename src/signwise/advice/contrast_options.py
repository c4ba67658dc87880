"""The contrasts that a design allows."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from signwise.advice.design import vocabulary
from signwise.advice.design.columns import groups, varies
from signwise.advice.design.layout import TreatmentLayout
from signwise.contrasts.conditions import LabelledConditions
from signwise.contrasts.plan import ContrastPlan
from signwise.contrasts.questions.pool import TARGET_WORDS, pool
from signwise.contrasts.questions.synergy import synergy
from signwise.contrasts.questions.trend import trend
from signwise.contrasts.questions.versus import versus, versus_rest
from signwise.io.labels import natural_order
from signwise.io.stored.scores import stored_name
from signwise.io.text.amounts import as_amounts
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, is_unit, name_words
from signwise.runtime.messages import InputError

# Each question is tried on this many conditions at most, for speed.
_MOST_TRIED = 3000
# An option, its value, what it asks, and what makes its weights.
_Question = tuple[str, str, str, Callable[[LabelledConditions], ContrastPlan]]


def proposed_conditions(layout: TreatmentLayout) -> LabelledConditions:
    """The conditions that the proposed `zscore` would score."""
    number = groups(layout.condition, layout.treated)
    first = np.flatnonzero(layout.treated)[np.unique(number[layout.treated], return_index=True)[1]]
    table = {
        stored_name(own.name): pd.Categorical.from_codes(own.codes[first], own.labels)
        for own in layout.columns
        if own in layout.condition or not varies(own, number)
    }
    roles = (
        [stored_name(c.name) for c in own] for own in (layout.treatment, layout.strata.contexts)
    )
    controls = list(layout.marker.labels) if layout.marker else []
    return LabelledConditions("", pd.DataFrame(table), next(roles), next(roles), controls)


def allowed_contrasts(
    conditions: LabelledConditions, separator: str | None
) -> Iterator[tuple[str, str, str]]:
    """The option, its value and the question in words, for each question that gives any contrast.

    Args:
        conditions: The design.
        separator: The text between the agents of a combination, if that is known.
    """
    some = replace(conditions, table=conditions.table.head(_MOST_TRIED))
    for option, value, asks, plan in _questions(some, separator or "+"):
        with suppress(InputError):
            if not all(own.lacks for own in plan(some).contrasts):
                yield option, value, asks


def _questions(conditions: LabelledConditions, separator: str) -> Iterator[_Question]:
    yield (
        "--synergy",
        separator,
        "Is a combination more than its parts?",
        partial(synergy, separator=separator),
    )
    for column, texts in conditions.texts.items():
        words, labels = set(name_words(column)), sorted(set(texts) - {""}, key=natural_order)
        is_context, is_amount = (
            column in conditions.context,
            bool(words & (DOSE_WORDS | TIME_WORDS)),
        )
        if len(labels) < 2 or not column.isprintable() or all(map(is_unit, labels)):
            continue
        if is_amount and (len(labels) > 2 or not is_context):
            asks = f"Which genes rise or fall with {column}?"
            yield "--trend", column, asks, partial(trend, name=column, log=False)
        if (is_context or column == conditions.treatment[0]) and "=" not in column:
            amount = np.nan_to_num(as_amounts(labels)[0], nan=np.inf)
            label = min(zip(amount, labels, strict=True), key=_reference_first)[1]
            asks = f"How does a response differ from that of one {column}? Choose its label."
            yield "--versus", f"{column}={label}", asks, partial(versus, reference={column: label})
        if is_context and not is_amount and len(labels) > 2:
            asks = f"What is specific to one {column}?"
            yield "--versus-rest", column, asks, partial(versus_rest, name=column)
            yield "--pool", column, f"What holds over {column}?", partial(pool, name=column)
        if words & TARGET_WORDS and not is_context and len(labels) < len(texts):
            asks = f"What does each {column} do, over its guides or drugs?"
            yield "--pool", column, asks, partial(pool, name=column)


def _reference_first(labelled: tuple[float, str]) -> tuple[float, int]:
    """The earliest time, or else a label that sounds like a control."""
    return labelled[0], -vocabulary.control_rank(labelled[1])
