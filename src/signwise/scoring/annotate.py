"""The `obs` table of a scores file."""

from collections.abc import Container, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.scores import CONTROL_SET_COLUMN, SHAM_COLUMN, row_names, stored_name
from signwise.io.stored.unscored import Unscored
from signwise.runtime.messages import InputError
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.design.roles import Roles, combine
from signwise.scoring.design.samples import Samples


def annotate(
    samples: Samples, roles: Roles, design: Design, depth: np.ndarray | None, skipped: Sequence[str]
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The table; its columns that describe a row and not its condition; and the input's columns
    that it lacks because they vary inside a condition."""
    example = design.rows["example"].to_numpy()
    table = design.rows.drop(columns="example")
    for column in ("condition_id", "replicate_id"):
        table[column] = as_labels(table[column])
    table[CONTROL_SET_COLUMN] = _control_sets(design)
    if depth is not None:
        table["depth_log2"], table["depth_z"] = _depth_shift(design, roles.by_entry(depth))
    is_sham = roles.is_sham[example]
    if is_sham.any():
        table[SHAM_COLUMN] = is_sham
    for column, labels in {**roles.treatment, **roles.context}.items():
        table[stored_name(column)] = _typed(samples, column, as_labels(labels[example]))

    unit, unit_of_row = _described_units(samples, roles, design, table)
    varying = []
    for column in samples.columns():
        if stored_name(column) in table or column in (*skipped, *roles.batch):
            continue
        try:
            texts = samples.constant_within(column, unit, unit.max(initial=unit_of_row.max()) + 1)
            if texts is None:
                varying.append(column)
            elif any(texts):
                labels = as_labels(np.array(texts, object)[unit_of_row])
                table[stored_name(column)] = _typed(samples, column, labels)
        except InputError:
            continue  # An unreadable column that nobody asked for is no reason to stop.

    per_row = []
    for column, labels in roles.batch.items():
        if len(design.row) - design.strata == len(table):
            per_row.append(stored_name(column))
            table[per_row[-1]] = as_labels(labels[example]).remove_unused_categories()
        elif stored_name(column) not in table:
            varying.append(column)
    return table.set_axis(row_names(table)), per_row, varying


def describe_unscored(samples: Samples, grouping: Grouping, kept: Container[str]) -> list[Unscored]:
    """The conditions that were left out, with their labels in the `kept` columns of the table.

    A column that varies inside one of them is blank there.
    """
    if not (found := grouping.unscored()):
        return found
    roles = grouping.roles
    keys = {stored_name(name): own for name, own in (roles.treatment | roles.context).items()}
    treated = roles.by_entry(grouping.labelled) & ~roles.is_control & ~roles.is_sham
    condition, example = combine([own.codes for own in keys.values()], treated)
    named = zip(*(label_texts(own[example]) for own in keys.values()), strict=True)
    number = {labels: i for i, labels in enumerate(named)}
    lost = [number[tuple(own.labels[name] for name in keys)] for own in found]
    for column in samples.columns():
        if (name := stored_name(column)) in kept and name not in keys:
            with suppress(InputError):  # One of the inputs lacks it.
                labels = samples.labels(column, "")
                codes = roles.by_entry(labels.codes)
                varies = np.isin(lost, condition[treated & (codes != codes[example][condition])])
                texts = np.array([*labels.categories, ""], object)[codes[example[lost]]]
                for own, text in zip(found, np.where(varies, "", texts), strict=True):
                    own.labels[name] = text
    return found


def _described_units(
    samples: Samples, roles: Roles, design: Design, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """What a column must be constant inside to be kept: for each sample (or -1), and each row."""
    example = design.rows["example"].to_numpy()
    # A cell with several guides says nothing about any one of them.
    if roles.sample is not None and roles.is_control[: len(samples)].all():
        context, _ = combine([labels.codes for labels in roles.context.values()], design.group >= 0)
        return context, context[example]
    row = np.append(design.row, -1)[design.group]
    condition = table["condition_id"].cat.codes.to_numpy(np.int32)
    return np.append(np.where(roles.is_sham[example], -1, condition), -1)[row], condition


def _control_sets(design: Design) -> pd.Categorical:
    """Name each row's controls by their stratum, or their strata if it pools several batches."""
    of_row, sets = design.control_sets()
    names = [name.replace("+", "\\+") for name in design.stratum_names]
    return as_labels(np.array([" + ".join(names[i] for i in own) for own in sets], object)[of_row])


def _typed(samples: Samples, column: str, labels: pd.Categorical) -> pd.Categorical | np.ndarray:
    labels = labels.remove_unused_categories()
    if samples.holds_numbers(column):
        try:
            return pd.to_numeric(pd.Series(labels).astype(object)).to_numpy()
        except ValueError:
            pass  # A sham's name stands among the numbers.
    return labels


def _depth_shift(design: Design, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean log2 depth less that of its controls, and that shift's z-score.

    Where there are no controls, the whole stratum stands in for them.
    """
    known = (design.group >= 0) & (depth > 0)
    group, logs = design.group[known], np.log2(depth[known])
    stratum = design.stratum[group]
    in_reference = (group < design.strata) | (design.size[stratum] == 0)

    def mean(codes: np.ndarray, values: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        count = np.bincount(codes, minlength=length)
        return np.bincount(codes, values, length) / count, count

    with np.errstate(invalid="ignore", divide="ignore"):
        centre, references = mean(stratum[in_reference], logs[in_reference], design.strata)
        shift = logs - centre[stratum]
        variance, _ = mean(stratum[in_reference], shift[in_reference] ** 2, design.strata)
        variance *= references / (references - 1)
        treated = group >= design.strata
        row, own = design.row[group[treated]], stratum[treated]
        row_shift, count = mean(row, shift[treated], len(design.rows))
        noise = variance[own] * (1 + design.size[group[treated]] / references[own])
        z = row_shift * count / np.sqrt(np.bincount(row, noise, len(count)))
    return row_shift.astype(np.float32), np.nan_to_num(z.astype(np.float32))
