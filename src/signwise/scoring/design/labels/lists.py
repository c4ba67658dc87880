"""Labels that list several perturbations, such as `A|B`."""

from array import array
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from signwise.io.labels import label_texts, match_key, natural_order, relabel
from signwise.runtime.messages import flag, listing, warn

# These seldom stand inside a name, whereas the others often do.
_CLEAR_SEPARATORS, _OTHER_SEPARATORS = "|+;", ",&/_"
_EXAMINED_LABELS = 5000
NO_LISTS = "So each counts as one perturbation. If some list several, give the text between those."
MULTIPLE_CHOICES = (
    f"one of {flag('multiple', 'drop')} (leave such samples out), {flag('multiple', 'combine')} "
    f"(score each set, in any order and without its control guides) or {flag('multiple', 'each')} "
    "(high MOI: each guide against all the other cells)"
)


def parts_of(label: str, separator: str) -> list[str]:
    return [part for part in map(str.strip, label.split(separator)) if part]


def separator_of(labels: Sequence[str]) -> str | None:
    """The character at which these labels seem to list perturbations, if any."""
    return next((s for s in _CLEAR_SEPARATORS + _OTHER_SEPARATORS if _lists(labels, s)), None)


def list_advice(separator: str) -> str:
    return f"Split them with {flag('separator', separator)} and {MULTIPLE_CHOICES}."


def warn_about_lists(name: str, column: str, labels: pd.Categorical) -> None:
    if separator := separator_of(labels.categories):
        warn(
            f"{name}: {column!r} has labels that look like lists of perturbations, such as "
            f"{listing(_lists(labels.categories, separator), 3)}. Each list is taken for a "
            f"treatment of its own, and another order for another one. {list_advice(separator)}"
        )


def _lists(labels: Sequence[str], separator: str) -> list[str]:
    """A part shows itself as a perturbation by also standing alone, or both first and later."""
    split = {label: parts_of(label, separator) for label in islice(labels, _EXAMINED_LABELS)}
    several = {label: parts for label, parts in split.items() if len(parts) > 1}
    first = {parts[0] for parts in several.values()}
    later = {part for parts in several.values() for part in parts[1:]}
    free = {part for part in {*split, *(first & later)} if any(map(str.isalpha, part))}
    enough = any if separator in _CLEAR_SEPARATORS else all
    return [
        label
        for label, parts in several.items()
        # The sign in (+)-JQ1 joins nothing.
        if enough(part in free for part in parts) and f"({separator}" not in label
    ]


def as_sets(
    columns: Mapping[str, pd.Categorical],
    separator: str,
    control_column: str | None,
    controls: Sequence[str],
) -> tuple[dict[str, pd.Categorical], np.ndarray]:
    """Spell each list in one order, without repeats, and without controls if it holds more.

    The first column that has lists leads. Another column with as many parts, such as the doses
    of the drugs, is rearranged with it.

    Args:
        columns: The treatment columns, and the control column if there is one.
        separator: The text between the parts.
        control_column: Where the control labels are. Default: the leading column.
        controls: The control labels.

    Returns:
        The new labels, and whether each sample listed more than one distinct part.
    """
    names, keys = list(columns), {match_key(label) for label in controls}
    listed = [any(separator in text for text in columns[name].categories) for name in names]
    leading = listed.index(True) if any(listed) else 0
    marking = names.index(control_column) if control_column else leading
    codes = pd.DataFrame({i: labels.codes for i, labels in enumerate(columns.values())})
    kind = codes.groupby(list(codes.columns), sort=False).ngroup().to_numpy()
    example = np.unique(kind, return_index=True)[1]
    spelt, several = [], []
    for texts in zip(*(label_texts(labels[example]) for labels in columns.values()), strict=True):
        parts = [parts_of(text, separator) for text in texts]
        along = [i for i, own in enumerate(parts) if len(own) == len(parts[leading])]
        items = set(zip(*(parts[i] for i in along), strict=True))
        several.append(len(items) > 1)
        if marking in along:
            at = along.index(marking)
            items = {item for item in items if match_key(item[at]) not in keys} or items
        ordered = sorted(items, key=lambda item: [*map(natural_order, item)])
        new = list(texts)
        for at, i in enumerate(along):
            new[i] = separator.join(item[at] for item in ordered)
        # A list of nothing but controls is a control.
        marks = parts_of(new[marking], separator)
        if marks and all(match_key(mark) in keys for mark in marks):
            new[marking] = marks[0]
        spelt.append(new)
    labels = {n: relabel(kind, [new[i] or None for new in spelt]) for i, n in enumerate(names)}
    return labels, np.array(several)[kind]


def as_pairs(
    labels: pd.Categorical, separator: str, used: np.ndarray
) -> tuple[np.ndarray, pd.Categorical]:
    """Every used sample once for each distinct part of its label, in order, and that part."""
    code_of: dict[str, int] = {}
    codes, lengths = array("i"), np.zeros(len(labels.categories) + 1, np.int64)
    for i, text in enumerate(labels.categories):
        parts = dict.fromkeys(parts_of(text, separator))
        codes.extend(code_of.setdefault(part, len(code_of)) for part in parts)
        lengths[i] = len(parts)
    number = np.where(used, lengths[labels.codes], 0)
    first = (np.cumsum(lengths) - lengths)[labels.codes]
    position = np.repeat(first - (np.cumsum(number) - number), number) + np.arange(number.sum())
    sample = np.repeat(np.arange(len(labels), dtype=np.int32), number)
    return sample, relabel(np.asarray(codes)[position], list(code_of))
