"""What `zscore` corrected, as sentences for methods.txt."""

from signwise.calling.inputs.samples import counts_reads, is_depth_corrected
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import counted, listing

_LIBRARY_SIZES = {"sum": "each sample's total", "median-ratio": "median-of-ratios size factors"}


def corrections(scores: Scores) -> list[str]:
    """From the library size to the covariates, in the order in which they were applied."""
    given, sentences = scores.header["options"], [_scaling(scores)]
    if unit := given.get("unit_column"):
        sentences.append(f"Samples of one {unit!r} were technical repeats, in one replicate.")
    if is_depth_corrected(scores) and (given["log_cpm"] or not counts_reads(scores)):
        sentences.append(
            "The shift that a difference in depth alone is expected to cause in negative binomial "
            "counts was subtracted."
        )
    if given.get("well"):
        borne_out = ", as far as its controls bore that trend out" * bool(given.get("control"))
        sentences.append(
            f"The trend over the wells' places ({listing(given['well'])}) was estimated on each "
            f"plate by a Gaussian process, and subtracted{borne_out}."
        )
    if covariates := given.get("covariate"):
        how = "by comparing cells only with controls that were like them"
        if counts_reads(scores):
            learnt_in = scores.header.get("slopes_learnt_in", "each replicate")
            how = f"by linear regression, with slopes learnt from {learnt_in}"
        sentences.append(f"The scores were adjusted for {listing(covariates, 12)} {how}.")
    return sentences


def _scaling(scores: Scores) -> str:
    given, chosen = scores.header["options"], scores.header.get("size_genes")
    genes = "the genes"
    if chosen:
        genes = f"{counted(len(chosen), 'reference gene')} ({listing(chosen, 3)})"
    if (size := given["library_size"]) == "none":
        centred = f"centred on each sample's median shift over {genes}"
        logged = "taken as 40 less the Ct" if given.get("ct") else "log2-transformed"
        steps = [logged] * given.get("log", False) + [centred] * given.get("centre", False)
        return f"The values were {' and '.join(steps)}." if steps else ""
    divisor = _LIBRARY_SIZES.get(size, f"the library size in {size!r}")
    if size == "stable" and counts_reads(scores):
        divisor = f"median-of-ratios size factors over {genes}, with rare genes pooled,"
    elif size == "stable":
        divisor = f"each cell's total over {genes}{' that dominated no condition' * (not chosen)}"
    elif chosen:
        divisor += f" over {genes}"
    if not given["log_cpm"]:
        return f"Counts were divided by {divisor.rstrip(',')}."
    scale = (
        "log2 counts per million" if is_depth_corrected(scores) else "log2(1 + counts per million)"
    )
    return f"Counts were divided by {divisor} and expressed as {scale}."
