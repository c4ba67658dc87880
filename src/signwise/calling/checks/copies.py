"""How alike the replicates are, and whether one is a copy of another."""

from itertools import combinations

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.matrices import dense
from signwise.calling.summary import Finding
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import counted

# All of these were chosen by judgement.
# About this many scores are compared in all, for speed.
_COMPARED_VALUES = 4_000_000
# It takes this many shared scores to tell a copy of one condition, and of a whole replicate.
_LEAST_GENES, _LEAST_SCORES = 20, 100
# Independent noise leaves the weaker half of the scores near 50% agreement in sign.
_COPY_AGREEMENT = 0.9
# But where every gene responds they all agree. The median difference of two independent z-scores is
# then still 0.95, and a copy's is near 0.
_COPY_DIFFERENCE = 0.6
_COPY_CORRELATION = 0.995
# Where fewer cells detect a gene, its z has the same sign in any two replicates. This is the
# default of --min-support.
_LEAST_COMPARED_SUPPORT = 3


def replicate_agreement(scores: Scores) -> pd.DataFrame:
    """For each two replicates, how alike their z are. A large screen is compared on some genes."""
    pairs = list(combinations(scores.replicates, 2))
    wanted = max(100, _COMPARED_VALUES // (len(scores.conditions) * (len(pairs) + 1)))
    step = -(-len(scores.var) // wanted)
    some = dense(scores.data.X[:, ::step])
    if "support" in scores.data.layers:
        rare = dense(scores.data.layers["support"][:, ::step]) < _LEAST_COMPARED_SUPPORT
        some = np.where(rare, np.float32(np.nan), some)
    places = {replicate: scores.rows(replicate) for replicate in scores.replicates}
    held = {replicate: np.flatnonzero(own >= 0) for replicate, own in places.items()}
    rows = []
    for first, second in pairs:
        shared = held[first][places[second][held[first]] >= 0]
        if not len(shared):
            continue
        a, b = some[places[first][shared]], some[places[second][shared]]
        both = np.isfinite(a * b) & (a * b != 0)
        if not both.any():
            continue
        a, b = np.where(both, a, 0), np.where(both, b, 0)
        size, same = (np.abs(a) + np.abs(b))[both], (a * b > 0)[both]
        difference = _median(np.abs(a - b)[both])
        count = both.sum(axis=1, keepdims=True)
        # One huge score is enough for a high correlation, so a copy must also repeat the signs.
        same_signs = (a * b > 0).sum(axis=1) >= _COPY_AGREEMENT * count[:, 0]
        comparable = count[:, 0] >= _LEAST_GENES
        a, b = (both * (x - x.sum(axis=1, keepdims=True) / np.maximum(count, 1)) for x in (a, b))
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
        rows.append(
            {
                "first": first,
                "second": second,
                "median_correlation": _median(correlation[~np.isnan(correlation)]),
                "same_sign": float(same.mean()),
                "same_sign_weak": float(same[size <= _median(size)].mean()),
                "median_difference": difference,
                "compared": len(same),
                "identical_conditions": int(
                    ((correlation > _COPY_CORRELATION) & same_signs & comparable).sum()
                ),
            }
        )
    return pd.DataFrame(rows)


def check_independence(scores: Scores, agreement: pd.DataFrame) -> list[Finding]:
    """Whether the replicates err independently, given their `replicate_agreement`."""
    return [check_copies(agreement)]


def check_copies(agreement: pd.DataFrame) -> Finding:
    for pair in agreement.itertuples():
        alike = pair.same_sign_weak > _COPY_AGREEMENT and pair.median_difference < _COPY_DIFFERENCE
        if alike and pair.compared >= _LEAST_SCORES:
            evidence = (
                f"even their weaker scores agree in sign {pair.same_sign_weak:.0%} of the time"
            )
        elif pair.identical_conditions:
            evidence = (
                f"{counted(pair.identical_conditions, 'condition')} with near-identical scores"
            )
        else:
            continue
        return finding(
            "Copied replicates",
            "warning",
            f"Replicates {pair.first!r} and {pair.second!r} look like copies of each other: "
            f"{evidence}. A copy confirms any sign, right or wrong. Check that no sample was "
            "loaded twice.",
        )
    if agreement.empty or agreement["compared"].max() < _LEAST_SCORES:
        text = f"No two replicates share the {_LEAST_SCORES} scores that it takes to tell a copy."
        return finding("Copied replicates", "not run", text)
    return finding("Copied replicates", "passed", "No two replicates look like copies.")


def _median(values: np.ndarray) -> float:
    """NaN if there are none. Many plates make thousands of pairs, and `np.median` starts slowly."""
    if not len(values):
        return np.nan
    ordered = np.sort(values)
    return float((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)
