"""Tries each column of the sheet as another cause of what the scores show."""

import numpy as np

from signwise.io.stored.scores import stored_name
from signwise.io.stored.suspects import IMPUTED, SHIFTED_BY
from signwise.io.stored.tables import StoredTable
from signwise.runtime.messages import flag, inform
from signwise.scoring.confounding.batches import warn_about_batch
from signwise.scoring.confounding.control_kinds import warn_about_kinds
from signwise.scoring.confounding.evidence import Evidence
from signwise.scoring.confounding.sheet import find_shift
from signwise.scoring.confounding.states import explained_pairs, warn_about_states
from signwise.scoring.reading.glimpses import looks_imputed

# Each column of states costs a look at the values, and several often say the same.
_MOST_STATE_COLUMNS = 3


def check_design(evidence: Evidence, result: StoredTable) -> None:
    """Warn at most once of each kind of fault, and note in `result` what `evaluate` needs."""
    job, roles, options = evidence.job, evidence.grouping.roles, evidence.job.options
    if options.cells:
        screens = job.samples.screens if job.found.fractional else []
        imputed = next((own.name for own in screens if looks_imputed(own)), None)
        result.uns[IMPUTED] = imputed is not None
        if imputed:
            inform(f"{imputed} looks imputed or smoothed. Score a {flag('layer')} of counts.")
    # Without a set of controls, no column can differ between them and the treated samples.
    if options.precomputed or options.each or options.reference != "controls":
        return
    named = {*roles.treatment, *roles.context, *roles.batch}
    adjusted = {job.samples.find(own, flag("covariate")) for own in options.covariate}
    separated = mixed = False
    shifts = []
    for column, labels in evidence.columns():
        mixed = mixed or warn_about_kinds(evidence, column, labels)
        if column in named:
            continue
        separated = separated or warn_about_batch(evidence, column, labels)
        may_shift = options.cells and column not in adjusted
        if may_shift and (shift := find_shift(labels, evidence.compared)):
            shifts.append((column, labels, shift))
    shifts.sort(key=lambda own: -np.abs(own[2].treated - own[2].controls).sum())
    explained = {
        column: explained_pairs(evidence, labels, shift)
        for column, labels, shift in shifts[:_MOST_STATE_COLUMNS]
    }
    best = max(explained, key=lambda own: sum(map(len, explained[own].values())), default="")
    if pairs := explained.get(best):
        warn_about_states(evidence, best, pairs)
        marks = result.layers[SHIFTED_BY + stored_name(best)] = np.zeros(result.X.shape, np.int8)
        for condition, genes in pairs.items():
            marks[np.ix_(evidence.condition == condition, genes)] = 1
