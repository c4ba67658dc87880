"""Whether rare genes were left out. In those, replicates can agree on a wrong sign."""

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.inputs.samples import too_rare
from signwise.calling.summary.entries import Finding
from signwise.calling.summary.statements import percent
from signwise.io.stored.scores import Scores
from signwise.runtime.matrices import dense
from signwise.runtime.messages import counted, flag, listing, step

# Both were chosen by judgement. The first is a share of a profile's cells, and of its genes.
_NEARLY_ALL = 0.9
_SAMPLED_GENES = 2000
_PAIR = "condition-gene pair"


def check_support(scores: Scores, left_out: int | None, least: float) -> Finding:
    """Say what the support filter did, or why it could not work.

    Args:
        scores: The scores.
        left_out: The pairs that it left out. None if the scores have no support.
        least: The value of `--min-support`.
    """
    check = "Rare genes"
    if left_out is None:
        return finding(check, "not run", "This applies to counts, and to single cells.")
    if least == 0:
        text = (
            f"Under {flag('min_support', 0)}, even genes that are hardly ever detected are called. "
            "In those, replicates can agree on a wrong 'down'. Leave that option out."
        )
        return finding(check, "warning", text)
    if blind := _blind_profiles(scores):
        return finding(
            check,
            "not run",
            f"In {counted(blind, 'row')} of the scores, nearly every cell has a value for every "
            "gene, as after scaling, regression or imputation, so rare genes cannot be told. In "
            f"those, replicates can agree on a wrong 'down'. Run {step('zscore')} on the counts.",
        )
    return finding(
        check,
        "passed",
        f"Left out {counted(left_out, _PAIR)} where the gene {too_rare(scores, least)}.",
    )


def _blind_profiles(scores: Scores) -> int:
    """Count the profiles in which nearly every cell seems to detect nearly every gene.

    Values that are not whole counts may have lost their zeros, and then support says nothing.
    """
    counts = scores.header["options"].get("library_size", "none") != "none"
    counts &= not scores.header.get("fractional_counts")
    if counts or "support" not in scores.data.layers or "n_treated" not in scores.data.obs:
        return 0
    support = dense(scores.data.layers["support"][:, :: -(-len(scores.var) // _SAMPLED_GENES)])
    nearly_all = _NEARLY_ALL * scores.data.obs["n_treated"].to_numpy(np.float32)[:, None]
    full, detected = (support >= nearly_all).sum(axis=1), (support > 0).sum(axis=1)
    return int((full > _NEARLY_ALL * detected).sum())


def check_on_off(table: pd.DataFrame | None, target: float) -> list[Finding]:
    """Say what on_off.tsv lists, with a warning if chance does not explain it."""
    if table is None:
        return []
    sure, check = table[table["q_value"] <= target], "Genes that switch on or off"
    if sure.empty:
        text = (
            f"on_off.tsv lists {counted(len(table), _PAIR)} with values only in the treated "
            "samples, or only in the controls. Genes this scarce also go missing by chance."
        )
        return [finding(check, "passed", text)]
    examples = [f"{gene} in {own}" for own, gene in sure[["condition_id", "gene"]][:3].to_numpy()]
    text = (
        f"In {counted(len(sure), _PAIR)}, such as {listing(examples)}, a gene has values only in "
        "the controls or only in the treated samples, more often than chance explains at a "
        f"{percent(target)} target. These may be the strongest effects, and they are not among the "
        "calls, since they have no fold change. See on_off.tsv."
    )
    return [finding(check, "warning", text)]
