"""`--trend`: the slope over a series of doses or times."""

import numpy as np

from signwise.contrasts.conditions import LabelledConditions, grouped
from signwise.contrasts.plan import Contrast, ContrastPlan, Side
from signwise.io.labels import condition_id
from signwise.io.text.amounts import as_amounts, with_units, without_amount
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, name_words
from signwise.runtime.messages import InputError, flag, listing

# Words that have an order, but no amount.
_GRADES = {"low": 1, "mid": 2, "middle": 2, "medium": 2, "high": 3, "early": 1, "late": 3}


def trend(conditions: LabelledConditions, name: str, *, log: bool) -> ContrastPlan:
    """One slope for each set of conditions that differ only in the column `name`.

    Args:
        conditions: The conditions.
        name: The column of doses or times.
        log: Whether the slope is over their logarithms, and not their ranks.
    """
    column = conditions.column(name, "trend")
    texts, unit_columns = with_units(column, conditions.texts)
    summed = [column, *unit_columns]
    if column not in conditions.defining:  # Such as a grade beside the dose that it stands for.
        kind = DOSE_WORDS if DOSE_WORDS.intersection(name_words(column)) else TIME_WORDS
        summed += [own for own in conditions.defining if kind.intersection(name_words(own))]
    treatment, context = (
        [own for own in columns if own not in summed]
        for columns in (conditions.treatment, conditions.context)
    )
    others = [conditions.texts[own] for own in (*treatment, *context)]
    if column not in conditions.defining:
        others = [without_amount(own, conditions.texts[column]) for own in others]
    scale = f"the ranks of {column}, with the controls at rank 0"
    scale = f"the logarithm of {column}, without the controls" if log else scale
    plan = ContrastPlan(
        [],
        treatment,
        context,
        f"Each contrast is the slope over {scale}. Up means that the gene rises with {column}.",
        "{} per " + "tenfold " * log + "step",
        "slope" if log else "slope from controls",
    )
    keys = zip(*others, strict=True) if others else [()] * len(texts)
    for labels, members in grouped(keys).items():
        amount, units = as_amounts(texts[members], any_unit=True)
        place = _places(texts[members], amount, log=log)
        if len(members) > 1 and np.isnan(place).any():
            raise InputError(_unordered(conditions, column, texts[members], place))
        at = {x: np.array(members)[place == x].tolist() for x in np.unique(place[place > -np.inf])}
        named = f"{condition_id(labels)} {column} trend".strip()
        sides = [Side(float(x), arms) for x, arms in at.items()]
        plan.contrasts.append(Contrast(named, labels, sides, f"a second {column}" * (len(at) < 2)))
        plan.amounts |= {i: (x, "".join(units[:1])) for i, x in zip(members, amount, strict=True)}
    return plan


def _places(texts: np.ndarray, amount: np.ndarray, *, log: bool) -> np.ndarray:
    """Each one's place in its series: NaN if it has none, and -inf for the logarithm of zero."""
    if log:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.log10(amount))
    if np.isnan(amount).all():
        amount = np.array([_GRADES.get(text.strip().lower(), np.nan) for text in texts])
    # A dose of zero stands with the controls.
    rank = np.unique(amount, return_inverse=True)[1] + (amount.min() != 0)
    return np.where(np.isnan(amount), np.nan, rank)


def _unordered(
    conditions: LabelledConditions, column: str, texts: np.ndarray, place: np.ndarray
) -> str:
    return (
        f"{conditions.name}: {flag('trend')} cannot place {listing(texts[np.isnan(place)], 3)} in "
        f"the series {listing(texts)} of {column!r}. It needs numbers, with a decimal point and in "
        f"units that can be converted, and under {flag('log', True)} none may be negative. Correct "
        f"the labels, or write the weights in a table for {flag('weights')}."
    )
