"""Turns part of the controls into sham treatments, which then are controls no longer."""

import numpy as np
import pandas as pd

from signwise.io.labels import made_unique, relabel
from signwise.io.screens.screen import ID_COLUMN
from signwise.runtime.messages import InputError, counted, flag
from signwise.scoring.design.roles import Roles, combine
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions


def add_shams(samples: Samples, roles: Roles, options: ScoreOptions) -> None:
    """A sham is named in the first treatment column, and is missing in the others."""
    choose = _by_label if options.sham_column else _at_random
    sham, names = choose(samples, roles, options)
    roles.is_sham = sham >= 0
    roles.is_control = roles.is_control & ~roles.is_sham
    for i, (column, labels) in enumerate(roles.treatment.items()):
        real = list(labels.categories)
        added = made_unique((f"sham:{name}" for name in names), reserved=real)
        codes = np.where(roles.is_sham, len(real) + sham if i == 0 else -1, labels.codes)
        roles.treatment[column] = relabel(codes, [*real, *added])


def lottery(labels: pd.Categorical, seed: int) -> np.ndarray:
    """A random number for each category, which depends on its text and not on its position."""
    key = f"{seed % 10**16:016d}"
    return pd.util.hash_array(labels.categories.to_numpy(object), hash_key=key)


def _by_label(
    samples: Samples, roles: Roles, options: ScoreOptions
) -> tuple[np.ndarray, list[str]]:
    labels = samples.labels(options.sham_column or "", flag("sham_column"))
    controls = roles.used & roles.is_control & (labels.codes >= 0)
    present = np.unique(labels.codes[controls])
    number = options.sham or max(1, len(present) // 3)
    if number > len(present) // 2:
        raise InputError(
            f"{samples.source(options.sham_column or '')}: the controls have "
            f"{counted(len(present), 'label')} in {options.sham_column!r}, too few for "
            f"{counted(number, 'sham')}, since half must stay controls. Lower {flag('sham')}, or "
            f"drop {flag('sham_column')} to split the controls at random."
        )
    chosen = present[np.argsort(lottery(labels, options.seed)[present])[:number]]
    sham_of_label = np.full(len(labels.categories) + 1, -1)
    sham_of_label[chosen] = np.arange(number)
    return np.where(controls, sham_of_label[labels.codes], -1), list(labels.categories[chosen])


def _at_random(
    samples: Samples, roles: Roles, options: ScoreOptions
) -> tuple[np.ndarray, list[str]]:
    """Each sham is as large as a typical treatment, as far as half of the controls allow."""
    number = options.sham or 0
    matched = [roles.replicate, *roles.context.values(), *roles.batch.values()]
    stratum, strata = combine([labels.codes for labels in matched], roles.used)
    treatments = [labels.codes for labels in roles.treatment.values()]
    group, example = combine([stratum, *treatments], roles.used & ~roles.is_control)
    sizes = pd.Series(np.bincount(group[group >= 0])).groupby(stratum[example]).median()
    typical = sizes.reindex(range(len(strata)), fill_value=0).to_numpy(np.int64)
    ids = samples.labels(ID_COLUMN, flag("sham"))
    controls = np.flatnonzero(roles.used & roles.is_control)
    controls = controls[np.argsort(lottery(ids, options.seed)[ids.codes[controls]], kind="stable")]
    own = stratum[controls]
    size = np.minimum(typical, np.bincount(own, minlength=len(strata)) // (2 * number))
    position = pd.Series(own).groupby(own).cumcount().to_numpy()
    sham = np.full(len(samples), -1)
    sham[controls] = np.where(position < number * size[own], position % number, -1)
    pooled = [roles.replicate, *roles.context.values()]
    row, _ = combine([sham, *(labels.codes for labels in pooled)], sham >= 0)
    if np.bincount(row[row >= 0]).max(initial=0) < options.least_samples:
        raise InputError(
            f"{samples.name} has too few controls for {counted(number, 'sham')}, since half must "
            f"stay controls. Lower {flag('sham')}."
        )
    return sham, [str(i + 1) for i in range(number)]
