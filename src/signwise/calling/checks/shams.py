"""Whether controls that pose as treatments get more calls than the target allows."""

import numpy as np

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.samples import sample_unit
from signwise.calling.summary import Finding, RuleCounts
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import counted, flag, step

# All of these were chosen by judgement.
# A warning takes at least this many calls on the shams, and this many standard deviations more than
# the target allows.
_LEAST_SHAM_CALLS, _DEVIATIONS = 3, 3
_PROPOSED_SHAMS = 4


def check_shams(scores: Scores, counts: RuleCounts, target: float, *, untried: int) -> Finding:
    """Compare the shams' calls with those of the real conditions.

    Args:
        scores: The scores.
        counts: What the rule made of the first estimator.
        target: The share of wrong signs to stay under.
        untried: How many shams had no pair that could have been called.
    """
    calls, sham_calls = counts["calls"], counts["sham_calls"]
    shams, real = int(scores.is_sham.sum()), int((~scores.is_sham).sum())
    check = "Negative controls"
    if not shams:
        text = "No shams were run: too few controls are named to set some aside as fake treatments."
        if possible := possible_shams(scores):
            text = (
                "No shams were run, though there are enough controls. To see how many calls "
                f"untreated samples would get, run {step('zscore')} again with "
                f"{flag('sham', possible)}."
            )
        return finding(check, "not run", text)
    if not (shams := shams - untried):
        text = "No sham has both an estimate and a held-out score, so none could be called."
        return finding(check, "not run", text)
    if not calls:
        return finding(check, "not run", "Without calls there is no cut-off to try the shams on.")
    text = (
        f"{counted(shams, 'sham')} made of controls would get {counted(sham_calls, 'call')} at the "
        f"same cut-off: {sham_calls / shams:.1f} each, beside {calls / real:.1f} for each real "
        "condition."
    )
    # A set that just meets its target gives each sham about this many, by Poisson chance.
    allowed = target * calls / real * shams
    if sham_calls >= max(_LEAST_SHAM_CALLS, allowed + _DEVIATIONS * np.sqrt(allowed)):
        text += " Something besides the treatments reproduces, so the target may be missed."
        return finding(check, "warning", text)
    return finding(check, "passed", text)


def possible_shams(scores: Scores) -> int:
    """How many shams to propose for scores that have none: 0 if the controls are too few."""
    options = scores.header["options"]
    if scores.is_sham.any() or not options.get("control") or "n_control" not in scores.data.obs:
        return 0
    if options.get("multiple") == "each":  # Its shams are control guides.
        return min(_PROPOSED_SHAMS, len(options["control"]))
    cells = sample_unit(scores) == "cells"
    # Shams may take half of the controls. Shams of the smallest size should need only half of that.
    each = 4 * (options.get("min_cells", 10) if cells else 1)
    number = min(_PROPOSED_SHAMS, int(np.nan_to_num(scores.data.obs["n_control"].median())) // each)
    return number if number > 1 else 0
