"""Kinds of control that are pooled, though they differ from each other."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from signwise.runtime.messages import counted, flag, listing, warn
from signwise.scoring.confounding.evidence import Evidence
from signwise.scoring.confounding.sheet import control_kinds

# All of these were chosen by judgement.
_SAMPLED_STRATA, _SAMPLED_CONDITIONS = 12, 100
# So many genes must differ, at this level after Bonferroni's correction.
_FEWEST_GENES, _LEVEL = 2, 0.01
# Under this many reads in a group, a logarithm is too coarse to be tested.
_LEAST_COUNT = 10


def warn_about_kinds(evidence: Evidence, column: str, labels: pd.Categorical) -> bool:
    """Warn if a column sorts the controls into kinds that differ. True if it warned."""
    compared, options = evidence.compared, evidence.job.options
    kinds = control_kinds(column, labels, compared)
    if not kinds:
        return False
    kind = np.select(
        [compared.is_control & labels.isin(own) for own in kinds], range(len(kinds)), -1
    )
    mixed = pd.Series(kind[kind >= 0]).groupby(compared.stratum[kind >= 0]).nunique()
    strata = mixed.index[mixed > 1][:_SAMPLED_STRATA]
    place = strata.get_indexer(compared.stratum)
    group = np.where((kind >= 0) & (place >= 0), kind * len(strata) + place, -1)
    level, size = evidence.means(group, len(kinds) * len(strata))
    with np.errstate(invalid="ignore", divide="ignore"):
        if options.counts:
            reads = np.median(evidence.grouping.library_sizes[group >= 0]) * size[:, None]
            level = np.log2(level + _LEAST_COUNT / reads[size > 0].min())
        elif options.log:
            level = np.log2(np.where(level > 0, level, np.nan))
    levels, sizes = level.reshape(len(kinds), len(strata), -1), size.reshape(len(kinds), -1)
    for other in range(1, len(kinds)):
        both = (sizes[0] > 0) & (sizes[other] > 0)
        change = pd.DataFrame(levels[0, both] - levels[other, both])
        if options.counts or options.centre:
            change = change.sub(change.median(axis=1), axis=0)
        differing = _differing(evidence, change, 1 / sizes[0, both] + 1 / sizes[other, both])
        if len(differing) < _FEWEST_GENES:
            continue
        # The treated samples lie, from the pooled controls, towards the kind that they resemble.
        rows = np.flatnonzero(evidence.condition >= 0)
        typical = pd.DataFrame(
            evidence.z[np.ix_(rows[:: len(rows) // 200 + 1], differing)]
        ).median()
        lean = (typical * np.sign(change.mean().to_numpy()[differing])).sum()
        near, far = (kinds[0], kinds[other]) if lean > 0 else (kinds[other], kinds[0])
        warn(
            f"{evidence.job.samples.source(column)}: the controls with {listing(near, 3)} and "
            f"those with {listing(far, 3)} in {column!r} are pooled, but differ in "
            f"{counted(len(differing), 'gene')}, which would be called in treatments that do "
            "nothing. Keep the kind that was handled like the treated samples. Those are closer to "
            f"the first, so add {evidence.leaving_out(column, far)}. If each kind serves its own "
            f"treatments, name a column that pairs them with {flag('batch')}."
        )
        return True
    return False


def _differing(evidence: Evidence, change: pd.DataFrame, spread: np.ndarray) -> np.ndarray:
    """The genes whose `change` (strata x genes) is beyond chance, and large enough to be called.

    `spread` is each stratum's variance, in units of one sample's. That unit comes from the treated
    replicates, since the difference in question inflates the controls' own spread.
    """
    rows, condition = evidence.grouping.design.rows, evidence.condition
    row_spread = (1 / rows["n_treated"] + 1 / rows["n_control"]).to_numpy()
    squares, freedom = np.zeros((2, change.shape[1]))
    for own in range(0, condition.max() + 1, condition.max() // _SAMPLED_CONDITIONS + 1):
        effect = pd.DataFrame(evidence.effect[condition == own])
        degrees = np.maximum(effect.count().to_numpy() - 1, 0)
        squares += degrees * effect.var().fillna(0).to_numpy() / row_spread[condition == own].mean()
        freedom += degrees
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.where(squares > 0, squares / freedom, np.nan)
        # One failed well shows as a disagreement between the strata.
        noise = np.maximum(variance * spread.mean(), change.var()) / change.count()
        mean = change.mean()
        # Student's t, as the square of a normal score.
        score = (freedom - 0.5) * np.log1p(mean**2 / noise / freedom)
        least = NormalDist().inv_cdf(1 - _LEVEL / 2 / change.shape[1]) ** 2
        return np.flatnonzero((score > least) & (mean**2 > variance * np.median(row_spread)))
