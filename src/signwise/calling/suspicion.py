"""Why a call in single cells is suspect. That is said beside the call, and never changes it."""

import numpy as np
import pandas as pd

from signwise.calling.inputs.samples import sample_unit
from signwise.io.stored.scores import FOLD_CHANGE, LEVEL, Scores
from signwise.io.stored.suspects import SHIFTED_BY
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, name_words
from signwise.runtime.messages import flag

# Cells that differ in such a context were never in one lane.
_APART = TIME_WORDS | DOSE_WORDS | {"platform", "stim", "stimulation", "tissue", "organ", "sex"}
# All of these were chosen by judgement. Ratios are in log2.
# The leak is the ratio of a context's level to its source's in the genes that it most lacks: this
# one from the lowest. A gene within the margin of that may be all leak, up to the largest ratio.
_FLOOR_RANK, _MARGIN, _LARGEST_LEAK = 4, 1.5, np.log2(0.2)
# A leak explains a change if it predicts this share of it.
_EXPLAINED = 0.5


def flags(scores: Scores, row: np.ndarray, gene: np.ndarray) -> pd.Categorical:
    """For calls at these positions among the conditions and genes: the reason, or else ""."""
    codes, texts = np.zeros(len(row), np.int32), [""]
    if not why_no_leak_check(scores):
        source = leak_sources(scores, row, gene)
        sources, codes[source >= 0] = np.unique(source[source >= 0], return_inverse=True)
        codes += source >= 0
        texts += [f"may be ambient RNA from {own}" for own in scores.conditions.index[sources]]
    for name in (own for own in scores.data.layers if own and own.startswith(SHIFTED_BY)):
        for at in (scores.rows(replicate)[row] for replicate in scores.replicates):
            codes[(at >= 0) & (scores.data.layers[name][at, gene] == 1)] = len(texts)
        texts.append(f"explained by a shift of cells in {name.removeprefix(SHIFTED_BY)}")
    return pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object))


def why_no_leak_check(scores: Scores) -> str | None:
    if scores.contrast:
        return "Evaluate the conditions' own scores to have it checked."
    if sample_unit(scores) != "cells" or not {FOLD_CHANGE, LEVEL} <= set(scores.data.layers):
        return "This needs the counts of single cells."
    if not _lanes(scores).duplicated().any():
        return f"This needs several kinds of cell, scored together with {flag('context')}."
    return None


def leak_sources(scores: Scores, row: np.ndarray, gene: np.ndarray) -> np.ndarray:
    """For each call, the condition whose leaked RNA would explain it, or -1."""
    lane, source = _lanes(scores).to_numpy(), np.full(len(row), -1)
    rows = scores.row_grid(scores.replicates)
    stored = [scores.data.layers[name] for name in (LEVEL, FOLD_CHANGE)]
    for own, calls in pd.Series(row).groupby(lane[row]).indices.items():
        members = np.flatnonzero(lane == own)
        if len(members) < 2:
            continue
        level, effect = (
            np.stack([layer[at[at >= 0]].mean(axis=0) for at in rows.T[members]])
            for layer in stored
        )
        found = _leaks(level, effect)[np.searchsorted(members, row[calls]), gene[calls]]
        source[calls] = np.append(members, -1)[found]
    return source


def _lanes(scores: Scores) -> pd.Series:
    """A number for each condition, the same for those whose cells may have been in one lane."""
    apart = [own for own in scores.context_columns if _APART.intersection(name_words(own))]
    table = scores.conditions
    keys = [table[own].astype(str) for own in (*scores.treatment_columns, *apart) if own in table]
    return table.groupby(keys or np.arange(len(table))).ngroup()


def _leaks(level: np.ndarray, effect: np.ndarray) -> np.ndarray:
    """Contexts x genes, from the same in log2: the context that explains each change, or -1."""
    # A change must be all leak on its higher side, be that the treated cells or the controls.
    sides = np.stack([level, level - effect])
    peak = np.nan_to_num(sides.max(axis=0), nan=-np.inf)
    top, highest = peak.argmax(axis=0), peak.max(axis=0)
    found, plentiful = np.full(level.shape, -1), highest >= np.median(highest)
    for source in np.unique(top):
        genes = np.flatnonzero(top == source)
        if plentiful[genes].sum() <= _FLOOR_RANK:
            continue
        ratio = sides[:, :, genes] - sides[:, source, None][:, :, genes]
        floor = np.sort(ratio[:, :, plentiful[genes]], axis=2)[:, :, _FLOOR_RANK, None]
        low = ratio <= np.minimum(floor + _MARGIN, _LARGEST_LEAK)
        for context in np.flatnonzero(low.all(axis=0).any(axis=1)):
            change, passed_on = effect[context, genes], effect[source, genes]
            # A treatment that bursts cells raises the leak of all these genes alike.
            more = np.median((change - passed_on)[low[:, context].any(axis=0)])
            explained = (passed_on + more) * change > _EXPLAINED * change**2
            higher_side = np.where(change > 0, *low[:, context])
            found[context, genes[explained & higher_side]] = source
    return found
