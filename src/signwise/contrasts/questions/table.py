"""`--weights`: any named contrasts, from a table."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from signwise.contrasts.conditions import LabelledConditions, grouped
from signwise.contrasts.plan import Contrast, ContrastPlan, Side
from signwise.io.labels import condition_id, key_between, lookup_column, matching, name_key
from signwise.io.text.label_tables import Table, TableSource, read_table
from signwise.runtime.messages import InputError, flag, listing, nearest

WeightSource: TypeAlias = "TableSource | Mapping[str, Mapping[str, float]]"
NAME_COLUMN = "contrast"
_LAYOUT = (
    "Give it the columns 'contrast', 'condition' and 'weight', or a first column of conditions and "
    "then a column of weights for each contrast."
)


def from_table(conditions: LabelledConditions, source: WeightSource) -> ContrastPlan:
    """The contrasts of a table, or of a dict of each one's weights by condition."""
    if isinstance(source, Mapping):
        listed = [(name, *item) for name, own in source.items() for item in own.items()]
        source = pd.DataFrame(listed, columns=[NAME_COLUMN, "condition", "weight"])
    table = read_table(source, expected=[NAME_COLUMN, "weight", "condition", "condition_id"])
    names, arms, weights = _entries(table, conditions)
    ids = list(conditions.table.index)
    key = key_between(ids, arms)
    position = {key(own): i for i, own in enumerate(ids)}
    by_name: dict[str, dict[str, float]] = defaultdict(dict)
    for name, arm, weight in zip(names, arms, weights.tolist(), strict=True):
        if not (name and arm and np.isfinite(weight)) or arm in by_name[name]:
            raise InputError(
                f"{table.name} must give the contrast {name!r} one finite weight for the condition "
                f"{arm!r}. Correct that row."
            )
        by_name[name][arm] = weight
    spellings = grouped((name_key(name).rstrip("."),) for name in by_name)
    if twins := [list(by_name)[i] for own in spellings.values() if len(own) > 1 for i in own]:
        raise InputError(
            f"{table.name} has the contrasts {listing(twins)}. If they are one, spell it one way, "
            "and otherwise give them clearly different names."
        )
    contrasts = []
    for name, own in by_name.items():
        unknown = [arm for arm in own if own[arm] and key(arm) not in position]
        # Each condition is less its controls already, so they get what makes the sum zero.
        if abs(sum(own.values())) < 1e-3 * sum(map(abs, own.values())):
            unknown = [
                arm for arm in unknown if not matching(arm.split("|")[0], conditions.controls)
            ]
        sides = [Side(w, [position[key(a)]]) for a, w in own.items() if w and key(a) in position]
        lacks = _lacking(unknown, conditions) if unknown else "a weight" * (not sides)
        contrasts.append(Contrast(name, (name,), sides, lacks))
    meaning = (
        "Each contrast is a weighted sum of the changes of conditions from their controls. Up "
        "means that the sum is above zero."
    )
    return ContrastPlan(contrasts, [NAME_COLUMN], [], meaning, "weighted sum of {}s")


def _entries(
    table: Table, conditions: LabelledConditions
) -> tuple[list[str], list[str], np.ndarray]:
    """For each weight in the table: its contrast, its condition, and itself."""
    titles, ids = list(table.cells), list(conditions.table.index)
    named = [own for name in ("condition", "condition_id") for own in lookup_column(name, titles)]
    if not lookup_column("weight", titles):
        if len(titles) < 2:
            raise InputError(f"{table.name} holds no weights. {_LAYOUT}")
        first = [*named, *titles][0]
        others = [i for i, own in enumerate(titles) if own != first]
        table.restore_labels(first, ids)
        weights = np.column_stack([table.numbers(titles[i]) for i in others])
        down, across = np.nonzero(~np.isnan(weights))
        rows, columns = list(table.texts(first)[down]), [table.header[others[i]] for i in across]
        is_turned = len(set(ids) & set(columns)) > len(set(ids) & set(rows))
        names, arms = (rows, columns) if is_turned else (columns, rows)
        return names, arms, weights[down, across]
    by_labels = [own for name in conditions.defining for own in lookup_column(name, titles)]
    if len(by_labels) == len(conditions.defining):
        arms = [condition_id(own) for own in zip(*map(table.keys, by_labels), strict=True)]
    elif named:
        table.restore_labels(named[0], ids)
        arms = list(table.texts(named[0]))
    else:
        raise InputError(f"{table.name} names no conditions. {_LAYOUT}")
    names = list(table.texts(table.find(NAME_COLUMN, flag("weights"))))
    return names, arms, table.numbers(table.find("weight", flag("weights")))


def _lacking(unknown: list[str], conditions: LabelledConditions) -> str:
    if matching(unknown[0].split("|")[0], conditions.controls):
        return "weights that sum to zero, as they must if the controls are among them"
    return f"the condition {listing(unknown)} ({nearest(unknown[0], conditions.table.index)[:-1]})"
