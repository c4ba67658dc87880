"""What the scores were made from, as far as the name of their scoring method tells."""

from typing import Literal, NamedTuple

from signwise.io.stored.scores import Scores

SampleUnit = Literal["cells", "wells", "samples"]
# What stands for the method where platforms that were scored in different ways were merged.
MIXED = "mixed"


class _Input(NamedTuple):
    """What a method takes: the kind of its samples, and whether their values are z-scores."""

    unit: SampleUnit
    is_scores: bool = False


_INPUTS = {
    "mann-whitney": _Input("cells"),
    "difference": _Input("wells"),
    "robust": _Input("wells"),
    "precomputed": _Input("wells", is_scores=True),
}
# Nothing is assumed of a mixture, or of a method that is not known here.
_UNKNOWN = _Input("samples")


def sample_unit(scores: Scores) -> SampleUnit:
    """What the column `n_treated` of the scores counts."""
    if scores.header["options"].get("pseudobulk"):
        return "cells"
    return _INPUTS.get(scores.method, _UNKNOWN).unit


def row_noun(scores: Scores) -> str:
    """What messages call a condition of these scores."""
    return "contrast" if scores.contrast else "condition"


def counts_reads(scores: Scores) -> bool:
    """Whether the layer `support` counts the reads of wells, and not the cells that have any."""
    return _INPUTS.get(scores.method) == _Input("wells")


def too_rare(scores: Scores, least: float) -> str:
    """What `--min-support` leaves out, as a clause about a gene."""
    if counts_reads(scores):
        amount = f"had, or was expected to have, fewer than {least:g} reads in the treated samples"
    else:
        amount = f"was seen, or expected, in fewer than {least:g} treated cells"
    return f"{amount} of an average replicate"


def is_depth_corrected(scores: Scores) -> bool:
    """Whether the scores allow for what depth alone does. Files without `centre` are too old."""
    options = scores.header["options"]
    return "centre" in options and options.get("library_size", "none") not in ("sum", "none")


def input_was_scores(scores: Scores) -> bool:
    """Whether `zscore` was given z-scores, and not measurements."""
    return _INPUTS.get(scores.method, _UNKNOWN).is_scores
