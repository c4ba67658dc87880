"""Whether a treatment changes the sequencing depth, which can move the score of every gene."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.samples import is_depth_corrected, row_noun, sample_unit
from signwise.calling.summary.entries import Finding
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import counted, flag, listing, step

# All of these were chosen by judgement.
# A condition is flagged if its depth is off by this much (7%), and beyond chance.
_LEAST_DEPTH_LOG2 = 0.1
# Beyond chance means at this two-sided level, with Bonferroni's correction for the conditions.
_LEVEL = 0.01
# The screen is flagged if the shifts correlate this well between replicates, and by this many
# standard errors.
_LEAST_DEPTH_CORRELATION, _STANDARD_ERRORS = 0.3, 3


def _has_depth(scores: Scores) -> bool:
    """Ratings are whole numbers too, so wells have a depth only if they were scored as counts."""
    as_given = scores.header["options"].get("library_size") == "none"
    return "depth_z" in scores.data.obs and not (as_given and sample_unit(scores) == "wells")


def depth_shifts(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """Compare each condition's depth with that of its controls.

    Returns:
        The mean log2 ratio over the replicates, or NaN. Then a mask of the conditions in which it
        is large, beyond chance, and in one direction in all of two or more replicates.
    """
    if not _has_depth(scores):
        return np.full(len(scores.conditions), np.nan), np.zeros(len(scores.conditions), bool)
    shift, z = (scores.column(name, scores.replicates) for name in ("depth_log2", "depth_z"))
    seen = np.isfinite(shift).sum(axis=0)
    alike = (seen >= 2) & (np.abs(np.nansum(np.sign(shift), axis=0)) == seen)
    mean = np.nansum(shift, axis=0) / np.where(seen, seen, np.nan)
    beyond_chance = NormalDist().inv_cdf(1 - _LEVEL / 2 / max(1, (~scores.is_sham).sum()))
    flagged = alike & (np.abs(mean) > _LEAST_DEPTH_LOG2)
    return mean, flagged & (np.abs(np.nansum(z, axis=0)) > beyond_chance * np.sqrt(seen))


def check_depth(scores: Scores) -> Finding:
    """A treatment that shifts depth shifts the ranks of every gene, in every replicate alike."""
    check, noun = "Sequencing depth", row_noun(scores)
    if not _has_depth(scores):
        return finding(check, "not run", "The values were not scored as counts, so have no depth.")
    real = ~scores.is_sham
    mean, flagged = (values[real] for values in depth_shifts(scores))
    shift = scores.column("depth_log2", scores.replicates)[:, real]
    seen = np.isfinite(shift).sum(axis=0)
    sentences, differs = [], "between the two sides" if scores.contrast else "from the controls'"
    if flagged.any():
        order = np.flatnonzero(flagged)[np.argsort(-np.abs(mean[flagged]), kind="stable")]
        names = scores.conditions.index[real][order]
        sentences.append(
            f"In {counted(len(names), noun)}, the sequencing depth differs {differs} in the same "
            f"direction in all replicates: {listing(names, 5)} (the first at "
            f"{2 ** mean[order[0]]:.2f} times)."
        )
    # Single conditions can be too noisy to flag one by one, but show it together.
    correlations = pd.DataFrame(shift.T).corr("spearman").to_numpy()[np.triu_indices(len(shift), 1)]
    usual = float(pd.Series(correlations).mean())
    least = max(_LEAST_DEPTH_CORRELATION, _STANDARD_ERRORS / np.sqrt(max(1, (seen >= 2).sum())))
    if not sentences and usual > least:
        sentences.append(
            f"The sequencing depth tends to differ {differs} in the same direction in all "
            f"replicates (correlation {usual:.2f})."
        )
    if not sentences:
        return _no_depth_found(check, scores, shift)
    sentences.append(
        "The scores allow for what counting fewer or more reads does, but not for its cause, such "
        "as dying cells or damaged RNA. Check the viability and RNA quality of the samples whose "
        "depth_ratio in conditions.tsv is far from 1."
        if is_depth_corrected(scores)
        else "Depth can move every gene, so such calls may repeat and still be artefacts. To allow "
        f"for it, run {step('zscore')} again with {flag('library_size', 'stable')}."
    )
    return finding(check, "warning", " ".join(sentences))


def _no_depth_found(check: str, scores: Scores, shift: np.ndarray) -> Finding:
    """A pass, or "not run" where the check could not have seen a shift.

    Args:
        check: The check's title.
        scores: The scores.
        shift: Replicates x real conditions, the log2 ratios of depth.
    """
    seen = np.isfinite(shift).sum(axis=0)
    if not (seen >= 2).any():
        return finding(check, "not run", "No condition has a depth in two replicates.")
    # A lone control has no spread, and then `depth_z` is 0.
    z = scores.column("depth_z", scores.replicates)[:, ~scores.is_sham]
    same_way = np.abs(np.nansum(np.sign(shift), axis=0)) == seen
    large = np.abs(np.nansum(shift, axis=0)) > _LEAST_DEPTH_LOG2 * seen
    untested = (seen >= 2) & same_way & large & ~np.nan_to_num(z).any(axis=0)
    if untested.any():
        return finding(
            check,
            "not run",
            f"Depth differs from the controls' in {counted(int(untested.sum()), 'condition')}, and "
            "there are too few controls to tell that from chance.",
        )
    text = "No condition differs consistently from its controls in depth."
    if unseen := int((seen < 2).sum()):
        text += f" Not checked: {counted(unseen, 'condition')} without a depth in two replicates."
    return finding(check, "passed", text)
