"""One baseline for several replicates, as the day-0 sample or the plasmid of a pooled screen is.

Each replicate gets its own copy, so no treated sample reaches another replicate's scores. The
baseline's error is in all of them, which `evaluate` allows for.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from signwise.io.screens.screen import ID_COLUMN
from signwise.runtime.messages import counted, listing, step, warn
from signwise.scoring.design.roles import Roles, combine
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions


def share_baselines(samples: Samples, roles: Roles, options: ScoreOptions) -> Roles:
    """The roles once strata without controls have their baseline. `samples` gains the copies."""
    if not options.may_share_baseline:
        return roles
    served = _served(roles)
    is_baseline = np.zeros(len(samples), bool)
    for own in served.values():
        is_baseline[own] = True
    for name, labels in {options.replicate or "": roles.replicate, **roles.context}.items():
        roles.leave_out((labels.codes < 0) & ~is_baseline, f"no {name!r}")
    if not served:
        return roles
    ids = samples.labels(ID_COLUMN, "the sample ids")[is_baseline]
    warn(
        f"{counted(roles.replicate[list(served)].unique().size, 'replicate')} without controls of "
        f"their own are compared with the baseline {listing(ids, 3)}. Its error repeats in all of "
        f"them, so {step('evaluate')} will call only what also exceeds that error. It cannot tell "
        "the treatment from anything else that sets the baseline apart, such as the day or plate."
    )
    stratum = roles.strata()
    stays = ~is_baseline | np.isin(stratum, stratum[roles.used & ~roles.is_control])
    # For each sample and copy: whose treatment it has, whose stratum, and whether it counts.
    source, place, used = [np.arange(len(samples))], [np.arange(len(samples))], [roles.used & stays]
    files = samples.files()
    for example, own in served.items():
        source.append(copied := samples.repeat(np.unique(files[own]).tolist()))
        place.append(np.full(len(copied), example))
        used.append(np.isin(copied, own))
    at, into = np.concatenate(source), np.concatenate(place)

    def taken(columns: dict[str, pd.Categorical], rows: np.ndarray) -> dict[str, pd.Categorical]:
        return {name: labels[rows] for name, labels in columns.items()}

    return replace(
        roles,
        used=np.concatenate(used),
        is_control=roles.is_control[at],
        is_sham=roles.is_sham[at],
        treatment=taken(roles.treatment, at),
        context=taken(roles.context, into),
        batch=taken(roles.batch, into),
        replicate=roles.replicate[into],
        is_baseline=is_baseline[at],
    )


def _served(roles: Roles) -> dict[int, np.ndarray]:
    """One treated sample of each stratum that is to have a baseline, and the samples of that.

    Those are the controls of its context and batch, if they lie in no replicate that has treated
    samples, or if there is only one. Where some replicates do have their own, a lack is a fault.
    """
    controls, treated = roles.used & roles.is_control, roles.used & ~roles.is_control
    # A plasmid has no cell line, and serves them all.
    contexts = [own for own in roles.context.values() if (own.codes[controls] >= 0).any()]
    setting, _ = combine([own.codes for own in (*contexts, *roles.batch.values())], roles.used)
    stratum = roles.strata()
    is_paired = controls & np.isin(stratum, stratum[treated])
    lacking = np.flatnonzero(treated & ~np.isin(stratum, stratum[controls]))
    served = {}
    for example in lacking[np.unique(stratum[lacking], return_index=True)[1]].tolist():
        own = np.flatnonzero(controls & (setting == setting[example]))
        if len(own) == 1 or (len(own) and not is_paired[own].any()):
            served[example] = own
    return served
