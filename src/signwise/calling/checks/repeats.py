"""Whether replicates are technical repeats: lanes of a library, or spots of an animal.

Such repeats share the noise of their culture or animal, which then passes for an effect. Each test
compares how much two replicates differ with another measure of the noise.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.samples import counts_reads, sample_unit
from signwise.calling.summary.entries import Finding
from signwise.io.stored.scores import CONTROL_SET_COLUMN, CONTROL_SETS, FOLD_CHANGE, LEVEL, Scores
from signwise.runtime.matrices import dense
from signwise.runtime.messages import counted, flag, listing

_CHECK = "Technical repeats"
# All of these were chosen by judgement.
# It takes this many shared scores to judge two replicates.
LEAST_SCORES = 100
# Separate cultures seldom differ by under 3% each. This is the variance of their log ratio.
_LEAST_VARIATION = 2 * 0.03**2
# Below this, the variance of a count's logarithm is not one over the count.
_LEAST_COUNT = 20
_STANDARD_ERRORS = 3
# Where signs agree less often than this, the repeats share no noise that could pass for an effect.
_SHARED_SIGNS = 0.6
# Repeats differ by less than this share of what independent samples do.
_FAR_LESS = 0.65
# In fewer conditions, the luck of single samples decides how alike two replicates are.
_LEAST_CONDITIONS = 5
# The median size of the difference of two independent z-scores.
_INDEPENDENT = 0.954

# Two replicates, and the evidence that they are repeats, or None if they are not.
Verdicts = Iterator[tuple[str, str, str | None]]


def shared_rows(scores: Scores, pairs: list[tuple[str, str]]) -> Iterator[np.ndarray]:
    """For each two replicates, 2 x conditions: their rows for the real conditions of both."""
    places = {replicate: scores.rows(replicate) for replicate in scores.replicates}
    real = ~scores.is_sham
    held = {replicate: np.flatnonzero((own >= 0) & real) for replicate, own in places.items()}
    for first, second in pairs:
        shared = held[first][places[second][held[first]] >= 0]
        yield np.stack([places[first][shared], places[second][shared]])


def check_repeats(scores: Scores, agreement: pd.DataFrame, genes: slice) -> Finding:
    """Given the `replicate_agreement` of the scores, and the genes that it compared."""
    ran = []
    if len(agreement):
        agreement = agreement[agreement["compared"] >= LEAST_SCORES]
        pairs = list(zip(agreement["first"], agreement["second"], strict=True))
        table = agreement.assign(
            rows=pd.Series(shared_rows(scores, pairs), agreement.index, object)
        )
        for measure, verdicts in {
            "counting noise": _against_counting(scores, table, genes),
            "the noise within a replicate": _against_controls(scores, table),
            "the other replicates": _against_others(table),
        }.items():
            judged = list(verdicts)
            if found := [own for own in judged if own[2]]:
                return finding(_CHECK, "warning", _warning(scores, found))
            ran += [measure] * bool(judged)
    if not ran:
        text = (
            "These scores cannot show whether the replicates are technical repeats. That takes "
            "deep counts, several controls in a replicate, or three replicates of "
            f"{_LEAST_CONDITIONS} conditions."
        )
        return finding(_CHECK, "not run", text)
    text = f"Compared with {' or '.join(ran)}, no two replicates look like repeats of one sample."
    if sample_unit(scores) == "cells":
        text += " Different cells of one culture would pass too."
    return finding(_CHECK, "passed", text)


def _warning(scores: Scores, found: list[tuple[str, str, str | None]]) -> str:
    first, second, evidence = found[0]
    more = f" So do {counted(len(found) - 1, 'more pair')} of replicates." * (len(found) > 1)
    fix = f"{flag('unit')}, in place of {flag('replicate')}"
    return (
        f"Replicates {first!r} and {second!r} look like technical repeats, such as lanes of one "
        f"library or spots of one animal: {evidence}.{more} The noise that they share would be "
        "called as an effect. Score again, and name the column of cultures, animals or libraries "
        f"with {flag('unit') if sample_unit(scores) == 'cells' else fix}."
    )


def _against_counting(scores: Scores, table: pd.DataFrame, genes: slice) -> Verdicts:
    """The log ratio of two counts of one library has the variance 1/a + 1/b, and no more."""
    layers, needed = scores.data.layers, ("support", FOLD_CHANGE, LEVEL)
    is_logged = counts_reads(scores) and scores.header["options"].get("log_cpm")
    if scores.contrast or not is_logged or any(name not in layers for name in needed):
        return
    support, change, level = (dense(layers[name][:, genes]) for name in needed)
    # Where a gene fell, the support is the count that was expected.
    counts = support * 2 ** np.minimum(change, 0)
    obs = scores.data.obs
    # The level of averaged wells holds some noise of their controls, which all conditions share.
    averaged = (obs["n_treated"] > 1) & (obs["n_control"] > 2) & (sample_unit(scores) == "wells")
    for pair in table.itertuples():
        own, (a, b) = counts[pair.rows], level[pair.rows]
        known = (own >= _LEAST_COUNT).all(axis=0) & np.isfinite(a - b)
        counting = (1 / np.where(known, own, 1)).sum(axis=0)
        # These weights best tell no further variance from the least that is biological.
        weight = known / (counting + _LEAST_VARIATION) ** 2 + 1e-12
        ratio = np.where(known, np.log(2) * (a - b), 0)
        ratio -= np.average(ratio, 1, weight, keepdims=True)
        if len(a) > 1 and averaged.iloc[pair.rows.ravel()].mean() > 0.5:
            ratio = (ratio - np.average(ratio, 0, weight)) * np.sqrt(len(a) / (len(a) - 1))
        excess = np.minimum(ratio**2, 9 * (counting + _LEAST_VARIATION)) - counting
        most, some = _excess(excess, counting, weight, None)
        none, evidence = most < _LEAST_VARIATION and not some, None
        # One condition has few counts, but need only vary far less than the others surely do.
        own_most, varies = _excess(excess, counting, weight, 1)
        usual = np.median(np.average(excess, 1, weight)[varies]) if varies.mean() >= 0.5 else 0
        alone = ~varies & (own_most < usual / 4) & (known.sum(axis=1) >= LEAST_SCORES)
        if none and np.average(change[pair.rows].prod(axis=0) > 0, None, weight) > _SHARED_SIGNS:
            evidence = "their counts differ by counting noise alone"
        elif alone.any():
            names = listing(obs["condition_id"].iloc[pair.rows[0, alone]], 3)
            evidence = f"their counts for {names} differ by counting noise alone"
        if none or some:  # Otherwise there are too few counts to tell.
            yield pair.first, pair.second, evidence


def _excess(
    excess: np.ndarray, counting: np.ndarray, weight: np.ndarray, axis: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The upper limit of the variance beyond that of counting, and whether it surely matters."""
    mean = np.average(excess, axis, weight)
    margin = _STANDARD_ERRORS * np.sqrt(2 / weight.sum(axis))
    negligible = np.minimum(np.average(counting, axis, weight) / 2, _LEAST_VARIATION)
    return mean + margin, mean - margin > negligible


def _against_controls(scores: Scores, table: pd.DataFrame) -> Verdicts:
    """Independent samples differ at least as much as the controls or cells of one replicate do."""
    obs = scores.data.obs
    if scores.header["options"].get("reference") != "controls" or "n_control" not in obs:
        return
    if scores.contrast:  # Its z-scores are on another scale than its arms'.
        return
    expected = np.full(len(obs), _INDEPENDENT if scores.method == "mann-whitney" else np.nan)
    if counts_reads(scores):  # The z of repeated wells were averaged.
        treated, controls = (1 / obs[n].to_numpy().clip(1) for n in ("n_treated", "n_control"))
        # `robust` divides by the controls' own spread, and `difference` by that of all the wells.
        spread = scores.data.uns.get(CONTROL_SETS, {}).get("spread")
        if scores.method == "robust":
            expected[:] = _INDEPENDENT
        elif spread is not None:
            expected = spread.reindex(obs[CONTROL_SET_COLUMN]).to_numpy()
        expected = expected * np.sqrt((treated + controls) / (1 + controls))
    within = "the cells" if sample_unit(scores) == "cells" else "the controls"
    for pair in table.itertuples():
        # The quieter replicate decides, so that one with a failed control raises no alarm.
        known = [own[own > 0] for own in expected[pair.rows]]
        if all(map(len, known)):
            share = pair.median_difference / min(map(np.median, known))
            evidence = f"they differ only {share:.0%} as much as {within} of one replicate imply"
            yield pair.first, pair.second, evidence if share < _FAR_LESS else None


def _against_others(table: pd.DataFrame) -> Verdicts:
    """Repeats are each other's nearest replicates, with a wide gap to at least as many others."""
    table = table.loc[[rows.shape[1] >= _LEAST_CONDITIONS for rows in table["rows"]]]
    both = table.melt(["median_difference", "median_correlation"], ["first", "second"])
    near, usual = {}, {}
    for replicate, own in both.groupby("value"):
        if len(ordered := np.sort(own["median_difference"])) > 1:
            gaps = np.flatnonzero((ordered[:-1] < _FAR_LESS * ordered[1:])[: len(ordered) // 2])
            near[replicate] = ordered[gaps[-1]] if len(gaps) else -1
            usual[replicate] = own["median_correlation"][
                own["median_difference"] > near[replicate]
            ].max()
    for pair in table.itertuples():
        if (a := pair.first) in near and (b := pair.second) in near:
            ours, theirs = pair.median_correlation, max(usual[a], usual[b])
            # Two replicates of small scores are near too, but do not correlate.
            alike = 1 - ours < _FAR_LESS * (1 - theirs)
            evidence = (
                f"unless the other replicates failed, they are too alike, with a correlation of "
                f"{ours:.2f} against {theirs:.2f}"
            )
            is_near = pair.median_difference <= min(near[a], near[b])
            yield a, b, evidence if alike and is_near else None
