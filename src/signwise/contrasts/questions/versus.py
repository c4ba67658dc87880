"""`--versus` and `--versus-rest`: a condition less those that differ from it in one column."""

from collections.abc import Mapping

from signwise.contrasts.conditions import LabelledConditions
from signwise.contrasts.plan import Contrast, ContrastPlan, Side
from signwise.io.labels import as_text, matching, natural_order
from signwise.runtime.messages import InputError, flag, listing, nearest

_EFFECT = "difference in {}"
_UP = "Up means that the change from the controls is higher, or less negative, than"


def versus(conditions: LabelledConditions, reference: Mapping[str, object]) -> ContrastPlan:
    """Each condition less the one that has the `reference` label in each of its columns."""
    levels = {}
    for name, label in reference.items():
        column = conditions.defining_column(str(name), "versus")
        levels[column] = _level(conditions, column, as_text(label))
    wanted, compared = tuple(levels.values()), conditions.labels(levels)
    ids, labels = conditions.table.index, conditions.labels(conditions.defining)
    contrasts, named = [], ", ".join(wanted)
    described = " and ".join(f"{column} {label!r}" for column, label in levels.items())
    for members in conditions.alike_but_for(*levels).values():
        others = [own for own in members if compared[own] == wanted]
        lacks = "" if others else f"the same condition with {described}"
        contrasts += [
            Contrast(f"{ids[i]} vs {named}", labels[i], [Side(1, [i]), Side(-1, others)], lacks)
            for i in members
            if i not in others
        ]
    meaning = f"Each condition is compared with the same one with {described}. {_UP} there."
    return ContrastPlan(
        contrasts, conditions.treatment, conditions.context, meaning, _EFFECT, keeps_columns=True
    )


def versus_rest(conditions: LabelledConditions, name: str) -> ContrastPlan:
    """Each condition less the mean of those that differ from it only in the column `name`."""
    column = conditions.defining_column(name, "versus_rest")
    ids, labels = conditions.table.index, conditions.labels(conditions.defining)
    contrasts = [
        Contrast(
            f"{ids[i]} vs rest",
            labels[i],
            [Side(1, [i]), Side(-1, [other for other in members if other != i])],
            f"the same condition with another {column}" * (len(members) == 1),
        )
        for members in conditions.alike_but_for(column).values()
        for i in members
    ]
    meaning = (
        f"Each condition is compared with the mean of those that differ from it only in "
        f"{column}. {_UP} in the rest."
    )
    return ContrastPlan(
        contrasts, conditions.treatment, conditions.context, meaning, _EFFECT, keeps_columns=True
    )


def _level(conditions: LabelledConditions, column: str, label: str) -> str:
    levels = sorted(set(conditions.texts[column]), key=natural_order)
    if found := matching(label, levels):
        return str(levels[found[0]])
    if column in conditions.treatment and matching(label, conditions.controls):
        raise InputError(
            f"{conditions.name} already compares each condition with the control {label!r}, so it "
            f"can be fitted as it is. {flag('versus')} takes a treated label, such as "
            f"{listing(levels, 3)}."
        )
    raise InputError(
        f"{conditions.name}: the column {column!r} has no label {label!r} for {flag('versus')}. "
        + nearest(label, levels)
    )
