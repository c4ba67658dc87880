"""Checks of what every rule assumes: that a held-out sign is right more often than not."""

from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from signwise.errors import counted, listing
from signwise.io.stored.scores import Scores

_COMPARED_VALUES = 4_000_000
_LEAST_GENES = 20
# Independent noise leaves the weaker half of the scores near 50% agreement.
_COPY_AGREEMENT = 0.9
# But where every gene responds they all agree. Two independent z-scores then differ by about 1.
_COPY_DIFFERENCE = 0.6
_COPY_CORRELATION = 0.995
# Where fewer cells detect a gene, its z has the same sign in any two replicates.
_LEAST_COMPARED_SUPPORT = 3
# Of the cells of a row, and of its genes.
_NEARLY_ALL = 0.9
_LEAST_DEPTH_LOG2 = 0.1
_LEAST_DEPTH_CORRELATION = 0.3
_LEAST_SHAM_CALLS = 3
_PROPOSED_SHAMS = 4
_ENOUGH_CONDITIONS, _ENOUGH_REPLICATES = 5, 4


@dataclass
class Finding:
    check: str
    status: str  # "warning", "passed" or "not run"
    text: str


def replicate_agreement(scores: Scores) -> pd.DataFrame:
    """For each two replicates, how alike their z are. A large screen is compared on some genes."""
    pairs = list(combinations(scores.replicates, 2))
    wanted = max(100, _COMPARED_VALUES // (len(scores.conditions) * (len(pairs) + 1)))
    step = -(-len(scores.var) // wanted)
    some = _dense(scores.data.X[:, ::step])
    if "support" in scores.data.layers:
        rare = _dense(scores.data.layers["support"][:, ::step]) < _LEAST_COMPARED_SUPPORT
        some = np.where(rare, np.float32(np.nan), some)
    places = {replicate: scores.rows(replicate) for replicate in scores.replicates}
    held = {replicate: np.flatnonzero(own >= 0) for replicate, own in places.items()}
    rows = []
    for first, second in pairs:
        shared = held[first][places[second][held[first]] >= 0]
        if not len(shared):
            continue
        a, b = some[places[first][shared]], some[places[second][shared]]
        both = np.isfinite(a * b) & (a * b != 0)
        if not both.any():
            continue
        a, b = np.where(both, a, 0), np.where(both, b, 0)
        size, same = (np.abs(a) + np.abs(b))[both], (a * b > 0)[both]
        difference = _median(np.abs(a - b)[both])
        count = both.sum(axis=1, keepdims=True)
        # One huge score is enough for a high correlation, so a copy must also repeat the signs.
        same_signs = (a * b > 0).sum(axis=1) >= _COPY_AGREEMENT * count[:, 0]
        comparable = count[:, 0] >= _LEAST_GENES
        a, b = (both * (x - x.sum(axis=1, keepdims=True) / np.maximum(count, 1)) for x in (a, b))
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
        rows.append(
            {
                "first": first,
                "second": second,
                "median_correlation": _median(correlation[~np.isnan(correlation)]),
                "same_sign": float(same.mean()),
                "same_sign_weak": float(same[size <= _median(size)].mean()),
                "median_difference": difference,
                "compared": len(same),
                "identical_conditions": int(
                    ((correlation > _COPY_CORRELATION) & same_signs & comparable).sum()
                ),
            }
        )
    return pd.DataFrame(rows)


def _median(values: np.ndarray) -> float:
    """NaN if there are none. Many plates make thousands of pairs, and `np.median` starts slowly."""
    if not len(values):
        return np.nan
    ordered = np.sort(values)
    return float((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)


def _dense(values: Any) -> np.ndarray:
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)


def check_copies(agreement: pd.DataFrame) -> Finding:
    for pair in agreement.itertuples():
        alike = pair.same_sign_weak > _COPY_AGREEMENT and pair.median_difference < _COPY_DIFFERENCE
        if alike and pair.compared >= 5 * _LEAST_GENES:
            evidence = (
                f"even their weaker scores agree in sign {pair.same_sign_weak:.0%} of the time"
            )
        elif pair.identical_conditions:
            evidence = (
                f"{counted(pair.identical_conditions, 'condition')} with near-identical scores"
            )
        else:
            continue
        return Finding(
            "Copied replicates",
            "warning",
            f"Replicates {pair.first!r} and {pair.second!r} look like copies of each other: "
            f"{evidence}. A copy confirms any sign, right or wrong. Check that no sample was "
            "loaded twice.",
        )
    if agreement.empty or agreement["compared"].max() < 5 * _LEAST_GENES:
        text = (
            f"No two replicates share the {5 * _LEAST_GENES} scores that it takes to tell a copy."
        )
        return Finding("Copied replicates", "not run", text)
    return Finding("Copied replicates", "passed", "No two replicates look like copies.")


def depth_shifts(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """Each condition's mean log2 depth less its controls' (or NaN), and whether that repeats."""
    if "depth_z" not in scores.data.obs:
        return np.full(len(scores.conditions), np.nan), np.zeros(len(scores.conditions), bool)
    shift, z = (scores.column(name, scores.replicates) for name in ("depth_log2", "depth_z"))
    seen = np.isfinite(shift).sum(axis=0)
    alike = (seen >= 2) & (np.abs(np.nansum(np.sign(shift), axis=0)) == seen)
    mean = np.nansum(shift, axis=0) / np.where(seen, seen, np.nan)
    beyond_chance = NormalDist().inv_cdf(1 - 0.005 / max(1, (~scores.is_sham).sum()))
    flagged = alike & (np.abs(mean) > _LEAST_DEPTH_LOG2)
    return mean, flagged & (np.abs(np.nansum(z, axis=0)) > beyond_chance * np.sqrt(seen))


def check_depth(scores: Scores) -> Finding:
    """A treatment that shifts depth shifts the ranks of every gene, in every replicate alike."""
    check = "Sequencing depth"
    if "depth_z" not in scores.data.obs:
        return Finding(check, "not run", "These scores do not come from counts, so have no depth.")
    real = ~scores.is_sham
    mean, flagged = (values[real] for values in depth_shifts(scores))
    shift = scores.column("depth_log2", scores.replicates)[:, real]
    seen = np.isfinite(shift).sum(axis=0)
    sentences = []
    if flagged.any():
        order = np.flatnonzero(flagged)[np.argsort(-np.abs(mean[flagged]), kind="stable")]
        names = scores.conditions.index[real][order]
        sentences.append(
            f"In {counted(len(names), 'condition')}, depth differs from the controls' in the same "
            f"direction in all replicates: {listing(names, 5)} (the first at "
            f"{2 ** mean[order[0]]:.2f} times)."
        )
    # Single wells are too noisy to flag one by one, but show it together.
    correlations = pd.DataFrame(shift.T).corr("spearman").to_numpy()[np.triu_indices(len(shift), 1)]
    usual = float(pd.Series(correlations).mean())
    least = max(_LEAST_DEPTH_CORRELATION, 3 / np.sqrt(max(1, (seen >= 2).sum())))
    if not sentences and usual > least:
        sentences.append(
            "Conditions tend to differ from their controls in depth in the same direction in all "
            f"replicates (correlation {usual:.2f})."
        )
    if not sentences:
        return _no_depth_found(check, scores, shift, can_correlate=least < 1 and usual <= least)
    sentences.append(
        "Depth can move every gene, so such calls may reproduce and still be artefacts."
    )
    return Finding(check, "warning", " ".join(sentences))


def _no_depth_found(
    check: str, scores: Scores, shift: np.ndarray, *, can_correlate: bool
) -> Finding:
    """A pass, as far as the check could see. `shift` is replicates x real conditions."""
    seen = np.isfinite(shift).sum(axis=0)
    if not (seen >= 2).any():
        return Finding(check, "not run", "No condition has a depth in two replicates.")
    # A lone control has no spread, and then `depth_z` is 0.
    z = scores.column("depth_z", scores.replicates)[:, ~scores.is_sham]
    same_way = np.abs(np.nansum(np.sign(shift), axis=0)) == seen
    large = np.abs(np.nansum(shift, axis=0)) > _LEAST_DEPTH_LOG2 * seen
    untested = (seen >= 2) & same_way & large & ~np.nan_to_num(z).any(axis=0)
    if untested.any() and not can_correlate:
        return Finding(
            check,
            "not run",
            f"Depth differs from the controls' in {counted(int(untested.sum()), 'condition')}, and "
            "there are too few controls and conditions to tell that from chance.",
        )
    text = "No condition differs consistently from its controls in depth."
    if unseen := int((seen < 2).sum()):
        text += f" Not checked: {counted(unseen, 'condition')} without a depth in two replicates."
    return Finding(check, "passed", text)


def blind_rows(scores: Scores) -> int:
    """The rows of cells in which nearly every cell seems to detect nearly every gene.

    Values that are not whole counts may have lost their zeros, and then support says nothing.
    """
    counts = scores.header["options"].get("library_size", "none") != "none"
    counts &= not scores.header.get("fractional_counts")
    if counts or "support" not in scores.data.layers or "n_treated" not in scores.data.obs:
        return 0
    support = _dense(scores.data.layers["support"][:, :: -(-len(scores.var) // 2000)])
    nearly_all = _NEARLY_ALL * scores.data.obs["n_treated"].to_numpy(np.float32)[:, None]
    full, detected = (support >= nearly_all).sum(axis=1), (support > 0).sum(axis=1)
    return int((full > _NEARLY_ALL * detected).sum())


def check_support(left_out: int | None, least: float, blind: int = 0) -> Finding:
    check = "Rare genes"
    if left_out is None:
        return Finding(check, "not run", "This applies to scores of single cells only.")
    if least == 0:
        text = "The support filter is off. In rare genes, replicates can agree on a wrong 'down'."
        return Finding(check, "warning", text)
    if blind:
        return Finding(
            check,
            "not run",
            f"In {counted(blind, 'row')} of the scores, nearly every cell has a value for every "
            "gene, as after scaling, regression or imputation, so rare genes cannot be told. In "
            "those, replicates can agree on a wrong 'down'. Run `signwise zscore` on the counts.",
        )
    return Finding(
        check,
        "passed",
        f"Left out {counted(left_out, 'pair')} where the gene was seen, or expected, in fewer than "
        f"{least:g} treated cells of an average training replicate.",
    )


def possible_shams(scores: Scores) -> int:
    """How many shams to propose for scores that have none: 0 if the controls are too few."""
    options = scores.header["options"]
    if scores.is_sham.any() or not options.get("control") or "n_control" not in scores.data.obs:
        return 0
    if options.get("multiple") == "each":  # Its shams are control guides.
        return min(_PROPOSED_SHAMS, len(options["control"]))
    cells = scores.method == "mann-whitney" or options.get("pseudobulk")
    # Shams may take half of the controls. These take half of that, at their smallest.
    each = 4 * (options.get("min_cells", 10) if cells else 1)
    number = min(_PROPOSED_SHAMS, int(np.nan_to_num(scores.data.obs["n_control"].median())) // each)
    return number if number > 1 else 0


def check_shams(
    shams: int,
    sham_calls: int,
    real: int,
    calls: int,
    target: float,
    possible: int = 0,
    *,
    untried: int = 0,
) -> Finding:
    check = "Negative controls"
    if not shams:
        text = "No shams were run: too few controls are named to set some aside as fake treatments."
        if possible:
            text = (
                "No shams were run, though there are enough controls. To see how many calls "
                f"untreated samples would get, run `signwise zscore` again with --sham {possible}."
            )
        return Finding(check, "not run", text)
    if not (shams := shams - untried):
        text = "No sham has both an estimate and a held-out score, so none could be called."
        return Finding(check, "not run", text)
    if not calls:
        return Finding(check, "not run", "Without calls there is no cut-off to try the shams on.")
    text = (
        f"{counted(shams, 'sham')} made of controls would get {counted(sham_calls, 'call')} at the "
        f"same cut-off: {sham_calls / shams:.1f} each, beside {calls / real:.1f} for each real "
        "condition."
    )
    # A set that just meets its target gives each sham about this many, by Poisson chance.
    allowed = target * calls / real * shams
    if sham_calls >= max(_LEAST_SHAM_CALLS, allowed + 3 * np.sqrt(allowed)):
        text += " Something besides the treatments reproduces, so the target may be missed."
        return Finding(check, "warning", text)
    return Finding(check, "passed", text)


def check_size(scores: Scores) -> list[Finding]:
    """Genes that err together look like a response, unless enough wells show how they err."""
    wells = (np.array([scores.rows(own) for own in scores.replicates]) >= 0).sum(axis=0)
    conditions, replicates = int((wells > 1).sum()), int(wells.max())
    if conditions >= _ENOUGH_CONDITIONS or replicates >= _ENOUGH_REPLICATES:
        return []
    text = (
        f"With {counted(conditions, 'replicated condition')} and "
        f"{counted(replicates, 'replicate')}, noise that many genes share cannot be told from an "
        f"effect, so the target may be missed under any rule. It takes about {_ENOUGH_CONDITIONS} "
        f"conditions, or {_ENOUGH_REPLICATES} replicates. Confirm these calls in new samples."
    )
    return [Finding("Small experiment", "warning", text)]


def check_gene_choice(scores: Scores, held_out: list[str]) -> list[Finding]:
    """`held_out` is empty for a cross-fit, in which every replicate takes its turn."""
    check, chosen_in = "Gene filter", scores.header.get("genes_chosen_in", [])
    seen = [r for r in chosen_in if r in held_out]
    unrecorded = scores.method == "mixed" and "genes_chosen_by_z_in" not in scores.header
    if unrecorded and (checking := seen if held_out else chosen_in):
        text = (
            f"The top genes were chosen in {listing(checking)}, which also checks signs, and this "
            "merged file does not record whether by expression or by z-scores. If by z-scores, the "
            "target may be missed. To have this checked, merge the platforms' own files again."
        )
        return [Finding(check, "warning", text)]
    if not held_out and (by_z := scores.genes_chosen_by_z_in):
        text = (
            f"The top genes were chosen by their z-scores in {listing(by_z)}, which the cross-fit "
            "also checks signs against. Score all the genes, name them with --genes, or fit with "
            "--holdout of another replicate."
        )
        return [Finding(check, "warning", text)]
    if not held_out and chosen_in:
        text = (
            f"A cross-fit keeps no replicate unseen, so {listing(chosen_in)} both chose the top "
            "genes and checked signs. The choice went by mean expression, whatever the treatment."
        )
        return [Finding(check, "not run", text)]
    text = (
        f"The top genes were chosen by their expression in the held-out {listing(seen)}. To keep "
        "it unseen, name the training replicates with zscore's --top-genes-from."
    )
    return [Finding(check, "warning", text)] if seen else []
