"""Groups of samples and the controls that each is compared with.

A stratum is one replicate, context and batch: controls are matched inside it. A group is the
controls, or one condition, in one stratum. A row of the scores pools a condition's groups over
the batches of one replicate.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from signwise.io.labels import condition_id, label_texts, natural_order
from signwise.runtime.messages import InputError, counted, flag, listing, step, warn
from signwise.scoring.design.roles import Roles, combine
from signwise.scoring.options import FOR_WELLS, ScoreOptions

# Conditions with fewer samples than this are probably bulk wells; with more, probably cells.
_TOO_FEW = f"So few cells give a noisy score. To keep them all the same, lower {flag('min_cells')}."
_FEWEST_CELLS, _MOST_WELLS = 5, 50


@dataclass
class Design:
    """Groups 0 to `strata` - 1 are the controls. The others follow by row, then stratum."""

    group: np.ndarray  # of each sample, or -1
    size: np.ndarray  # of each group
    stratum: np.ndarray  # of each group
    row: np.ndarray  # of each group, or -1 for controls
    strata: int
    rows: pd.DataFrame  # condition_id, replicate_id, n_treated, n_control, and an example sample
    pool: np.ndarray  # of each stratum: its replicate and context, whatever the batch
    stratum_names: list[str]

    def row_starts(self) -> np.ndarray:
        """Where each row starts among the treated groups, and where the last ends."""
        return np.searchsorted(self.row[self.strata :], np.arange(len(self.rows) + 1))

    def control_sets(self) -> tuple[np.ndarray, list[tuple[int, ...]]]:
        """Each row's control set, and each set's strata: several if its rows pool batches."""
        strata, starts = self.stratum[self.strata :].tolist(), self.row_starts().tolist()
        sets: dict[tuple[int, ...], int] = {}
        of_row = [sets.setdefault(tuple(strata[a:b]), len(sets)) for a, b in pairwise(starts)]
        return np.array(of_row), list(sets)

    def numbers_in(self, earlier: "Design") -> np.ndarray:
        """Each group's number in an `earlier` design, which had these samples and maybe more."""
        used = self.group >= 0
        numbers = np.zeros(len(self.size), np.int32)
        numbers[self.group[used]] = earlier.group[used]
        return numbers


def build_design(name: str, roles: Roles, options: ScoreOptions) -> tuple[Design, list[str]]:
    """Group the used samples, leaving out what cannot be scored. Also returns the warnings."""
    _refuse_sample_ids(name, roles, options)
    matched = {"replicate": roles.replicate, **roles.context, **roles.batch}
    stratum, stratum_example = _sorted_combinations(list(matched.values()), roles.used)
    treated, is_control = roles.used & ~roles.is_control, roles.used & roles.is_control
    if not treated.any():
        combine_them = (
            f", or use {flag('multiple', 'combine')}" if options.multiple == "drop" else ""
        )
        raise InputError(
            f"{name} has no treated {options.unit}s left{_reasons(roles)}. Check "
            f"{flag('treatment')}, {flag('control')} and {flag('where')}{combine_them}."
        )
    warnings: list[str] = []
    if options.pseudobulk:
        unit, enough = _sums(name, roles, stratum, options, warnings)
        treated, is_control = treated & enough, is_control & enough
    strata = len(stratum_example)
    if not options.precomputed:
        in_reference = is_control if options.reference == "controls" else is_control | treated
        reference = stratum[in_reference]
        if options.pseudobulk:  # The cells of one sum count as one sample.
            reference = reference[np.unique(unit[in_reference], return_index=True)[1]]
        lacking = np.bincount(reference, minlength=strata) < options.least_reference
        lacking &= np.bincount(stratum[treated], minlength=strata) > 0
        if lacking.any():
            treated &= ~lacking[stratum]
            places = _places(matched, stratum_example[lacking])
            warnings.append(_without_reference(name, places, treated.any(), options))

    conditions = [*roles.treatment.values(), *roles.context.values()]
    row, row_example = combine([c.codes for c in (roles.replicate, *conditions)], treated)
    rows = _describe_rows(roles, row_example)
    group, group_example = combine([row, stratum], treated)
    group_row, group_stratum = row[group_example], stratum[group_example]
    controls = np.bincount(stratum[is_control], minlength=strata)
    rows["n_treated"] = np.bincount(row[treated])
    rows["n_control"] = np.bincount(group_row, controls[group_stratum]).astype(np.int64)
    if options.each:  # The "controls" are all the cells, a guide's own among them.
        rows["n_control"] -= rows["n_treated"]
    small = rows["n_treated"] < options.least_samples
    if options.cells and options.reference == "controls":
        small |= rows["n_control"] < options.min_cells
    if small.any():
        warnings.append(_too_small(name, rows, small.to_numpy(), options))
    warnings += _doubt_about_method(name, rows, options)
    rows = rows.loc[sorted(rows.index[~small], key=_row_order(rows).__getitem__)]

    new_row = np.full(len(small), -1)
    new_row[rows.index] = np.arange(len(rows))
    order = np.lexsort((group_stratum, new_row[group_row]))
    order = order[new_row[group_row[order]] >= 0]
    new_group = np.full(len(group_example) + 1, -1, np.int32)
    new_group[order] = strata + np.arange(len(order))
    group = np.where(is_control, stratum, new_group[group])
    pooled = [c.codes[stratum_example] for c in (roles.replicate, *roles.context.values())]
    design = Design(
        group=group,
        size=np.bincount(group[group >= 0], minlength=strata + len(order)),
        stratum=np.concatenate([np.arange(strata), group_stratum[order]]).astype(np.int32),
        row=np.concatenate([np.full(strata, -1), new_row[group_row[order]]]).astype(np.int32),
        strata=strata,
        rows=rows.reset_index(drop=True),
        pool=combine(pooled, np.ones(strata, bool))[0],
        stratum_names=_joined_labels(list(matched.values()), stratum_example),
    )
    return design, warnings


def warn_about_left_out(roles: Roles, options: ScoreOptions) -> None:
    if total := sum(roles.left_out.values()):
        warn(f"Left out {counted(total, options.unit)}{_reasons(roles)}.")


def _reasons(roles: Roles) -> str:
    reasons = [f"{number:,} with {reason}" for reason, number in roles.left_out.items()]
    return f" ({', '.join(reasons)})" if reasons else ""


def _refuse_sample_ids(name: str, roles: Roles, options: ScoreOptions) -> None:
    """Catch a barcode given as a design column, before it multiplies the genes."""
    for column, labels in {**roles.treatment, **roles.context}.items():
        distinct = len(labels.categories)
        if options.cells and distinct > 100 and distinct > 0.9 * len(labels):
            raise InputError(
                f"{name}: {column!r} has {distinct:,} labels for {len(labels):,} cells, so it "
                f"names cells, not treatments. {step('info')} lists the columns that could serve. "
                f"If it lists each cell's guides, use {flag('separator')} with "
                f"{flag('multiple', 'each')}. {FOR_WELLS}"
            )


def _sorted_combinations(
    columns: list[pd.Categorical], used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Batches are pooled in order of their labels, so the order of the input never shows."""
    codes, example = combine([labels.codes for labels in columns], used)
    keys = list(zip(*(map(natural_order, labels[example]) for labels in columns), strict=True))
    order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
    return np.append(np.argsort(order), -1).astype(np.int32)[codes], example[order]


def _joined_labels(columns: list[pd.Categorical], samples: np.ndarray) -> list[str]:
    texts = [label_texts(labels[samples]) for labels in columns]
    return [condition_id(labels) for labels in zip(*texts, strict=True)]


def _describe_rows(roles: Roles, example: np.ndarray) -> pd.DataFrame:
    columns = [*roles.treatment.values(), *roles.context.values()]
    return pd.DataFrame(
        {
            "condition_id": _joined_labels(columns, example),
            "replicate_id": np.asarray(roles.replicate[example], object),
            "example": example,
        }
    )


def _row_order(rows: pd.DataFrame) -> list[tuple[object, object]]:
    pairs = zip(rows["replicate_id"], rows["condition_id"], strict=True)
    return [(natural_order(replicate), natural_order(name)) for replicate, name in pairs]


def _sums(
    name: str, roles: Roles, stratum: np.ndarray, options: ScoreOptions, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's pseudobulk, and whether that has enough cells. Adds to `warnings`."""
    labels = [np.where(roles.is_control, -1, own.codes) for own in roles.treatment.values()]
    unit, example = combine([stratum, roles.is_control.astype(np.int8), *labels], roles.used)
    size = np.bincount(unit[roles.used])
    small, treated = size < options.min_cells, ~roles.is_control[example]
    if small[treated].all():
        no_batch = f", or drop {flag('batch')}" * bool(roles.batch)
        raise InputError(
            f"{name}: no condition has {options.min_cells} cells to sum (the most are "
            f"{size[treated].max():,}). Lower {flag('min_cells')}{no_batch}. If the samples are "
            f"bulk wells, drop {flag('pseudobulk', True)}."
        )
    if small.any():
        matched = [roles.replicate, *roles.context.values(), *roles.batch.values()]
        whose = _joined_labels(list(roles.treatment.values()), example[small])
        places = zip(whose, treated[small], _joined_labels(matched, example[small]), strict=True)
        names = sorted(f"{own if kind else 'controls'} in {place}" for own, kind, place in places)
        warnings.append(
            f"Left out {counted(len(names), 'pseudobulk')} of fewer than {options.min_cells} "
            f"cells: {listing(names, 5)}. {_TOO_FEW}"
        )
    return unit, roles.used & ~small[unit]


def _places(matched: dict[str, pd.Categorical], samples: np.ndarray) -> str:
    places = [
        ", ".join(f"{column} {labels[sample]!r}" for column, labels in matched.items())
        for sample in samples[:8]
    ]
    return "; ".join(places) + (f"; and {len(samples) - 8:,} more" if len(samples) > 8 else "")


def _without_reference(name: str, places: str, some_remain: bool, options: ScoreOptions) -> str:
    """The warning for strata that lack a reference. Raises if nothing else can be scored."""
    lack, advice = f"no control {options.unit}s", ""
    if options.pseudobulk:
        lack = f"fewer than {options.min_cells} control cells ({flag('min_cells')})"
    if options.reference == "plate":
        lack = f"fewer than {options.least_reference} samples to take a median of"
        advice = (
            f" With one control or more, use {flag('method', 'difference')} and name it with "
            f"{flag('control')}."
        )
        if options.control:
            advice = (
                f" With one control or more, use {flag('method', 'difference')} "
                f"{flag('reference', 'controls')}."
            )
    elif options.needs_spread:
        lack = f"fewer than {options.least_reference} control wells for a median and MAD"
        advice = f" {flag('method', 'difference')} needs only one."
    if some_remain:
        return f"Left out the treated {options.unit}s that have {lack}: {places}.{advice}"
    if options.multiple in ("drop", "combine"):
        advice += f" If few cells have only control guides, use {flag('multiple', 'each')}."
    raise InputError(
        f"{name} has {lack} in {places}.{advice} Controls are matched inside each "
        f"{flag('replicate')}, {flag('context')} and {flag('batch')}, so check that each of those "
        "holds controls."
    )


def _too_small(name: str, rows: pd.DataFrame, small: np.ndarray, options: ScoreOptions) -> str:
    if small.all():
        problem = (
            f"{name}: no condition has {options.min_cells} treated and {options.min_cells} control "
            f"cells in a replicate (the most are {rows['n_treated'].max():,} and "
            f"{rows['n_control'].max():,})."
        )
        advice = [
            f"Lower {flag('min_cells')}, or check {flag('treatment')} and {flag('replicate')}.",
            FOR_WELLS,
        ]
        if rows["n_treated"].median() < _FEWEST_CELLS:
            advice = [
                FOR_WELLS,
                f"If they are single cells: lower {flag('min_cells')}, or check "
                f"{flag('treatment')}.",
            ]
        raise InputError(" ".join([problem, *advice]))
    names = sorted(rows["condition_id"][small] + " in " + rows["replicate_id"][small])
    return (
        f"Left out {counted(len(names), 'group')} with fewer than {options.min_cells} treated or "
        f"control cells: {listing(names, 5)}. {_TOO_FEW}"
    )


def _doubt_about_method(name: str, rows: pd.DataFrame, options: ScoreOptions) -> list[str]:
    typical = int(rows["n_treated"].median())
    found = f"{name} has {counted(typical, 'sample')} for a typical condition in a replicate"
    if options.ranked and typical < _FEWEST_CELLS:
        return [f"{found}, too few for the rank test of single cells. {FOR_WELLS}"]
    if options.takes_one_control and not options.pseudobulk and typical > _MOST_WELLS:
        return [
            f"{found}, and each was scored as a well. For single cells, add "
            f"{flag('pseudobulk', True)}."
        ]
    return []
