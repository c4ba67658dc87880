"""Shams: controls that are scored as if they were treatments.

Controls that keep an identity between replicates, such as a place or a guide, all become shams and
stay controls: each is compared with the others. `--sham N` sets N of them aside instead.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from signwise.io.labels import made_unique, natural_order, relabel
from signwise.io.screens.screen import ID_COLUMN
from signwise.io.wells import well_name
from signwise.runtime.messages import InputError, counted, flag
from signwise.scoring.design.places import Places
from signwise.scoring.design.roles import Roles, combine
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions

# More shams than this cost time, and say little more about the error.
_MOST_SHAMS = 200


def set_shams_aside(samples: Samples, roles: Roles, options: ScoreOptions) -> None:
    """Turn part of the controls into shams, which then are controls no longer."""
    choose = _by_label if options.sham_column else _at_random
    _name_shams(roles, *choose(samples, roles, options))


def control_identities(
    samples: Samples, roles: Roles, places: Places | None, options: ScoreOptions
) -> pd.Categorical | None:
    """Each sample's guide or place, if an option names one and the controls are known."""
    if options.sham_column:
        return samples.labels(options.sham_column, flag("sham_column"))
    if not (places and options.control):
        return None
    layout = _layouts(roles, places)
    spot, example = combine([layout, places.row, places.column], roles.used)
    names = [
        well_name(places.row[i], places.column[i]) + f"/{layout[i] + 1}" * bool(layout.max())
        for i in example
    ]
    return relabel(spot, names)


def with_sham_entries(roles: Roles, identity: pd.Categorical, options: ScoreOptions) -> Roles:
    """The roles of the samples, and then of each control once more, as part of its sham."""
    controls, stratum = roles.used & roles.is_control, roles.strata()
    group, _ = combine([identity.codes, stratum], controls & (identity.codes >= 0))
    others = np.bincount(stratum + 1, controls)[stratum + 1] - np.bincount(group + 1)[group + 1]
    usable = (group >= 0) & (others >= max(options.least_samples, options.least_reference - 1))
    contexts = [labels.codes for labels in roles.context.values()]
    sham, example = combine([identity.codes, *contexts], usable)
    row, of_row = combine([sham, roles.replicate.codes], usable)
    scored = of_row[np.bincount(row[usable]) >= options.least_samples]
    # A job of one replicate keeps them all, since the others may be merged in later.
    least = min(2, len(np.unique(roles.replicate.codes[roles.used])))
    recurring = np.flatnonzero(np.bincount(sham[scored], minlength=len(example)) >= least)
    ticket = lottery(identity, options.seed)[identity.codes[example[recurring]]]
    kept = ticket <= np.sort(ticket)[:_MOST_SHAMS].max(initial=0)
    again = np.flatnonzero(np.isin(sham, recurring[kept]))
    sample = np.append(np.arange(len(sham)), again)
    longer = replace(
        roles,
        used=roles.used[sample],
        is_control=roles.is_control[sample],
        treatment={name: own[sample] for name, own in roles.treatment.items()},
        context={name: own[sample] for name, own in roles.context.items()},
        batch={name: own[sample] for name, own in roles.batch.items()},
        replicate=roles.replicate[sample],
        sample=sample,
    )
    named = identity[again].remove_unused_categories()
    _name_shams(longer, np.append(np.full(len(sham), -1), named.codes), list(named.categories))
    return longer


def _name_shams(roles: Roles, sham: np.ndarray, names: list[str]) -> None:
    """A sham is named in the first treatment column, and is missing in the others."""
    roles.is_sham = sham >= 0
    roles.is_control = roles.is_control & ~roles.is_sham
    for i, (column, labels) in enumerate(roles.treatment.items()):
        real = list(labels.categories)
        added = made_unique((f"sham:{name}" for name in names), reserved=real)
        codes = np.where(roles.is_sham, len(real) + sham if i == 0 else -1, labels.codes)
        roles.treatment[column] = relabel(codes, [*real, *added])


def _layouts(roles: Roles, places: Places) -> np.ndarray:
    """For each sample, a number that its plate shares with those that hold the same treatments.

    Where the treatments were dealt out afresh, the plates of the replicates are paired in order.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    treated, n_plates = roles.used & ~roles.is_control, len(places.plate_names)
    columns = [labels.codes for labels in (roles.treatment | roles.context).values()]
    condition = combine(columns, treated)[0]
    held = combine([places.plate, condition], treated)[1]
    shape = n_plates, condition.max(initial=0) + 1
    holds = csr_array((np.ones(len(held)), (places.plate[held], condition[held])), shape)
    shared, size = (holds @ holds.T).tocoo(), holds.sum(axis=1)
    shared.data = shared.data > np.maximum(size[shared.row], size[shared.col]) / 2
    shared.eliminate_zeros()
    plates = pd.DataFrame({"layout": connected_components(shared, directed=False)[1]}, dtype=int)
    for name, labels in {"": roles.replicate, **roles.context}.items():
        plates.loc[places.plate[roles.used], f"in {name}"] = labels.codes[roles.used]
    plates = plates.iloc[
        sorted(range(n_plates), key=lambda i: natural_order(places.plate_names[i]))
    ]
    alone = plates.groupby("layout")["in "].transform("nunique") == 1
    plates.loc[alone, "layout"] = -1 - plates[alone].groupby(list(plates)[1:]).cumcount()
    in_context = plates.groupby([np.zeros(n_plates), *list(plates)[2:]])["layout"]
    number = in_context.transform(lambda own: pd.factorize(own)[0]).sort_index()
    return np.append(number.to_numpy(np.int64), 0)[places.plate]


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
