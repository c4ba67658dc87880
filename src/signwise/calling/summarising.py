"""Fills the summary of an evaluation."""

from signwise import __version__
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.request import Request
from signwise.calling.inputs.samples import row_noun
from signwise.calling.judgement import Judgement
from signwise.calling.summary.entries import (
    CrossFitPart,
    Finding,
    Modules,
    StepWarning,
    SubsetsPart,
    SubsetsSummary,
    Summary,
)
from signwise.calling.summary.statements import answer, promise
from signwise.io.stored.headers import FORMAT_VERSION
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import worded


def summarise(
    request: Request, judgement: Judgement, findings: list[Finding], warnings: list[StepWarning]
) -> Summary:
    """The contents of summary.json, with its keys in the order in which they are written."""
    scores, rule = request.scores, request.rule
    counts = judgement.estimators[judgement.first]["rules"][rule]
    shams = int(scores.is_sham.sum())
    claim = promise(rule, request.target, request.confidence, request.modules, row_noun(scores))
    beyond = bool(request.min_effect) * (
        f" A call also claims a true effect size of over {request.min_effect:g}, up or down, and "
        "that claim is held to the same target by a moderated t test."
    )
    beyond += bool(scores.shared_baseline.any()) * (
        " The replicates share their baseline, so a call must also pass a moderated t test, which "
        "allows for that baseline's error."
    )
    cross_fit, subsets = CrossFitPart(), SubsetsPart()
    if judgement.rotations:
        cross_fit = CrossFitPart(
            rotations=judgement.rotations, active_conditions=counts["active_conditions"]
        )
    if judgement.subsets:
        tables, rows = judgement.subsets
        subsets = SubsetsPart(by=SubsetsSummary(column=tables.column, subsets=rows))
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "estimator": judgement.first,
        "rule": rule,
        "target": request.target,
        "confidence": request.confidence,
        "calls": counts["calls"],
        "promise": claim + beyond,
        "scores": scores.name,
        "train_replicates": request.split.train,
        "holdout_replicates": request.split.held_out,
        "conditions": len(scores.conditions) - shams,
        "shams": shams,
        "sham_action": "warn" if request.split.held_out else request.shams,
        "genes": len(scores.var),
        "judged_genes": judgement.judged_genes,
        "min_support": request.min_support,
        "min_effect": request.min_effect,
        "modules": Modules(column=request.modules, count=judgement.n_modules),
        "estimators": judgement.estimators,
        "findings": findings,
        "answer": answer(judgement.estimators, rule, request.target),
        **cross_fit,
        "why_empty": judgement.why_empty and worded(judgement.why_empty),
        **subsets,
        "warnings": warnings,
    }


def step_warnings(scores: Scores, fits: list[Estimator], own: list[str]) -> list[StepWarning]:
    """The warnings that `zscore` and `fit` stored in their files, and then `evaluate`'s `own`."""
    steps = {
        "zscore or contrast" if scores.contrast else "zscore": scores.header.get("warnings", [])
    }
    for fit in fits:
        steps["fit" if len(fits) == 1 else f"fit {fit.name}"] = fit.details.get("warnings", [])
    steps["evaluate"] = own
    return [StepWarning(source=step, text=text) for step, texts in steps.items() for text in texts]
