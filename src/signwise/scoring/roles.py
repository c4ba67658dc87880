"""Each sample's part in the design: its labels, and whether it counts."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing, nearest
from signwise.io.labels import matching, natural_order, relabel
from signwise.scoring.options import ID_COLUMN, ScoreOptions
from signwise.scoring.samples import Samples

logger = logging.getLogger(__name__)


@dataclass
class Roles:
    used: np.ndarray
    is_control: np.ndarray
    is_sham: np.ndarray
    treatment: dict[str, pd.Categorical]
    context: dict[str, pd.Categorical]
    batch: dict[str, pd.Categorical]
    replicate: pd.Categorical
    # Samples left out, by reason, for one warning at the end.
    left_out: dict[str, int]

    def leave_out(self, samples: np.ndarray, reason: str) -> None:
        if number := int((samples & self.used).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + number
            self.used &= ~samples


def read_roles(samples: Samples, options: ScoreOptions) -> Roles:
    def columns(names: list[str], option: str) -> dict[str, pd.Categorical]:
        return {samples.find(name, option): samples.labels(name, option) for name in names}

    treatment = columns(options.treatment, "--treatment")
    context = columns(options.context, "--context")
    batch = columns([options.batch] if options.batch else [], "--batch")
    replicate = relabel(np.zeros(len(samples), np.int8), ["1"])
    if options.replicate:
        replicate = samples.labels(options.replicate, "--replicate")
    if options.replicate and options.replicate_pattern:
        if options.method == "robust" and not batch and options.replicate != ID_COLUMN:
            batch = {samples.find(options.replicate, "--replicate"): replicate}
        replicate = _cut(samples.name, replicate, options.replicate_pattern)
    column = options.control_column or options.treatment[0]
    marks = samples.labels(column, "--control-column") if options.control else replicate
    is_control = _having(samples.name, column, marks, options.control)
    used = np.ones(len(samples), bool)
    for column, values in options.filters.items():
        used &= _having(samples.name, column, samples.labels(column, "--where"), values)
    if not used.any():
        raise InputError(f"{samples.name}: no {options.unit} matches every --where. Drop one.")
    roles = Roles(used, is_control, np.zeros_like(used), treatment, context, batch, replicate, {})
    for name, labels in treatment.items():
        roles.leave_out((labels.codes < 0) & ~is_control, f"no {name!r}")
        _warn_about_spellings(samples.name, name, labels)
    for name, labels in {options.replicate or "": replicate, **context, **batch}.items():
        roles.leave_out(labels.codes < 0, f"no {name!r}")
    if not options.replicate:
        roles.replicate = _number_wells(samples, roles)
    return roles


def combine(columns: list[np.ndarray], used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations of codes among the used samples, -1 elsewhere.

    Also returns one sample of each combination.
    """
    where = np.flatnonzero(used)
    codes = np.zeros(len(where), np.int64)
    for column in columns:
        codes *= int(column.max(initial=0)) + 2
        codes += column[where]
        codes = pd.factorize(codes)[0]
    numbers = np.full(len(used), -1, np.int32)
    numbers[where] = codes
    example = np.zeros(int(codes.max(initial=-1)) + 1, np.int64)
    example[codes] = where
    return numbers, example


def _having(name: str, column: str, labels: pd.Categorical, wanted: list[str]) -> np.ndarray:
    chosen = np.zeros(len(labels.categories) + 1, bool)
    for label in wanted:
        if not (found := matching(label, labels.categories)):
            raise InputError(
                f"{name}: the column {column!r} has no label {label!r}. "
                + nearest(label, labels.categories)
            )
        chosen[found] = True
    return chosen[labels.codes]


def _warn_about_spellings(name: str, column: str, labels: pd.Categorical) -> None:
    keys = labels.categories.str.strip(" .").str.casefold()
    if keys.has_duplicates:
        alike = labels.categories[keys.duplicated(keep=False)]
        logger.warning(
            f"{name}: {column!r} has labels that differ only in case, spaces or a full stop, and "
            f"they are kept apart: {listing(sorted(alike, key=str.casefold))}."
        )


def _cut(name: str, labels: pd.Categorical, pattern: str) -> pd.Categorical:
    """The pattern's first group, or its whole match, in each label."""
    matches = [re.search(pattern, label) for label in labels.categories]
    parts = [match[min(1, match.re.groups)] or None if match else None for match in matches]
    if not any(parts):
        raise InputError(
            f"{name}: --replicate-pattern {pattern!r} matches none of "
            f"{listing(labels.categories, 3)}. For LINCS plates, use '_(X\\d+)'."
        )
    return relabel(labels.codes, parts)


def _number_wells(samples: Samples, roles: Roles) -> pd.Categorical:
    """Deal each condition's wells, in order of their ids, into as many replicates as is usual."""
    treated = [np.where(roles.is_control, -1, labels.codes) for labels in roles.treatment.values()]
    plates = [np.where(roles.is_control, labels.codes, -1) for labels in roles.batch.values()]
    contexts = [labels.codes for labels in roles.context.values()]
    condition, _ = combine([*treated, *plates, *contexts], roles.used)
    ids = samples.labels(ID_COLUMN, "the sample ids").astype(str)
    order = sorted(range(len(ids)), key=lambda i: natural_order(ids[i]))
    position = np.empty(len(ids), np.int64)
    position[order] = pd.Series(order).groupby(condition[order]).cumcount()
    sizes = np.bincount(condition[roles.used & ~roles.is_control])
    replicates = int(np.ceil(np.median(sizes[sizes > 0]))) if sizes.any() else 1
    logger.warning(
        f"Without --replicate, each condition's wells are numbered as "
        f"{counted(replicates, 'replicate')}, in order of their ids. They may share a plate, so "
        "an error of that plate would look reproducible."
    )
    return relabel(position % replicates, [str(i + 1) for i in range(replicates)])
