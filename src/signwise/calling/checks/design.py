"""Whether the experiment is too small, or its genes were chosen by the data that check them."""

import numpy as np

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.estimators import profile_counts
from signwise.calling.inputs.samples import MIXED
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
        f"With {counted(conditions, 'replicated condition')} and "
        f"{counted(replicates, 'replicate')}, noise that many genes share cannot be told from an "
        f"effect, so the target may be missed under any rule. It takes about {_ENOUGH_CONDITIONS} "
        f"conditions, or {_ENOUGH_REPLICATES} replicates. Confirm these calls in new samples."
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
            f"The top genes were chosen in {listing(checking)}, which also checks signs, and this "
            "merged file does not record whether by expression or by z-scores. If by z-scores, the "
            "target may be missed. To have this checked, merge the platforms' own files again."
        )
        return [finding(check, "warning", text)]
    if not held_out and (by_z := scores.genes_chosen_by_z_in):
        text = (
            f"The top genes were chosen by their z-scores in {listing(by_z)}, which the cross-fit "
            f"also checks signs against. Score all the genes, name them with {flag('genes')}, or "
            f"fit with {flag('holdout')} of another replicate."
        )
        return [finding(check, "warning", text)]
    if not held_out and chosen_in:
        text = (
            f"A cross-fit keeps no replicate unseen, so {listing(chosen_in)} both chose the top "
            "genes and checked signs. The choice went by mean expression, whatever the treatment."
        )
        return [finding(check, "not run", text)]
    text = (
        f"The top genes were chosen by their expression in the held-out {listing(seen)}. To keep "
        f"it unseen, name the training replicates with zscore's {flag('top_genes_from')}."
    )
    return [finding(check, "warning", text)] if seen else []
