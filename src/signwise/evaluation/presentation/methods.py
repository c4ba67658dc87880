"""methods.txt: what was done in this run, as a paragraph for a paper."""

from __future__ import annotations

import platform
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from signwise.errors import counted, listing, shorten
from signwise.evaluation.inputs.estimators import Estimator, replicate_mean
from signwise.evaluation.presentation.statements import overview, percent
from signwise.evaluation.presentation.tables.conditions import sample_unit
from signwise.evaluation.statistics.effects import DIFFERENCE, FOLD_CHANGE, effect_names
from signwise.evaluation.statistics.held_out.ranking import CONSENSUS
from signwise.io.stored.scores import Scores

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

_MOST_COMMANDS = 30
_REFERENCES = {
    "Loper, Solomon and Regier": "Loper J, Solomon N, Regier J. Improving accuracy in "
    "cell-perturbation experiments by leveraging auxiliary information. arXiv:2307.11686.",
    "Barber and Candès": "Barber RF, Candès EJ (2015). Controlling the false discovery rate via "
    "knockoffs. Annals of Statistics 43:2055-2085.",
    "Dai, Lin, Xing and Liu": "Dai C, Lin B, Xing X, Liu JS (2023). False discovery rate control "
    "via data splitting. Journal of the American Statistical Association 118:2503-2520.",
    "Benjamini and Hochberg": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57:289-300.",
    "Loper and Regier": "Loper J, Regier J. arXiv:2208.01745.",
}
_SCORES = {
    "mann-whitney": "by a Mann-Whitney test of its cells against {reference}",
    "difference": "as its difference from the median of {reference}, over the gene's noise scale",
    "robust": "as a robust z-score (median and MAD) against {reference}",
}
_MODELS = {
    "robust": "a model of shared gene programs with a heavy-tailed remainder and learnt noise",
    "lowrank": "a low-rank Gaussian process model",
    "diagonal": "a Gaussian process model with independent genes",
    "pca": "the mean z-score, projected on its leading principal components",
    "raw": "the mean z-score",
}
_LIBRARY_SIZES = {"sum": "each sample's total", "median-ratio": "median-of-ratios size factors"}


def methods_text(evaluation: Evaluation, command: str | None) -> str:
    """The paragraph, then its references, any warnings, the options and the versions."""
    text = paragraph(evaluation)
    sections = {
        "Methods": [text],
        "References": references(text),
        "Warnings": evaluation.warnings,
        "Options": options(evaluation),
        "Commands": commands(evaluation, command),
        "Versions": [versions(evaluation)],
    }
    parts = ["\n".join([title, "", *lines]) for title, lines in sections.items() if lines]
    return "\n\n".join(parts) + "\n"


def paragraph(evaluation: Evaluation) -> str:
    scores, summary = evaluation.scores, evaluation.summary
    sentences = [
        f"The screen ({counted(summary['conditions'], 'condition')}, "
        f"{counted(summary['genes'], 'gene')}, {counted(len(scores.replicates), 'replicate')}) was "
        f"analysed with signwise {summary['version']}, which builds on Loper, Solomon and Regier "
        "(arXiv:2307.11686).",
        _design(scores),
        *_scoring(scores),
        *_leaving_out(scores),
        *_fitting(evaluation),
        *_choosing(evaluation),
        overview(summary, evaluation.n_responding),
        _promise(summary),
        _subsets(summary),
        _effect_sizes(scores),
    ]
    return " ".join(filter(None, sentences))


def references(text: str) -> list[str]:
    return [reference for authors, reference in _REFERENCES.items() if authors in text]


def options(evaluation: Evaluation) -> list[str]:
    """Every option in force, defaults included, one line for each step."""
    summary = evaluation.summary
    own = {key: summary[key] for key in ("rule", "target", "confidence", "min_support")}
    own["modules"] = summary["modules"]["column"]
    if summary["rule"] == CONSENSUS:  # It has no confidence limit.
        own["confidence"] = own["modules"] = None
    own["by"] = summary.get("by", {}).get("column")
    own["target_genes"] = evaluation.targets and evaluation.targets.column
    steps = {
        "zscore": evaluation.scores.header["options"],
        "fit": evaluation.fits[0].details.get("options"),
        "evaluate": own,
    }
    return [
        f"{step}: " + ", ".join(f"{k}={v!r}" for k, v in given.items() if v not in (None, []))
        for step, given in steps.items()
        if given
    ]


def commands(evaluation: Evaluation, command: str | None) -> list[str]:
    headers = [evaluation.scores.header, *(fit.details for fit in evaluation.fits)]
    lines = [
        line
        for own in headers
        for line in (
            *own.get("inputs", {}).get("commands", [])[:_MOST_COMMANDS],
            own.get("command"),
        )
    ]
    return [shorten(line, 2000) for line in dict.fromkeys([*lines, command]) if line]


def versions(evaluation: Evaluation) -> str:
    current = evaluation.summary["version"]
    found = [f"signwise {current}"]
    for step, own in (("zscore", evaluation.scores.header), ("fit", evaluation.fits[0].details)):
        if own.get("version", current) != current:
            found.append(f"signwise {own['version']} for {step}")
    found.append(f"Python {platform.python_version()}")
    found += [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "anndata")]
    return ", ".join(found)


def model_used(fit: Estimator) -> str:
    """The fit's model. `robust` weights every well, unless it fell back to the raw mean."""
    model = fit.details.get("model", "external")
    return "raw" if model == "robust" and fit.well_weight is None else str(model)


def rotations_are_raw(evaluation: Evaluation) -> bool:
    """Whether a model that has little to learn from fell back to the raw mean in each rotation."""
    scores, fit = evaluation.scores, evaluation.fits[0]
    return (
        model_used(fit) == "robust"
        and bool(fit.rotations)
        and all(
            np.allclose(estimate, np.nan_to_num(replicate_mean(scores, train)), atol=1e-5)
            for hidden, estimate in fit.rotations.items()
            for train in [[own for own in scores.replicates if own not in hidden]]
        )
    )


def fallback(evaluation: Evaluation) -> str | None:
    """A sentence, if the raw mean stood in for the model that was asked for."""
    fit = evaluation.fits[0]
    if model_used(fit) != fit.details.get("model", "external"):
        return (
            "There were too few data for the robust model, so the estimates are the raw z-scores."
        )
    if rotations_are_raw(evaluation):
        return (
            "Each rotation had too few data for the robust model, so the calls were chosen with "
            "the raw z-scores. That can cost calls, and does not weaken the promise."
        )
    return None


def _design(scores: Scores) -> str:
    given = scores.header["options"]
    columns = listing([*scores.treatment_columns, *scores.context_columns], 12)
    parts = [f"Conditions were defined by {columns}"]
    if given.get("replicate"):
        pattern = given.get("replicate_pattern")
        part = f"the part that matches {pattern!r} in " if pattern else ""
        parts.append(f"replicates by {part}{given['replicate']!r}")
    elif "fingerprints" not in scores.header.get("inputs", {}):  # Merged jobs may have differed.
        parts.append("replicates by numbering the wells of each condition")
    if controls := given.get("control"):
        parts.append(f"controls by the label{'s' * (len(controls) > 1)} {listing(controls)}")
    return f"{'; '.join(parts)}."


def _scoring(scores: Scores) -> list[str]:
    given = scores.header["options"]
    if scores.method == "precomputed":
        return ["The input was a z-score for each condition, gene and replicate."]
    # Merged scores keep only the options that all their inputs share.
    if scores.method not in _SCORES or not {"reference", "library_size", "log_cpm"} <= set(given):
        return ["The z-scores of several platforms, each scored in its own way, were merged."]
    reference = "the controls" if given["reference"] == "controls" else "all the wells"
    reference = "all other cells" if given.get("multiple") == "each" else reference
    strata = [*given.get("context", []), *filter(None, [given.get("batch")])]
    reference += " and ".join([" of the same replicate", *map(repr, strata)])
    size = given["library_size"]
    divisor = _LIBRARY_SIZES.get(size, f"the library size in {size!r}")
    logged = " and expressed as log2(1 + counts per million)" * bool(given["log_cpm"])
    return [
        "The cells of each condition and replicate were pooled into a pseudobulk sample."
        * bool(given.get("pseudobulk")),
        f"Counts were divided by {divisor}{logged}." * (size != "none"),
        "In each replicate, each condition was scored for each gene "
        f"{_SCORES[scores.method].format(reference=reference)}.",
    ]


def _leaving_out(scores: Scores) -> list[str]:
    given, sentences = scores.header["options"], []
    if given.get("where"):
        sentences.append(f"Samples were selected by {listing(given['where'])}.")
    if chosen_in := scores.header.get("genes_chosen_in"):
        level = "mean square" if scores.method == "precomputed" else "mean"
        sentences.append(
            f"Only the genes with the highest {level} in {_replicates(chosen_in)} were scored."
        )
    if left_out := scores.header.get("left_out"):
        sentences.append(f"Left out were {' and '.join(left_out)}.")
    if sample_unit(scores) == "cells" and given.get("min_cells", 0) > 1:
        sentences.append(
            f"A condition was left out of a replicate with fewer than {given['min_cells']} "
            "treated or control cells."
        )
    if scores.unscored:
        others = counted(len(scores.unscored), "further condition")
        sentences.append(f"Too few usable samples remained to score {others}.")
    if shams := int(scores.is_sham.sum()):
        sentences.append(
            f"Part of the controls was set aside as {counted(shams, 'sham treatment')}."
        )
    return sentences


def _fitting(evaluation: Evaluation) -> list[str]:
    fit, summary = evaluation.fits[0], evaluation.summary
    model = model_used(fit)
    if model not in _MODELS:
        return [
            f"Effects were estimated outside signwise ({fit.name}), from data that were declared "
            f"to exclude {_replicates(summary['holdout_replicates'])}."
        ]
    source = "all replicates" if fit.rotations else _replicates(summary["train_replicates"])
    how = f"Effects were estimated from {source} by {_MODELS[model]}"
    if model != fit.details["model"]:
        return [f"{how}, as there were too few data for the {fit.details['model']} model."]
    if (test := fit.details.get("embedding_test")) is not None:
        how += f", sharing information between conditions alike in {listing(test['block'])}"
    return [f"{how} (model {model!r})."]


def _choosing(evaluation: Evaluation) -> list[str]:
    summary, rule = evaluation.summary, evaluation.summary["rule"]
    target = percent(summary["target"])
    sentences = []
    if evaluation.genes is not None and not evaluation.genes.all():
        sentences.append(f"Only {counted(int(evaluation.genes.sum()), 'listed gene')} were judged.")
    if "support" in evaluation.scores.data.layers and summary["min_support"]:
        sentences.append(
            f"A gene was not judged in a condition if fewer than {summary['min_support']:g} "
            "treated cells of an average training replicate detected it, or were expected to."
        )
    if rule == CONSENSUS:
        refit = "the mean z-score of the others, too few for the model, served as the estimate"
        refit = refit if rotations_are_raw(evaluation) else "the effects were estimated again"
        return [
            *sentences,
            f"In each of {counted(len(summary['rotations']), 'rotation')}, some replicates were "
            f"hidden and {refit}. Each pair of a condition and a gene was ranked without regard "
            "to the sign of its hidden score. The pairs that those signs contradicted then set a "
            f"cut-off for {target} wrong signs, in the manner of Barber and Candès (2015), which "
            "was made stricter where skewed or correlated noise required. The rotations' "
            "confirmed pairs were combined by their inclusion rates (Dai, Lin, Xing and Liu "
            "2023), and kept if the estimate from all replicates had the same sign. Each "
            "condition was tested for any reproducible effect, against the noise between "
            "replicates. Those that passed the procedure of Benjamini and Hochberg (1995) at "
            f"{target} were called active, and genes were called up or down only in them.",
        ]
    chosen = {
        "confirmed": "The largest top-ranked set that met a target of {target} wrong signs under "
        "Selective SeqStep+ (Barber and Candès 2015) was called, less its contradicted pairs.",
        "csep": "The largest top-ranked set in which the share of contradicted signs was at most "
        "half the target of {target} was called.",
        "certified": "The largest of several top-ranked sets was called for which an upper "
        "confidence limit (Loper and Regier, arXiv:2208.01745) on the share of contradicted signs "
        "was at most half the target of {target}.",
    }[rule].format(target=target)
    return [
        *sentences,
        "Pairs of a condition and a gene were ranked by confidence, and their signs compared with "
        f"the mean z-score of the held-out {_replicates(summary['holdout_replicates'])}. {chosen}",
    ]


def _promise(summary: dict[str, Any]) -> str:
    if summary["rule"] != CONSENSUS:
        return summary["promise"] if summary["calls"] else ""
    return (
        "The target is for two shares, on average over repeats of the experiment: calls with a "
        "wrong sign or no true effect, and active conditions without an effect. It assumes that "
        "the replicates err independently. It is not proved for the whole procedure, whose error "
        "rates were instead measured on the noise of public screens."
    )


def _subsets(summary: dict[str, Any]) -> str:
    if "by" not in summary:
        return ""
    return (
        "As a separate analysis, the rule was also applied inside each label of "
        f"{summary['by']['column']!r}."
    )


def _effect_sizes(scores: Scores) -> str:
    kinds = {
        FOLD_CHANGE: "log2 fold changes (with a prior count of 0.5)",
        DIFFERENCE: "differences",
    }
    named = " or ".join(kinds.get(name, "z-scores") for name in effect_names(scores))
    named = "the input's values" if scores.method == "precomputed" else named
    return (
        f"Effect sizes are {named}, averaged over all replicates without shrinkage, with the "
        "standard error of that mean."
    )


def _replicates(names: list[str]) -> str:
    return f"replicate{'s' * (len(names) > 1)} {listing(names, 12)}"
