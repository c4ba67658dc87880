"""Whether the experiment is too small, or its genes were chosen by the data that check them."""

import numpy as np

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.estimators import profile_counts
from signwise.calling.inputs.samples import MIXED, row_noun
from signwise.calling.summary.entries import Finding
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import counted, flag, listing

# Either is enough to show how the genes err together. Both were chosen by judgement.
_ENOUGH_CONDITIONS, _ENOUGH_REPLICATES = 5, 4
# Contrasts against one sample share half of their noise. Against several, it is less than this.
_MOST_SHARED = 0.4


def check_size(scores: Scores) -> list[Finding]:
    """Genes that err together look like a response, unless enough profiles show how they err."""
    profiles = profile_counts(scores)
    conditions, replicates = int((profiles > 1).sum()), int(profiles.max())
    if replicates == 2 and scores.contrast:
        shared = np.nanmedian(scores.control_share(scores.replicates)[:, ~scores.is_sham])
        if shared > _MOST_SHARED:
            text = (
                f"The contrasts share {shared:.0%} of their noise, through one reference or its "
                "controls, and there are only 2 replicates. If both of those samples happen to be "
                "off in the same way, many calls are wrong together. Confirm them in new samples."
            )
            return [finding("Small experiment", "warning", text)]
    if conditions >= _ENOUGH_CONDITIONS or replicates >= _ENOUGH_REPLICATES:
        return []
    text = (
        f"With {counted(conditions, f'replicated {row_noun(scores)}')} and "
        f"{counted(replicates, 'replicate')}, noise that many genes share cannot be told from an "
        "effect, so more calls may be wrong than the target allows. Telling them apart takes about "
        f"{_ENOUGH_CONDITIONS} conditions, or {_ENOUGH_REPLICATES} replicates. Confirm the calls "
        "in new samples."
    )
    return [finding("Small experiment", "warning", text)]


def check_gene_choice(scores: Scores, held_out: list[str]) -> list[Finding]:
    """Say whether `--top-genes` looked at a replicate that checks signs. Empty if it did not.

    Args:
        scores: The scores.
        held_out: The held-out replicates. Empty for a cross-fit, in which each takes its turn.
    """
    check, chosen_in = "Gene filter", scores.header.get("genes_chosen_in", [])
    seen = [r for r in chosen_in if r in held_out]
    unrecorded = scores.method == MIXED and "genes_chosen_by_z_in" not in scores.header
    if unrecorded and (checking := seen if held_out else chosen_in):
        text = (
            f"The top genes were chosen in {listing(checking)}, which also checks the calls, and "
            "this merged file does not record whether by expression or by z-scores. If by "
            "z-scores, too many calls may be wrong. Merge the platforms' own files again to tell."
        )
        return [finding(check, "warning", text)]
    if not held_out and (by_z := scores.genes_chosen_by_z_in):
        text = (
            f"The top genes were chosen by their z-scores in {listing(by_z)}, which also checks "
            "the calls, so chance extremes there can pass for effects. Score all the genes, name "
            f"them with {flag('genes')}, or fit with {flag('holdout')} of another replicate."
        )
        return [finding(check, "warning", text)]
    if not held_out and chosen_in:
        text = (
            f"The top genes were chosen in {listing(chosen_in)}, which also checks the calls. The "
            "choice went by mean expression, whatever the treatment, so it favours no direction."
        )
        return [finding(check, "not run", text)]
    text = (
        f"The top genes were chosen by their expression in the held-out {listing(seen)}, so the "
        f"check is not wholly independent. Name another with zscore's {flag('top_genes_from')}."
    )
    return [finding(check, "warning", text)] if seen else []
