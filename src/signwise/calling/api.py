"""From scores and fits to the record of their calls."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import get_args

import numpy as np

from signwise.calling.catalogue import RULES, RuleName, ShamAction, rules_for, rules_using_limits
from signwise.calling.checks.copies import replicate_agreement
from signwise.calling.checks.running import run_checks
from signwise.calling.doses.response import dose_response
from signwise.calling.gene_sets import (
    GUIDE_TITLES,
    genes_of_guides,
    judge_gene_sets,
    read_gene_sets,
)
from signwise.calling.held_out.procedure import judge as judge_held_out
from signwise.calling.inputs.estimators import Estimator, load_estimators
from signwise.calling.inputs.external import Columns
from signwise.calling.inputs.gene_sets import GeneSetSource
from signwise.calling.inputs.request import Request, conditions_by_label
from signwise.calling.inputs.size_limits import make_workspace
from signwise.calling.inputs.target_genes import TargetGenes
from signwise.calling.judgement import Judgement
from signwise.calling.on_off import on_off_table
from signwise.calling.record import Record
from signwise.calling.summarising import step_warnings, summarise
from signwise.io.sources import Source, paths_among
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import TableSource, read_gene_list
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.blocks.workspace import Workspace
from signwise.runtime.messages import (
    InputError,
    flag,
    keeping_warnings,
    require_at_least,
    require_choice,
    step,
    warn,
)
from signwise.runtime.progress import progress

# Tuned on the simulated rare genes of docs/calibration.md: it is the lowest setting at which the
# raw mean makes next to no wrong calls there.
MIN_SUPPORT = 3.0
CONFIDENCE = 0.95


def make_calls(
    scores: Source,
    fits: Sequence[Source | TableSource],
    *,
    target: float,
    rule: RuleName | None,
    confidence: float,
    modules: str | None,
    by: str | None,
    genes: str | os.PathLike[str] | Sequence[str] | None,
    min_support: float,
    min_effect: float,
    holdout: str | int | Sequence[str | int],
    columns: Columns,
    target_genes: str | None,
    shams: ShamAction,
    gene_sets: GeneSetSource | None,
    machine: Machine,
) -> Record:
    """The calls and the checks. `evaluate` explains the arguments."""
    _check_options(rule, target, confidence, min_support)
    if not 0 <= min_effect < float("inf"):
        raise InputError(f"{flag('min_effect')} is {min_effect}, and must be a size of 0 or more.")
    require_choice(flag("shams"), shams, get_args(ShamAction))
    opened = Scores.open(scores)
    targets = None if target_genes is None else TargetGenes.of(opened, target_genes)
    with keeping_warnings() as on_reading:
        estimators, split = load_estimators(opened, fits, holdout, columns)
        gene_mask = _gene_mask(opened, genes)
    discordant = estimators[0].discordant
    if discordant is None:
        discordant = np.zeros((len(opened.replicates), len(opened.conditions)), bool)
    request = Request(
        scores=opened.without(discordant),
        split=split,
        rule=_rule_for(estimators[0], rule),
        target=target,
        confidence=confidence,
        modules=modules,
        by=by,
        subsets=conditions_by_label(opened, by) if by else {},
        genes=gene_mask,
        min_support=min_support,
        min_effect=min_effect,
        shams=shams,
        whole_scores=opened,
        discordant=discordant,
        memory=machine.memory,
    )
    _warn_about_unused_options(request)
    workspace = make_workspace(machine, request, estimators)
    with workspace.working(paths_among([scores, *fits])):
        return _record(request, estimators, targets, gene_sets, on_reading, workspace)


def _record(
    request: Request,
    estimators: list[Estimator],
    targets: TargetGenes | None,
    gene_sets: GeneSetSource | None,
    on_reading: list[str],
    workspace: Workspace,
) -> Record:
    opened = request.whole_scores
    with keeping_warnings() as on_sets:
        sets = None if gene_sets is None else read_gene_sets(gene_sets, request)

    judgement = _judge(request, estimators)
    with progress("Checking the replicates", total=2) as advance:
        agreement = replicate_agreement(opened)
        advance(1)
        on_off = on_off_table(request)
        findings = run_checks(request, judgement, agreement, on_off)
    warnings = step_warnings(opened, estimators, on_reading + on_sets)
    summary, set_table, by_gene = summarise(request, judgement, findings, warnings), None, None
    of_genes = request, estimators[0], _judge, judgement.q_values
    if sets:
        set_table, summary["gene_sets"] = judge_gene_sets(sets, *of_genes)
    if guides := genes_of_guides(request):
        by_gene, summary["by_gene"] = judge_gene_sets(guides, *of_genes, GUIDE_TITLES)
    doses = None
    if opened.contrast:
        summary["contrast"] = opened.contrast["meaning"]
    if request.arms and "amount" in request.arms.conditions:
        found = request, estimators[0], judgement.q_values
        doses, summary["doses"] = dose_response(request.arms, *found, sets, _judge)
    return Record(
        summary=summary,
        curves=judgement.curves,
        sets=judgement.sets,
        q_values=judgement.q_values,
        moderated=request.moderated,
        agreement=agreement,
        subsets=judgement.subsets.tables if judgement.subsets else None,
        scores=request.scores,
        fits=estimators,
        activity=judgement.activity,
        sham_calls=judgement.sham_calls,
        discordant=request.discordant,
        genes=request.genes,
        workspace=workspace,
        targets=targets,
        gene_sets=set_table,
        doses=doses,
        by_gene=by_gene,
        on_off=on_off,
    )


def _check_options(
    rule: RuleName | None, target: float, confidence: float, min_support: float
) -> None:
    if rule is not None:
        require_choice(flag("rule"), rule, list(RULES))
    require_at_least(flag("min_support"), min_support, 0)
    for option, value, example in (
        (flag("target"), target, 0.1),
        (flag("confidence"), confidence, 0.95),
    ):
        if not 0 < value < 1:
            raise InputError(
                f"{option} is {value:.15g}. Give a share between 0 and 1, like {example}."
            )


def _gene_mask(scores: Scores, genes: str | os.PathLike[str] | Sequence[str] | None) -> np.ndarray:
    if genes is None:
        return np.ones(len(scores.var), bool)
    return read_gene_list(genes, list(scores.var.index), where=scores.name)


def _rule_for(estimator: Estimator, rule: RuleName | None) -> RuleName:
    """The rule that was asked for, if it suits this estimator, or else the default for its kind."""
    suitable = rules_for(holds_out=not estimator.rotations)
    if rule is None or rule in suitable:
        return rule or suitable[0]
    if estimator.rotations:
        raise InputError(
            f"{estimator.source} saw every replicate, and the {rule} rule needs one that was held "
            f"out. Drop {flag('rule')}, or run {step('fit')} again with "
            f"{flag('holdout', 'REPLICATE')}."
        )
    raise InputError(
        f"The {rule} rule needs a fit to all the replicates, which {estimator.source} is "
        f"not. Drop {flag('rule')}, or run {step('fit')} without {flag('holdout')}."
    )


def _warn_about_unused_options(request: Request) -> None:
    # Every held-out evaluation plots the upper limits, so both options count under any such rule.
    if not RULES[request.rule].holds_out:
        unused = f"The {request.rule} rule does not use"
        if request.modules:
            users = " or ".join(rules_using_limits())
            warn(f"{unused} {flag('modules')}, which is for the {users} rule.")
        if request.confidence != CONFIDENCE:
            warn(f"{unused} {flag('confidence')}, which is for {flag('holdout')} fits.")
    elif request.shams == "warn":
        warn(f"{flag('shams')} is not needed: under the {request.rule} rule, shams only ever warn.")
    scores = request.scores
    if request.min_support not in (0, MIN_SUPPORT) and "support" not in scores.data.layers:
        warn(f"{flag('min_support')} is ignored, since {scores.name} counts no cells or reads.")


def _judge(request: Request, estimators: list[Estimator]) -> Judgement:
    """The held-out rules share one procedure. A rule for cross-fits brings its own."""
    rule = RULES[request.rule]
    judge = judge_held_out if rule.holds_out else rule.load().judge
    return judge(request, estimators)
