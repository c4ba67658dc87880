"""Replicates for wells that have no replicate column, and for technical repeats."""

from collections import Counter

import numpy as np
import pandas as pd

from signwise.io.labels import label_texts, natural_order, relabel
from signwise.runtime.messages import counted, flag, inform, listing, warn
from signwise.scoring.options import ScoreOptions


def join_replicates(
    replicate: pd.Categorical, unit: pd.Categorical, used: np.ndarray
) -> pd.Categorical:
    """Replicates that share a unit, directly or through others, become one, such as 'L1+L2'."""
    names = replicate.categories
    part = _linked(replicate.codes[used], unit.codes[used], len(names))
    labels = (
        pd.Series(names)
        .groupby(part)
        .transform(lambda own: "+".join(sorted(own, key=natural_order)))
    )
    if joined := sorted(set(labels[labels.duplicated()]), key=natural_order):
        inform(f"Replicates that share a {flag('unit')} were merged: {listing(joined)}.")
    return relabel(replicate.codes, list(labels))


def _linked(label: np.ndarray, unit: np.ndarray, labels: int) -> np.ndarray:
    """Given each sample's label and unit: a number for each label, equal where units link them."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    size = labels + int(unit.max(initial=0)) + 1
    graph = csr_array((np.ones(len(unit)), (label, labels + unit.astype(int))), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:labels])


def number_units(
    unit: pd.Categorical,
    repeats: np.ndarray,
    ids: np.ndarray,
    condition: np.ndarray,
    batch: np.ndarray,
    is_control: np.ndarray,
    options: ScoreOptions,
) -> pd.Categorical:
    """As `number_wells`, but the wells with one number in `repeats` follow the first of them."""
    used = batch >= 0
    # Batches that share a unit, as lanes do, are dealt as one.
    batch = np.append(_linked(batch[used], repeats[used], batch.max() + 1), -1)[batch]
    names = ids if options.unpaired else label_texts(unit) + " " + ids.astype(object)
    order = np.array(sorted(range(len(ids)), key=lambda i: natural_order(names[i])))
    _, first, own = np.unique(repeats[order], return_index=True, return_inverse=True)
    first = order[first]
    numbers = number_wells(names[first], condition[first], batch[first], is_control[first], options)
    return numbers[own[np.argsort(order)]]


def number_wells(
    ids: np.ndarray,
    condition: np.ndarray,
    batch: np.ndarray,
    is_control: np.ndarray,
    options: ScoreOptions,
) -> pd.Categorical:
    """Deal each condition's wells, in order of their ids, into as many replicates as is usual.

    A batch's controls are dealt among the replicates that it holds. A well that must be left out
    gets no label.

    Args:
        ids: The wells' ids, or their `fingerprints`.
        condition: Each treated well's condition, or -1.
        batch: Each well's batch and context, or -1 if it is not used.
        is_control: Which wells are controls.
        options: They say how many controls a replicate needs.
    """
    order = np.array(sorted(range(len(ids)), key=lambda i: natural_order(ids[i])))
    sizes = np.bincount(condition[condition >= 0])
    replicates = int(np.ceil(np.median(sizes))) if len(sizes) else 1
    dealt_within = np.where(is_control, len(sizes) + batch, condition)
    dealt_within[batch < 0] = -1
    number = np.empty(len(ids), np.int64)
    number[order] = pd.Series(order).groupby(dealt_within[order]).cumcount() % replicates
    dealt_out = "units" if options.unit_column else "wells"
    if not options.unpaired:
        warn(
            f"Without {flag('replicate')}, each condition's {dealt_out} are numbered as "
            f"{counted(replicates, 'replicate')}, in order of their ids. They may share a plate, "
            "so an error of that plate would look reproducible. If nothing pairs them, as with "
            f"separate animals, add {flag('unpaired', True)}."
        )
    # Without batches, a method that needs several controls refuses too few, and keeps replicates.
    matched = options.takes_one_control or (options.needs_spread and options.batch)
    if matched and options.reference == "controls":
        used = order[batch[order] >= 0]
        batches = [used[own] for own in pd.Series(used).groupby(batch[used]).indices.values()]
        batches.sort(key=lambda wells: natural_order(ids[wells[0]]))
        dealt = number.copy()
        served = _match_controls(number, batches, condition, is_control, options)
        # A row that could be scored as first dealt must not change, so no well may join it.
        row = condition.astype(np.int64) * replicates + number
        number[(condition >= 0) & ~served & np.isin(row, row[served])] = -1
        if moved := int(((condition >= 0) & (number >= 0) & (number != dealt)).sum()):
            _warn_about_moves(moved, options)
    return relabel(number, [str(i + 1) for i in range(replicates)])


def _match_controls(
    number: np.ndarray,
    batches: list[np.ndarray],
    condition: np.ndarray,
    is_control: np.ndarray,
    options: ScoreOptions,
) -> np.ndarray:
    """Renumber in place. Marks the treated wells that keep the controls first dealt to them."""
    least, short = options.least_reference, []
    settled, as_dealt = condition >= 0, np.zeros(len(number), bool)
    for wells in batches:
        controls, treated = wells[is_control[wells]], wells[~is_control[wells]]
        held = np.unique(number[treated])
        served = []
        if options.needs_spread:
            # A replicate that was dealt enough keeps them, so that no other batch changes its z.
            served = [r for r in held if (number[controls] == r).sum() >= least]
            as_dealt[treated] = np.isin(number[treated], served)
            held, controls = (
                np.setdiff1d(held, served),
                controls[~np.isin(number[controls], served)],
            )
        room = len(controls) // least
        if not (room and len(held)):
            continue
        if room >= len(held) or served:
            number[controls] = np.resize(held[:room], len(controls))
        else:
            short.append((controls, treated, room))
            settled[treated] = False
    taken = Counter(zip(condition[settled].tolist(), number[settled].tolist(), strict=True))
    for controls, treated, room in short:
        kept = _least_taken(int(number.max()) + 1, condition[treated], number[treated], taken)[
            :room
        ]
        number[controls] = np.resize(sorted(kept), len(controls))
        for well in sorted(treated.tolist(), key=lambda well: number[well] not in kept):
            own = int(condition[well])
            if number[well] not in kept:
                number[well] = min(kept, key=lambda r: taken[own, r])
            taken[own, int(number[well])] += 1
    return as_dealt


def _least_taken(
    replicates: int, conditions: np.ndarray, numbers: np.ndarray, taken: Counter[tuple[int, int]]
) -> list[int]:
    """First the replicates that these conditions still lack, then those that most wells have."""
    own, wells = conditions.tolist(), np.bincount(numbers, minlength=replicates)
    return sorted(range(replicates), key=lambda r: (sum(taken[c, r] for c in own), -wells[r]))


def _warn_about_moves(moved: int, options: ScoreOptions) -> None:
    advice = (
        f" {flag('method', 'difference')} needs only one control." if options.needs_spread else ""
    )
    warn(
        "Some batches have too few controls for all their replicates, and no control may serve "
        f"two. So {counted(moved, 'treated well')} joined a replicate that has controls, where "
        f"the wells of one condition are averaged.{advice}"
    )
