"""How alike the replicates are, and whether one is a copy of another."""

from itertools import combinations

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.checks.repeats import LEAST_SCORES, check_repeats, shared_rows
from signwise.calling.summary.entries import Finding
from signwise.io.stored.scores import Scores
from signwise.runtime.matrices import dense
from signwise.runtime.messages import counted, flag

# All of these were chosen by judgement.
# About this many scores are compared in all, for speed.
_COMPARED_VALUES = 4_000_000
# Up to this many replicates, every two are compared. Beyond it, each has this many partners of
# either kind: the most alike, and others for contrast.
_ALL_PAIRS_UP_TO, _PARTNERS = 16, 4
# It takes this many shared scores to tell a copy of one condition.
_LEAST_GENES = 20
# Only so many such copies are compared with all the other conditions, for speed.
_MOST_SUSPECTS = 30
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
    """How alike the z of two replicates are, without the shams.

    A large screen is compared on some genes, and each of many replicates with some others.
    """
    genes = _some_genes(scores)
    some = dense(scores.data.X[:, genes])
    if "support" in scores.data.layers:
        rare = dense(scores.data.layers["support"][:, genes]) < _LEAST_COMPARED_SUPPORT
        some = np.where(rare, np.float32(np.nan), some)
    pairs, rows = _pairs(scores, some), []
    for (first, second), shared in zip(pairs, shared_rows(scores, pairs), strict=True):
        a, b = some[shared]
        both = np.isfinite(a * b) & (a * b != 0)
        if not both.any():
            continue
        a, b = np.where(both, a, 0), np.where(both, b, 0)
        size, same = (np.abs(a) + np.abs(b))[both], (a * b > 0)[both]
        mismatched = a * np.roll(b, len(b) // 2, axis=0) if len(b) > 1 else np.zeros(0)
        by_chance = (mismatched[mismatched != 0] > 0).mean() if mismatched.any() else 0.5
        difference = _median(np.abs(a - b)[both])
        count = both.sum(axis=1, keepdims=True)
        # One huge score is enough for a high correlation, so a copy must also repeat the signs.
        same_signs = (a * b > 0).sum(axis=1) >= _COPY_AGREEMENT * count[:, 0]
        comparable = count[:, 0] >= _LEAST_GENES
        a, b = (both * (x - x.sum(axis=1, keepdims=True) / np.maximum(count, 1)) for x in (a, b))
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
        suspects = np.flatnonzero((correlation > _COPY_CORRELATION) & same_signs & comparable)
        suspects = suspects[np.argsort(-correlation[suspects])]
        rows.append(
            {
                "first": first,
                "second": second,
                "median_correlation": _median(correlation[~np.isnan(correlation)]),
                "same_sign": float(same.mean()),
                "same_sign_weak": float(same[size <= _median(size)].mean()),
                "same_sign_mismatched": float(by_chance),
                "median_difference": difference,
                "compared": len(same),
                "identical_conditions": _copies_among(suspects, some, shared),
            }
        )
    return pd.DataFrame(rows)


def _some_genes(scores: Scores) -> slice:
    replicates = len(scores.replicates)
    pairs = replicates * (min(replicates, _ALL_PAIRS_UP_TO) - 1) // 2
    wanted = max(100, _COMPARED_VALUES // (len(scores.conditions) * (pairs + 1)))
    return slice(None, None, -(-len(scores.var) // wanted))


def _pairs(scores: Scores, some: np.ndarray) -> list[tuple[str, str]]:
    """The replicates to compare. One matrix product for each condition finds any copies."""
    names = scores.replicates
    if len(names) <= _ALL_PAIRS_UP_TO:
        return list(combinations(names, 2))
    total, count, best = np.zeros((3, len(names), len(names)), np.float32)
    for rows in scores.row_grid(names).T[~scores.is_sham]:
        held = np.flatnonzero(rows >= 0)
        # Roots, so that one huge score does not decide.
        z = np.nan_to_num(np.cbrt(some[rows[held]]))
        z /= np.linalg.norm(z, axis=1, keepdims=True) + 1e-30
        place, alike = np.ix_(held, held), z @ z.T
        total[place] += alike
        count[place] += 1
        best[place] = np.maximum(best[place], alike)
    np.fill_diagonal(count, 0)
    chosen: set[tuple[int, int]] = set()
    for i in np.flatnonzero(count.any(axis=1)).tolist():
        others = np.flatnonzero(count[i])
        ranked = others[np.argsort(-total[i, others] / count[i, others], kind="stable")]
        spaced = ranked[np.linspace(0, len(ranked) - 1, _PARTNERS + 1).astype(int)]
        partners = *ranked[:_PARTNERS], *spaced, others[best[i, others].argmax()]
        chosen.update((min(i, j), max(i, j)) for j in map(int, partners))
    return [(names[i], names[j]) for i, j in sorted(chosen)]


def _copies_among(suspects: np.ndarray, some: np.ndarray, shared: np.ndarray) -> int:
    """Dead wells and ratings of 0 repeat too, but then other conditions are nearly as close."""
    unique = []
    for suspect in suspects[:_MOST_SUSPECTS]:
        gaps = pd.DataFrame(np.abs(some[shared[1]] - some[shared[0, suspect]]))
        apart = gaps.dropna(how="all").median(axis=1)
        unique.append((apart <= 2 * apart[suspect]).sum() == 1)
    return len(suspects) if all(unique) else int(sum(unique))


def check_independence(scores: Scores, agreement: pd.DataFrame) -> list[Finding]:
    """Whether the replicates err independently, given their `replicate_agreement`."""
    copies = check_copies(agreement)
    if copies["status"] == "warning":  # A copy is also a repeat, and one warning is enough.
        return [copies]
    return [copies, check_repeats(scores, agreement, _some_genes(scores))]


def check_copies(agreement: pd.DataFrame) -> Finding:
    for pair in agreement.itertuples():
        alike = pair.same_sign_weak > _COPY_AGREEMENT and pair.median_difference < _COPY_DIFFERENCE
        # Ratings of 0 share a sign in any two conditions, so a copy must agree far beyond that.
        alike = alike and pair.same_sign >= (1 + pair.same_sign_mismatched) / 2
        if alike and pair.compared >= LEAST_SCORES:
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
            f"loaded twice, and leave any copy out with zscore's {flag('where')}.",
        )
    if agreement.empty or agreement["compared"].max() < LEAST_SCORES:
        text = f"No two replicates share the {LEAST_SCORES} scores that it takes to tell a copy."
        return finding("Copied replicates", "not run", text)
    return finding("Copied replicates", "passed", "No two replicates look like copies.")


def _median(values: np.ndarray) -> float:
    """NaN if there are none. Many plates make thousands of pairs, and `np.median` starts slowly."""
    if not len(values):
        return np.nan
    ordered = np.sort(values)
    return float((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)
