"""Which samples are controls, and whether they are alike enough to be pooled."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from signwise.io.labels import label_texts, match_key, matching, natural_order
from signwise.io.text.numbers import is_numeric
from signwise.io.text.units import TIME_WORDS, is_unit, name_words
from signwise.runtime.messages import InputError, counted, flag, inform, listing, nearest, warn
from signwise.scoring.design.labels.lists import list_advice, separator_of
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions

_PLACEHOLDER = re.compile(r"nan|none|null|na|n/a|<na>|-|-666|unassigned", re.IGNORECASE)
_ZERO = re.compile(r"0+([.,]0*)?(\s*[^\d\s.,]+)?")
_DOSE = re.compile("dos[ea]|conc", re.IGNORECASE)
# A column with more labels than this names samples, and is not searched for the control label.
_MOST_LABELS = 50_000


def find_controls(
    samples: Samples, columns: Mapping[str, pd.Categorical], options: ScoreOptions
) -> tuple[np.ndarray, list[str]]:
    """Mark the samples that have a control label in every column where one occurs.

    After the first such column, a blank or a zero means that nothing was added, and so counts too.
    A later column of times has no say for a numeric label: time 0 is not the dose 0.

    Args:
        samples: Their other columns are searched if a label is not found.
        columns: The control column, or else the treatment columns.
        options: They hold the control labels.

    Returns:
        The marks, and the columns in which a label occurs.
    """
    found = {
        column: [matching(label, labels.categories) for label in options.control]
        for column, labels in columns.items()
    }
    for i, label in enumerate(options.control):
        if not any(positions[i] for positions in found.values()):
            raise InputError(_no_such_label(samples, columns, label))
    deciding = [column for column in columns if any(found[column])]
    if deciding and not _is_time(deciding[0]) and all(map(is_numeric, options.control)):
        deciding = [column for column in deciding if not _is_time(column)]
    is_control = np.full(len(samples), bool(deciding))
    for column in deciding:
        labels = columns[column]
        allowed = _nothing_added(labels) & (column != deciding[0])
        allowed[[i for positions in found[column] for i in positions]] = True
        treated = is_control & ~allowed[labels.codes]
        if column != deciding[0] and treated.any():
            inform(
                f"A control has its label in each of {listing(deciding)}, so "
                f"{counted(int(treated.sum()), options.unit)} with another label in {column!r} "
                f"count as treated. {flag('control_column', deciding[0])} would make them controls."
            )
        is_control &= ~treated
    first = next(iter(columns))
    if deciding and first not in deciding:
        held = sorted(set(label_texts(columns[first][is_control])), key=natural_order)
        inform(
            f"The control label is in {listing(deciding)} and not in {first!r}, so samples with "
            f"{listing(held, 5)} in {first!r} are controls."
        )
    return is_control, deciding


def warn_about_mixed_controls(
    name: str, column: str, labels: pd.Categorical, stratum: np.ndarray, is_control: np.ndarray
) -> None:
    """Warn if controls that are pooled differ in a treatment column as treated samples do.

    Args:
        name: The input's name.
        column: The treatment column.
        labels: Its labels.
        stratum: Each sample's replicate, context and batch, or -1 if it is not used.
        is_control: Which samples are controls.
    """
    if all(map(is_unit, labels.categories)):
        return
    code = np.where(_nothing_added(labels)[labels.codes], -1, labels.codes)
    controls = (stratum >= 0) & is_control
    kinds = pd.DataFrame({"stratum": stratum[controls], "code": code[controls]}).drop_duplicates()
    mixed = kinds[kinds["stratum"].duplicated(keep=False)]
    of_treated = np.unique(code[(stratum >= 0) & ~is_control])
    common = mixed["code"].isin(of_treated)
    shared = common & (mixed["code"] >= 0)
    # A vehicle's own concentration can equal one of the doses by chance.
    if not shared.any() or (_DOSE.search(column) and mixed["code"][common].nunique() < 2):
        return
    example = controls & (stratum == mixed["stratum"][shared].iloc[0])
    pooled: set[str] = set(label_texts(labels[example]))
    vehicle = f"name its vehicle with a further {flag('control')}"
    if "" in pooled:
        vehicle = "write the control label in its blank cells"
    warn(
        f"{name}: controls that differ in {column!r} "
        f"({listing(sorted(pooled, key=natural_order), 5)}) are pooled, though treated samples "
        f"differ in it too. For a time or a stimulus, use {flag('context', column)} in place of "
        f"{flag('treatment', column)}, so that each condition meets its own controls. For a second "
        f"drug, {vehicle}, and drop any {flag('control_column')}."
    )


def warn_about_placeholders(
    name: str, column: str, labels: pd.Categorical, treated: np.ndarray, controls: list[str]
) -> None:
    """Warn if text that stands for a missing label is about to be scored as a treatment."""
    scored = labels.categories[np.unique(labels.codes[treated & (labels.codes >= 0)])]
    doubtful = [label for label in scored if _PLACEHOLDER.fullmatch(label.strip())]
    # A control label beside a drug in another column says that this drug was left out.
    if doubtful := [label for label in doubtful if not matching(label, controls)]:
        without = flag("where", f"{column}!={doubtful[0]}")
        warn(
            f"{name}: {listing(doubtful)} in {column!r} will be scored as a treatment. If it marks "
            f"samples without a label, leave them out with {without}; if they are untreated, add "
            f"{flag('control', doubtful[0])}."
        )


def _is_time(column: str) -> bool:
    return bool(TIME_WORDS.intersection(name_words(column))) and not _DOSE.search(column)


def _nothing_added(labels: pd.Categorical) -> np.ndarray:
    """For each category, and last for a missing label: whether it is blank or a zero dose."""
    keys = map(match_key, labels.categories)
    return np.array([*(bool(_ZERO.fullmatch(k) or _PLACEHOLDER.fullmatch(k)) for k in keys), True])


def _no_such_label(samples: Samples, columns: Mapping[str, pd.Categorical], label: str) -> str:
    column, labels = next(iter(columns.items()))
    problem = f"{samples.source(column)}: the column {column!r} has no label {label!r}."
    separator = separator_of(labels.categories)
    if separator and any(matching(label, text.split(separator)) for text in labels.categories):
        return f"{problem} It occurs inside lists of perturbations. {list_advice(separator)}"
    holding = []
    for other in samples.columns():
        try:
            names = samples.labels(other, flag("control_column")).categories
        except InputError:
            continue  # Not every input has it.
        if other not in columns and len(names) <= _MOST_LABELS and matching(label, names):
            holding.append(other)
    if holding:
        problem += (
            f" It is in {listing(holding)}: use {flag('control_column', holding[0])}, or correct "
            "it."
        )
    return f"{problem} {nearest(label, labels.categories)}"
