"""`--covariate` for the rank test: cells meet only the controls that are like them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from signwise.runtime.messages import InputError, counted, flag, listing, warn
from signwise.scoring.design.covariates import refuse_confounded
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design

# A covariate of numbers is cut into as many bins as leave this many controls in each.
_CONTROLS_PER_BIN, _MOST_BINS = 10, 30
_CHECKED_CELLS = 50_000


def matched_design(grouping: Grouping) -> tuple[Design, np.ndarray]:
    """The design with each stratum split by the covariates, and each part's stratum."""
    design = grouping.design
    if not grouping.covariates:
        return design, np.arange(design.strata)
    cells = np.flatnonzero(design.group[: len(grouping.depth)] >= 0)
    stratum = part = design.stratum[design.group[cells]].astype(np.int64)
    numeric = [own.values[cells] for own in grouping.covariates if own.is_numeric]
    for own in grouping.covariates:
        part = part if own.is_numeric else _split(part, own.values[cells])
    controls = np.bincount(part, design.group[cells] < design.strata)[part]
    bins = (controls / _CONTROLS_PER_BIN) ** (1 / max(len(numeric), 1))
    bins, labelled = np.clip(bins, 2, _MOST_BINS).astype(int), part
    for values in numeric:
        ranks = pd.Series(values).groupby(labelled).rank().to_numpy() - 0.5
        part = _split(part, (ranks / np.bincount(labelled)[labelled] * bins).astype(int))
    whole = np.empty(part.max() + 1, np.int64)
    whole[part] = stratum
    part_of_cell = np.zeros(len(grouping.depth), np.int64)
    part_of_cell[cells] = part
    entries = np.flatnonzero(design.group >= 0)
    keys = (design.row[design.group[entries]] + np.int64(1)) * len(whole)
    keys += grouping.roles.by_entry(part_of_cell)[entries]
    kept = np.union1d(np.arange(len(whole)), keys)
    group = np.full(len(design.group), -1, np.int32)
    group[entries] = np.searchsorted(kept, keys)
    row, own_part = np.divmod(kept, len(whole))
    finer = replace(
        design,
        group=group,
        size=np.bincount(group[entries], minlength=len(kept)),
        stratum=own_part.astype(np.int32),
        row=(row - 1).astype(np.int32),
        strata=len(whole),
        pool=design.pool[whole],
        stratum_names=[design.stratum_names[i] for i in whole],
    )
    return finer, whole


def _split(part: np.ndarray, label: np.ndarray) -> np.ndarray:
    return np.unique(part * (int(label.max()) + 1) + label, return_inverse=True)[1]


def check_matching(grouping: Grouping, matched: Design) -> None:
    """Refuse covariates that stand for the treatment, and name the conditions that lose cells."""
    design, names = grouping.design, listing(own.name for own in grouping.covariates)
    cells = np.flatnonzero(design.group[: len(grouping.depth)] >= 0)
    cells = cells[:: len(cells) // _CHECKED_CELLS + 1]
    unit = np.full(len(grouping.depth), -1)
    unit[cells] = np.arange(len(cells))
    refuse_confounded(
        grouping.name,
        {own.name: own.columns(unit) for own in grouping.covariates},
        design.stratum[design.group[cells]],
        grouping.conditions()[cells],
    )
    size, row = matched.size[matched.strata :], matched.row[matched.strata :]
    controls = matched.size[matched.stratum[matched.strata :]] - size * grouping.options.each
    alone = np.bincount(row, size * (controls == 0))
    if alone.sum() > size.sum() / 2:
        raise InputError(
            f"{grouping.name}: most treated cells have no control that is like them in {names}, "
            f"which is therefore confounded with the treatment. Drop a {flag('covariate')}."
        )
    if len(lost := design.rows["condition_id"][alone > np.bincount(row, size) / 2].unique()):
        warn(
            f"{grouping.name}: in {counted(len(lost), 'condition')} ({listing(lost, 5)}), most "
            f"cells of a replicate have no control that is like them in {names}, and were compared "
            f"with none. To score those cells, drop a {flag('covariate')}."
        )
