"""Each sample's part in the design: its labels, and whether it counts."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from signwise.io.labels import as_list, matching, relabel
from signwise.io.screens.screen import ID_COLUMN
from signwise.io.text.autocorrected import AUTOCORRECTED, autocorrected_names
from signwise.runtime.messages import InputError, flag, inform, listing, nearest, warn
from signwise.scoring.design.controls import (
    find_controls,
    warn_about_mixed_controls,
    warn_about_placeholders,
)
from signwise.scoring.design.labels.lists import NO_LISTS, as_sets, parts_of, warn_about_lists
from signwise.scoring.design.numbering import join_replicates, number_units, number_wells
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions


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
    # With --multiple each there are more entries than samples, and this is each entry's sample.
    sample: np.ndarray | None = None
    # The controls that serve several replicates, if any do.
    is_baseline: np.ndarray | None = None

    def leave_out(self, samples: np.ndarray, reason: str) -> None:
        if number := int((samples & self.used[: len(samples)]).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + number
            self.used &= ~self.by_entry(samples)

    def by_entry(self, per_sample: np.ndarray) -> np.ndarray:
        return per_sample if self.sample is None else per_sample[self.sample]

    def strata(self) -> np.ndarray:
        """Each sample's replicate, context and batch as one number, or -1 if it is not used."""
        matched = [self.replicate, *self.context.values(), *self.batch.values()]
        return combine([labels.codes for labels in matched], self.used)[0]


def read_roles(samples: Samples, options: ScoreOptions, ids: np.ndarray | None) -> Roles:
    """Any `ids` stand in for the samples' own, in the numbering of replicates."""

    def columns(names: list[str], option: str) -> dict[str, pd.Categorical]:
        return {samples.find(name, option): samples.labels(name, option) for name in names}

    treatment = columns(options.treatment, flag("treatment"))
    context = columns(options.context, flag("context"))
    batch = columns([options.batch] if options.batch else [], flag("batch"))
    replicate = relabel(np.zeros(len(samples), np.int8), ["1"])
    if options.replicate:
        replicate = samples.labels(options.replicate, flag("replicate"))
    if options.replicate and options.replicate_pattern:
        if options.needs_spread and not batch and options.replicate != ID_COLUMN:
            batch = {samples.find(options.replicate, flag("replicate")): replicate}
        replicate = _cut(samples.source(options.replicate), replicate, options.replicate_pattern)
    used = _selected(samples, options)
    nobody = np.zeros_like(used)
    roles = Roles(used, nobody, nobody.copy(), treatment, context, batch, replicate, {})
    deciding = [] if options.each else _read_treatments(samples, roles, options)
    named = columns(as_list(options.unit_column), flag("unit"))
    for name, labels in {options.replicate or "": replicate, **context, **batch, **named}.items():
        may_wait = roles.is_control & (options.may_share_baseline and name not in batch)
        roles.leave_out((labels.codes < 0) & ~may_wait, f"no {name!r}")
    unit = next(iter(named.values()), None)
    if options.replicate and unit is not None:
        roles.replicate = join_replicates(replicate, unit, roles.used)
        joined = len(roles.replicate.categories) < len(replicate.categories)
        if joined and not batch and options.replicate != ID_COLUMN:
            # Each lane or plate keeps its own controls.
            roles.batch = {samples.find(options.replicate, flag("replicate")): replicate}
    others = [name for name in roles.treatment if name not in deciding]
    if deciding and others and not options.precomputed and options.reference == "controls":
        strata = roles.strata()
        for name in others:
            labels = roles.treatment[name]
            warn_about_mixed_controls(samples.source(name), name, labels, strata, roles.is_control)
    if not options.replicate:
        _number(samples, roles, unit, options, ids)
    elif not options.cells and all(map(str.isdecimal, replicate.categories)):
        inform(
            f"If {options.replicate!r} is only a running number, as of separate animals, the calls "
            f"depend on that numbering. Then put {flag('unpaired', True)} in its place."
        )
    if unit is not None and roles.replicate[roles.used].unique().size == 1:
        fix = "It takes a second unit of each condition."
        if options.replicate and not options.cells:
            fix = f"If a condition has several units, drop {flag('replicate')}."
        warn(
            f"{samples.name}: once the repeats of each {options.unit_column!r} are merged, one "
            f"replicate is left, so nothing can be checked and no gene can be called. {fix}"
        )
    return roles


def _number(
    samples: Samples,
    roles: Roles,
    unit: pd.Categorical | None,
    options: ScoreOptions,
    ids: np.ndarray | None,
) -> None:
    """Make up the replicates of wells that have no such column."""
    contexts = [labels.codes for labels in roles.context.values()]
    treatments = [labels.codes for labels in roles.treatment.values()]
    if ids is None:
        ids = np.asarray(samples.labels(ID_COLUMN, "the sample ids").astype(str))
    condition, _ = combine([*treatments, *contexts], roles.used & ~roles.is_control)
    strata = roles.strata()
    controls = np.bincount(strata[roles.used & roles.is_control])
    if options.may_share_baseline and not options.batch and controls.max(initial=0) == 1:
        strata[roles.is_control] = -1  # A lone control is the baseline of all the replicates.
    design = ids, condition, strata, roles.is_control, options
    if unit is None:
        roles.replicate = number_wells(*design)
    else:
        # Whatever their batch. A label such as 'mouse 1' may be used again in another condition.
        repeats, _ = combine([unit.codes, condition, *contexts], roles.used)
        roles.replicate = number_units(unit, repeats, *design)
    reason = f"too few controls in their batch; {flag('method', 'difference')} needs only one"
    roles.leave_out(roles.replicate.codes < 0, reason)


def _selected(samples: Samples, options: ScoreOptions) -> np.ndarray:
    used = np.ones(len(samples), bool)
    for column, values in options.filters.items():
        used &= _having(
            samples.source(column), column, samples.labels(column, flag("where")), values
        )
    for column, values in options.exclusions.items():
        used &= ~_having(
            samples.source(column), column, samples.labels(column, flag("where")), values
        )
    if not used.any():
        raise InputError(
            f"{samples.name}: no {options.unit} matches every {flag('where')}. Drop one."
        )
    return used


def _read_treatments(samples: Samples, roles: Roles, options: ScoreOptions) -> list[str]:
    """Split any lists and mark the controls. Returns the columns that told the controls."""
    columns, marking = dict(roles.treatment), None
    if options.control_column:
        marking = samples.find(options.control_column, flag("control_column"))
        columns[marking] = samples.labels(marking, flag("control_column"))
    if options.separator:
        controls = _control_guides(samples.source(*columns), columns, options)
        columns, several = as_sets(columns, options.separator, marking, controls)
        roles.treatment = {name: columns[name] for name in roles.treatment}
        if options.multiple == "drop":
            roles.leave_out(several, "several perturbations")
        # A control guide that occurs only beside other guides has gone from the labels.
        left = [c for c in controls if any(matching(c, own.categories) for own in columns.values())]
        if controls and not left:
            raise InputError(
                f"{samples.name}: no {options.unit} has only control guides. To compare each "
                f"guide's cells with all the other cells, use {flag('multiple', 'each')}."
            )
        options = replace(options, control=left)
    roles.is_control, deciding = find_controls(
        samples, {marking: columns[marking]} if marking else columns, options
    )
    for name, labels in roles.treatment.items():
        roles.leave_out((labels.codes < 0) & ~roles.is_control, f"no {name!r}")
        source = samples.source(name)
        _warn_about_spellings(source, name, labels)
        if not options.separator:
            warn_about_lists(source, name, labels[roles.used].remove_unused_categories())
        if name in deciding or name == next(iter(roles.treatment)):  # A dose may well be 'none'.
            treated = roles.used & ~roles.is_control
            warn_about_placeholders(source, name, labels, treated, options.control)
    return deciding


def _control_guides(
    name: str, columns: dict[str, pd.Categorical], options: ScoreOptions
) -> list[str]:
    """The parts of the control labels, each of which must occur in some list."""
    separator = options.separator or ""
    texts = [text for labels in columns.values() for text in labels.categories]
    if not any(separator in text for text in texts):
        warn(f"{name}: no treatment label holds the {flag('separator', separator)}. {NO_LISTS}")
    held = sorted({part for text in texts for part in parts_of(text, separator)})
    controls = [part for label in options.control for part in parts_of(label, separator)]
    for label in controls:
        if not matching(label, held):
            raise InputError(
                f"{name}: no list in {listing(columns)} holds {label!r}. If that label is in "
                f"another column, name it with {flag('control_column')}. {nearest(label, held)}"
            )
    return controls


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
    if dates := autocorrected_names(labels.categories):
        warn(f"{name}: {column!r} has {listing(dates, 5)}. {AUTOCORRECTED}")
    keys = labels.categories.str.strip(" .").str.casefold()
    if keys.has_duplicates:
        alike = labels.categories[keys.duplicated(keep=False)]
        warn(
            f"{name}: {column!r} has labels that differ only in case, spaces or a full stop, and "
            f"they are kept apart: {listing(sorted(alike, key=str.casefold))}. If they mean the "
            "same, spell them alike."
        )


def _cut(name: str, labels: pd.Categorical, pattern: str) -> pd.Categorical:
    """The pattern's first group, or its whole match, in each label."""
    matches = [re.search(pattern, label) for label in labels.categories]
    parts = [match[min(1, match.re.groups)] or None if match else None for match in matches]
    if not any(parts):
        raise InputError(
            f"{name}: {flag('replicate_pattern', pattern)} matches none of "
            f"{listing(labels.categories, 3)}. For LINCS plates, use '_(X\\d+)'."
        )
    return relabel(labels.codes, parts)
