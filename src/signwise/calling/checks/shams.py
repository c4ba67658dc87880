"""Whether controls that pose as treatments get more calls than the target allows."""

import math

import numpy as np

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.samples import row_noun, sample_unit
from signwise.calling.summary.entries import CheckStatus, Finding, RuleCounts
from signwise.io.stored.scores import PLATE_MAP, Scores
from signwise.runtime.messages import counted, flag, step

# All of these were chosen by judgement.
# A warning takes at least this many calls on the shams, and this many standard deviations more than
# the target allows.
_LEAST_SHAM_CALLS, _DEVIATIONS = 3, 3
_PROPOSED_SHAMS = 4
_CHECK = "Negative controls"


def check_shams(scores: Scores, counts: RuleCounts, target: float, *, untried: int) -> Finding:
    """Compare the shams' calls with those of the real conditions.

    Args:
        scores: The scores.
        counts: What the rule made of the first estimator.
        target: The share of wrong signs to stay under.
        untried: How many shams had no pair that could have been called.
    """
    shams, real = int(scores.is_sham.sum()) - untried, int((~scores.is_sham).sum())
    if not scores.is_sham.any():
        return finding(_CHECK, "not run", _how_to_get_shams(scores))
    if not shams:
        text = "The controls that pose as treatments (shams) have too few data to be called."
        return finding(_CHECK, "not run", text)
    found = counts.get("shams")
    sham_calls = found["calls"] if found else counts["sham_calls"]
    calls = counts["calls"] + (found["calls_removed"] if found else 0)
    if not (calls or (found and found["active"])):
        return finding(_CHECK, "not run", "There are no calls to compare with the controls'.")
    text = (
        f"Controls were analysed as if they were treatments. The {counted(shams, 'sham')} would "
        f"get {counted(sham_calls, 'call')}: {sham_calls / shams:.1f} each, beside "
        f"{calls / real:.1f} for each real {row_noun(scores)}."
    )
    # A set that just meets its target gives each sham about this many, by Poisson chance.
    allowed = target * calls / real * shams
    is_many = sham_calls >= max(_LEAST_SHAM_CALLS, allowed + _DEVIATIONS * math.sqrt(allowed))
    outcome = is_many * (
        " Something besides the treatments repeats, so more calls may be wrong than the target "
        "allows. To keep only those that stand out from the shams, fit without "
        f"{flag('holdout')} and evaluate with {flag('shams', 'filter')}."
    )
    if found:
        text += f" {found['active']:,} of them ({found['active'] / shams:.0%}) would be active."
        is_many = is_many and found["implied_error"] > target
        outcome = outcome if is_many else " They cost no calls."
    if found and (found["calls_removed"] or found["conditions_removed"]):
        is_many = found["calls_removed"] > target * calls
        outcome = (
            f" That implies {found['implied_error']:.0%} wrong calls, so whatever did not stand "
            f"out from the shams was dropped: {found['calls_removed']:,} of "
            f"{counted(calls, 'call')}, and "
            f"{counted(found['conditions_removed'], f'active {row_noun(scores)}')}. The shams keep "
            f"{counted(counts['sham_calls'], 'call')}, which imply "
            f"{found['implied_error_after']:.0%}."
        ) + is_many * (
            " To find the cause, see in conditions.tsv which shams get calls, and what their "
            "wells or guides have in common."
        )
    blind = _blind_spot(scores)
    status: CheckStatus = "warning" if is_many else "not run" if blind else "passed"
    return finding(_CHECK, status, text + outcome + blind)


def _how_to_get_shams(scores: Scores) -> str:
    options = scores.header["options"]
    text = "No controls were analysed as if they were treatments (shams)"
    if scores.contrast:
        return (
            f"{text}. A contrast needs a sham for each of its treatments. To add them, run "
            f"{step('zscore')} with {flag('well')}, {flag('sham_column')} or {flag('sham')}."
        )
    if not (possible := possible_shams(scores)):
        return f"{text}, since too few are named. A bias that all replicates share would not show."
    if options.get("well") and "sham" not in options:
        text += ", since no control keeps its place between replicates"
    else:
        text += ", though there are enough controls"
    named = f"{flag('well')} for the wells of plates, {flag('sham_column')} for control guides, or "
    if options.get("multiple") == "each" or options.get("well"):
        named = ""
    return (
        f"{text}. To see how many calls untreated samples would get, run {step('zscore')} again "
        f"with {named}{flag('sham', possible)}."
    )


def _blind_spot(scores: Scores) -> str:
    """A sentence if the controls of most plates lie where they cannot speak for the others."""
    if (wells := scores.data.uns.get(PLATE_MAP)) is None:
        return ""
    plate, place = wells["plate"].astype(str), wells[["row", "column"]]
    spans = place.groupby(plate).nunique(), place[wells["is_control"]].groupby(plate).nunique()
    for axis in place:
        if ((spans[1][axis] == 1) & (spans[0][axis].reindex(spans[1].index) > 2)).mean() > 0.5:
            return (
                f" The controls all sit in one {axis} of their plate, so they cannot show a bias "
                f"between {axis}s, and do not speak for the treated wells. Spread them out next "
                "time."
            )
    ends = [place.groupby(plate).transform(end) for end in ("min", "max")]
    on_edge = ((place == ends[0]) | (place == ends[1])).any(axis=1).groupby(wells["is_control"])
    if on_edge.mean().get(True) == 1 and on_edge.mean().get(False, 1) < 0.5:
        return (
            " The controls all sit on the plate's edge, and most treated wells do not, so the "
            "shams cannot show what the edge does. Spread them out next time."
        )
    return ""


def possible_shams(scores: Scores) -> int:
    """How many shams to propose for scores that have none: 0 if the controls are too few."""
    options = scores.header["options"]
    if scores.is_sham.any() or not options.get("control") or "n_control" not in scores.data.obs:
        return 0
    if scores.contrast:
        return 0
    if options.get("multiple") == "each":  # Its shams are control guides.
        return min(_PROPOSED_SHAMS, len(options["control"]))
    cells = sample_unit(scores) == "cells"
    # Shams may take half of the controls. Shams of the smallest size should need only half of that.
    each = 4 * (options.get("min_cells", 10) if cells else 1)
    number = min(_PROPOSED_SHAMS, int(np.nan_to_num(scores.data.obs["n_control"].median())) // each)
    return number if number > 1 else 0
