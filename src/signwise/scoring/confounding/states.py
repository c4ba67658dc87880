"""Changes that follow from a shift of cells between states, with none inside a state."""

import numpy as np
import pandas as pd

from signwise.runtime.messages import counted, flag, listing, warn
from signwise.scoring.confounding.evidence import Evidence
from signwise.scoring.confounding.sheet import StateShift
from signwise.scoring.design.roles import combine

# All of these were chosen by judgement.
# A gene has changed at this z over the replicates. It may still be called at the lower one.
_CLEAR_Z, _LEAST_Z = 4, 1.5
# A shift explains a change if it predicts this share of it.
_EXPLAINED = 0.5
# It must explain so many of a condition's changed genes, and this share of them.
_FEWEST_GENES, _LEAST_SHARE = 3, 0.15
# The most means of states x genes that are held.
_MOST_VALUES = 2**21


def explained_pairs(
    evidence: Evidence, labels: pd.Categorical, shift: StateShift
) -> dict[int, np.ndarray]:
    """For each condition, the genes whose change the controls' own states predict."""
    compared, states = evidence.compared, len(labels.categories)
    samples, roles = len(labels), evidence.grouping.roles
    contexts = [own.codes[:samples] for own in roles.context.values()]
    context, _ = combine(contexts, compared.stratum >= 0)
    of_condition = np.zeros(compared.condition.max() + 1, int)
    treated = compared.condition >= 0
    of_condition[compared.condition[treated]] = context[treated]
    wanted = pd.Index(of_condition[shift.conditions]).unique()
    wanted = wanted[: max(1, _MOST_VALUES // (states * len(evidence.genes.names)))]
    place = wanted.get_indexer(context)
    cells = compared.is_control & (place >= 0) & (labels.codes >= 0)
    group = np.where(cells, place * states + labels.codes, -1)
    means, size = evidence.means(group, len(wanted) * states)
    found = {}
    for i, condition in enumerate(shift.conditions.tolist()):
        if (context_of := of_condition[condition]) not in wanted:
            continue
        first = wanted.get_loc(context_of) * states
        seen = np.flatnonzero(size[first : first + states])
        rows = evidence.condition == condition
        with np.errstate(invalid="ignore", divide="ignore"):
            ours, theirs = (
                share[i, seen] @ means[first + seen] / share[i, seen].sum()
                for share in (shift.treated, shift.controls)
            )
            predicted = np.log2(ours / theirs) if evidence.job.options.counts else ours - theirs
            explained = predicted / evidence.effect[rows].mean(axis=0) > _EXPLAINED
        z = np.abs(np.nansum(evidence.z[rows], axis=0)) / np.sqrt(rows.sum())
        clear = z > _CLEAR_Z
        if explained[clear].sum() >= max(_FEWEST_GENES, _LEAST_SHARE * clear.sum()):
            found[condition] = np.flatnonzero(explained & (z > _LEAST_Z))
    return found


def warn_about_states(evidence: Evidence, column: str, pairs: dict[int, np.ndarray]) -> None:
    option = "context" if evidence.job.options.batch else "batch"
    genes = len(set().union(*pairs.values()))
    names = listing(evidence.names(np.array(list(pairs))), 5)
    warn(
        f"{evidence.job.samples.source(column)}: the cells of {names} are spread over "
        f"the labels of {column!r} unlike their controls, and that shift alone explains the change "
        f"of {counted(genes, 'gene')}. Calls on those are true of the population, and need not be "
        f"true of any kind of cell in it. To compare cells inside each label, add "
        f"{flag(option, column)}."
    )
