"""Calls in single cells that something other than a change inside those cells explains."""

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.summary.entries import Finding
from signwise.calling.suspicion import leak_sources, why_no_leak_check
from signwise.io.stored.scores import Scores
from signwise.io.stored.suspects import IMPUTED
from signwise.runtime.messages import counted, flag, listing, step

# Both were chosen by judgement: the calls of a condition that must be suspect, and their share.
_FEWEST_CALLS, _LEAST_SHARE = 3, 0.1


def check_imputation(scores: Scores) -> Finding:
    """Imputed cells borrow from each other, across treatments and replicates."""
    check, imputed = "Imputed values", scores.data.uns.get(IMPUTED)
    if imputed is None:
        text = f"These scores do not record it. Run {step('zscore')} again to have it checked."
        return finding(check, "not run", text)
    if not imputed:
        return finding(check, "passed", "The cells' values show no sign of imputation.")
    text = (
        "The cells' values look imputed or smoothed. Such cells share their noise, also between "
        f"replicates, so most calls may be wrong. Run {step('zscore')} on the counts, which "
        f"{flag('layer')} can choose."
    )
    return finding(check, "warning", text)


def check_ambient_rna(scores: Scores, calls: pd.DataFrame) -> Finding:
    """RNA from one kind of cell reaches every droplet of its lane, and brings its changes along."""
    check = "Ambient RNA"
    if why := why_no_leak_check(scores):
        return finding(check, "not run", why)
    row, gene = (calls[name].cat.codes.to_numpy() for name in ("condition_id", "gene"))
    leaked = leak_sources(scores, row, gene) >= 0
    total = np.bincount(row, minlength=len(scores.conditions))
    suspect = np.bincount(row[leaked], minlength=len(total))
    heavy = np.flatnonzero(suspect >= np.maximum(_FEWEST_CALLS, _LEAST_SHARE * total))
    if not len(heavy):
        text = "No condition owes many of its calls to RNA from another context."
        return finding(check, "passed", text)
    names = scores.conditions.index[heavy[np.argsort(-suspect[heavy], kind="stable")]]
    text = (
        f"{counted(int(leaked.sum()), 'call')}, mostly in {listing(names, 5)}, are on genes that "
        "are far higher in another context, and change as RNA that leaks from there would. If the "
        "contexts shared a lane, set aside the calls that the column 'flag' marks, or remove the "
        "ambient RNA before scoring."
    )
    return finding(check, "warning", text)
