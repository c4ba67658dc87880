"""methods.txt: what was done in this run, as a paragraph for a paper."""

from signwise import __version__
from signwise.calling.catalogue import RULES
from signwise.calling.effects.sizes import effect_names
from signwise.calling.inputs.samples import MIXED, input_was_scores, sample_unit, too_rare
from signwise.calling.record import Record
from signwise.calling.summary.entries import Summary
from signwise.calling.summary.statements import percent
from signwise.io.stored.scores import DIFFERENCE, FOLD_CHANGE, Scores
from signwise.report.headlines import arms_sentence, gene_sets_sentence, overview, rows_counted
from signwise.report.methods.corrections import corrections
from signwise.report.methods.models import fell_back, model_phrase, rotations_fell_back
from signwise.report.provenance import commands, options, versions
from signwise.runtime.messages import counted, listing

# Each is listed if the paragraph holds its key.
_REFERENCES = {
    "Loper, Solomon and Regier": "Loper J, Solomon N, Regier J. Improving accuracy in "
    "cell-perturbation experiments by leveraging auxiliary information. arXiv:2307.11686.",
    "Barber and Candès": "Barber RF, Candès EJ (2015). Controlling the false discovery rate via "
    "knockoffs. Annals of Statistics 43:2055-2085.",
    "Smyth 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3:3.",
    "McCarthy and Smyth": "McCarthy DJ, Smyth GK (2009). Testing significance relative to a "
    "fold-change threshold is a TREAT. Bioinformatics 25:765-771.",
    "Benjamini and Hochberg": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57:289-300.",
    "National Toxicology Program": "National Toxicology Program (2018). NTP approach to genomic "
    "dose-response modeling. Research Report 5. doi:10.22427/NTP-RR-5.",
    "Loper and Regier": "Loper J, Regier J. arXiv:2208.01745.",
    "signwise manual": f"The signwise manual, version {__version__}: Calibration and Results "
    "(docs/calibration.md and docs/results.md in the source code of that version).",
}
# How each scoring method compares a condition with its reference. Any other goes by its name.
_COMPARISONS = {
    "mann-whitney": "by a Mann-Whitney test of its cells against {reference}",
    "difference": "as a z-score: its difference from the centre of {reference}, over an estimate "
    "of the gene's noise",
    "robust": "as a z-score: its difference from the centre of {reference}, over their scaled "
    "median absolute deviation",
}


def methods_text(record: Record, command: str | None) -> str:
    """The paragraph, then its references, any warnings, the options and the versions.

    `command` is the command line of `evaluate`, if it was run as a command.
    """
    text = paragraph(record)
    sections = {
        "Methods": [text],
        "References": references(text),
        "Warnings": record.warnings,
        "Options": options(record),
        "Commands": commands(record, command),
        "Versions": [versions(record)],
    }
    parts = ["\n".join([title, "", *lines]) for title, lines in sections.items() if lines]
    return "\n\n".join(parts) + "\n"


def paragraph(record: Record) -> str:
    """The analysis in prose, from the design to the effect sizes."""
    scores, summary = record.scores, record.summary
    genes = counted(summary["genes"], "gene")
    if "support" not in scores.data.layers:
        genes = f"{counted(summary['genes'], 'feature')}, here called genes,"
    sentences = [
        f"The screen ({rows_counted(summary)} and {genes} in "
        f"{counted(len(scores.replicates), 'replicate')}) was analysed with signwise "
        f"{summary['version']}, which builds on Loper, Solomon and Regier (arXiv:2307.11686).",
        _design(scores),
        *_scoring(scores),
        *_leaving_out(scores),
        _contrasts(scores),
        _fitting(record),
        *_judging(record),
        _choosing(record),
        *_vouching(record),
        overview(summary, record.n_responding),
        _promise(summary),
        _measured(record),
        _subsets(summary),
        _effect_sizes(scores),
        *_further(summary),
        _dose_curves(summary),
        arms_sentence(record),
    ]
    return " ".join(filter(None, sentences))


def references(text: str) -> list[str]:
    """The works that this paragraph cites."""
    return [reference for authors, reference in _REFERENCES.items() if authors in text]


def _design(scores: Scores) -> str:
    given = scores.header["options"]
    columns = [*scores.treatment_columns, *scores.context_columns]
    columns = scores.contrast["columns"] if scores.contrast else columns
    parts = [f"Conditions were defined by the labels in {listing(columns, 12)}"]
    if given.get("replicate"):
        pattern = given.get("replicate_pattern")
        part = f"the part that matches {pattern!r} in " if pattern else ""
        parts.append(f"replicates by {part}{given['replicate']!r}")
    elif given.get("unpaired"):
        parts.append("replicates by dealing out the unpaired samples of each condition")
    elif "fingerprints" not in scores.header.get("inputs", {}):  # Merged jobs may have differed.
        parts.append("replicates by numbering the wells of each condition")
    if controls := given.get("control"):
        parts.append(f"controls by the label{'s' * (len(controls) > 1)} {listing(controls)}")
    return f"{'; '.join(parts)}."


def _scoring(scores: Scores) -> list[str]:
    given = scores.header["options"]
    if input_was_scores(scores):
        return ["The input was a z-score for each condition, gene and replicate."]
    # Merged scores keep only the options that all their inputs share.
    shared = {"method", "reference", "library_size", "log_cpm"} <= set(given)
    if scores.method == MIXED or not shared:
        return ["The z-scores of several platforms, each scored in its own way, were merged."]
    sentences = []
    if given.get("pseudobulk"):
        sentences.append(
            "The cells of each condition and replicate were pooled into a pseudobulk sample."
        )
    sentences += corrections(scores)
    how = f"by the method {scores.method!r}"
    if scores.method in _COMPARISONS:
        how = _COMPARISONS[scores.method].format(reference=_reference(scores))
    sentences.append(f"In each replicate, each condition was scored for each gene {how}.")
    if scores.shared_baseline.any():
        sentences.append(
            "The replicates shared one baseline as their control. Its variance was taken to be "
            "at least that of a like treated sample, and was added to each squared standard "
            "error. A call had to pass the moderated t test with that error, at the same target."
        )
    return sentences


def _reference(scores: Scores) -> str:
    """The samples that a condition was compared with."""
    given = scores.header["options"]
    samples = "the controls" if given["reference"] == "controls" else "all the wells"
    samples = "all other cells" if given.get("multiple") == "each" else samples
    strata = [*given.get("context", []), *filter(None, [given.get("batch")])]
    return samples + " and ".join([" of the same replicate", *map(repr, strata)])


def _leaving_out(scores: Scores) -> list[str]:
    given, sentences = scores.header["options"], []
    if given.get("where"):
        sentences.append(f"Samples were selected by {listing(given['where'])}.")
    if chosen_in := scores.header.get("genes_chosen_in"):
        level = "mean square" if input_was_scores(scores) else "mean"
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
    if scores.unscored and not scores.contrast:
        others = counted(len(scores.unscored), "further condition")
        sentences.append(f"Too few usable samples remained to score {others}.")
    if shams := counted(int(scores.is_sham.sum()), "sham treatment") * bool(scores.is_sham.any()):
        sentences.append(f"Negative controls were also scored against the others, as {shams}.")
    return sentences


def _contrasts(scores: Scores) -> str:
    if not scores.contrast:
        return ""
    text = (
        "Contrasts were then formed inside each replicate, as weighted sums of the changes from "
        f"the controls. {scores.contrast['meaning']} Each contrast was analysed as a condition."
    )
    if scores.contrast["joint_replicates"]:
        text += (
            " Replicates that held only one side of a contrast were dealt into groups that held "
            "both, and each group was averaged and taken as one replicate."
        )
    if scores.unscored:
        text += f" Missing data ruled out {counted(len(scores.unscored), 'further contrast')}."
    return text


def _dose_curves(summary: Summary) -> str:
    if not summary.get("doses", {}).get("curves"):
        return ""
    genes = (
        "the 5th percentile of the genes' benchmark doses, or the third lowest if that is higher"
    )
    sets = "the lowest median among the gene sets with one for 3 and 5% of their genes"
    return (
        "Benchmark doses follow the National Toxicology Program (2018): the linear, power, "
        "exponential or Hill model with the lowest AIC, a benchmark response of one standard "
        "deviation, and one-sided 95% limits from the profile likelihood of all the models. A "
        "gain-loss curve was used where it fitted significantly better. After the Program's "
        f"filters, the point of departure is {sets if 'gene_sets' in summary else genes}."
    )


def _fitting(record: Record) -> str:
    fit, summary = record.fits[0], record.summary
    if fit.is_external:
        return (
            f"Effects were estimated outside signwise ({fit.name}), from data that were declared "
            f"to exclude {_replicates(summary['holdout_replicates'])}."
        )
    source = "all replicates" if fit.rotations else _replicates(summary["train_replicates"])
    how = f"Effects were estimated from {source} by {model_phrase(fit)}"
    if fell_back(fit):
        return f"{how}, as there were too few data for the {fit.model} model."
    how += f" (model {fit.model!r})."
    if (test := fit.details.get("embedding_test")) is not None:
        how += f" It let conditions that are alike in {listing(test['block'])} inform each other."
    return how


def _judging(record: Record) -> list[str]:
    """Which pairs were not eligible for a call."""
    sentences, least = [], record.summary["min_support"]
    if not record.genes.all():
        sentences.append(f"Only {counted(int(record.genes.sum()), 'listed gene')} were tested.")
    if "support" in record.scores.data.layers and least:
        sentences.append(
            f"A gene was not tested in a condition if it {too_rare(record.scores, least)}."
        )
    return sentences


def _choosing(record: Record) -> str:
    """How the rule chose the calls among the others."""
    summary = record.summary
    rule, target = RULES[summary["rule"]], percent(summary["target"])
    if rule.holds_out:
        return (
            "Pairs of a condition and a gene were ranked by confidence, and their signs compared "
            f"with the mean z-score of the held-out {_replicates(summary['holdout_replicates'])}. "
            + rule.methods.format(target=target)
        )
    refit = "the effects were estimated from the others"
    if rotations_fell_back(record):
        refit = "the mean z-score of the others, too few for the model, served as the estimate"
    splits = counted(len(summary["rotations"]), "split")
    return rule.methods.format(target=target, splits=splits, refit=refit)


def _vouching(record: Record) -> list[str]:
    """What was left out for agreeing with nothing, and what the shams showed and cost."""
    summary, sentences = record.summary, []
    counts = summary["estimators"][summary["estimator"]]["rules"][summary["rule"]]
    if left_out := int(record.discordant.sum()):
        sentences.append(
            f"In {counted(left_out, 'case')}, one replicate of a condition agreed with none of "
            "the others, and was left out."
        )
    if "shams" in counts and summary["sham_action"] == "filter":
        sentences.append(
            "Calls also had to stand out from those of the shams, and "
            f"{counts['shams']['calls_removed']:,} were dropped for that reason."
        )
    if not summary["shams"]:
        return [*sentences, "The error rate was not checked on negative controls."]
    return [*sentences, f"The shams got {counted(counts['sham_calls'], 'call')} in all."]


def _promise(summary: Summary) -> str:
    own = RULES[summary["rule"]].promise_in_methods
    return own or (summary["promise"] if summary["calls"] else "")


def _measured(record: Record) -> str:
    """Where a reader finds the error rates, and whether they are those of this analysis."""
    where = f"(the signwise manual, version {record.summary['version']})"
    if RULES[record.summary["rule"]].holds_out:
        return f"The error rate of this rule was measured on simulated noise {where}."
    other = " They can be higher for the model used here." * (record.fits[0].model != "robust")
    return (
        "Its error rates were instead measured, for the default model, by adding known effects to "
        "the noise of public screens, and by passing untreated samples off as treatments "
        f"{where}.{other}"
    )


def _subsets(summary: Summary) -> str:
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
    if scores.header["options"].get("log"):
        kinds[FOLD_CHANGE] = "log2 fold changes"
    named = " or ".join(kinds.get(name, "z-scores") for name in effect_names(scores))
    named = "the input's values" if input_was_scores(scores) else named
    named = f"the contrasts of {named}" if scores.contrast else named
    return (
        f"Effect sizes are {named}, averaged over all replicates without shrinkage, with the "
        "standard error of that mean, and 95% intervals from moderated variances (Smyth 2004)."
    )


def _further(summary: Summary) -> list[str]:
    """What `--min-effect` and `--gene-sets` added."""
    sentences = []
    if summary["min_effect"]:
        sentences.append(
            f"A call also had to pass a test that its effect exceeds {summary['min_effect']:g} "
            "(McCarthy and Smyth 2009), at the same false discovery rate."
        )
    if "by_gene" in summary:
        sentences.append(
            "Each gene was scored in each replicate by the sum of its guides' z-scores, and called "
            "by the same rule as a guide."
        )
    if "gene_sets" in summary:
        sentences.append(
            f"Each set of {summary['gene_sets']['source']} was scored in each replicate by the sum "
            "of its genes' z-scores, and called by the same rule as a gene, for an effect of any "
            f"size. {gene_sets_sentence(summary)}"
        )
    return sentences


def _replicates(names: list[str]) -> str:
    return f"replicate{'s' * (len(names) > 1)} {listing(names, 12)}"
