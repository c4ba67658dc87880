"""`evaluate`: judge estimators against the replicates that they never saw."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence

import numpy as np

from signwise.errors import InputError, require_at_least, require_choice
from signwise.evaluation.catalogue import RULES, RuleName, rules_for, rules_using_limits
from signwise.evaluation.inputs.estimators import Estimator, load_estimators
from signwise.evaluation.inputs.external import Columns
from signwise.evaluation.inputs.request import Request, conditions_by_label
from signwise.evaluation.inputs.targets import Targets
from signwise.evaluation.presentation.summarising import step_warnings, summarise
from signwise.evaluation.result import Evaluation
from signwise.evaluation.statistics.guards.checks import run_checks
from signwise.evaluation.statistics.guards.copies import replicate_agreement
from signwise.evaluation.statistics.held_out.procedure import judge as judge_held_out
from signwise.evaluation.statistics.judgement import Judgement
from signwise.io.labels import as_list
from signwise.io.sources import Source
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import TableSource, read_gene_list
from signwise.kept_warnings import keeping_warnings

logger = logging.getLogger(__name__)

# Tuned on the simulated rare genes of docs/calibration.md: it is the lowest setting at which the
# raw mean makes next to no wrong calls there.
MIN_SUPPORT = 3.0
CONFIDENCE = 0.95


def evaluate(
    scores: Source,
    fits: Source | TableSource | Sequence[Source | TableSource],
    *,
    target: float = 0.1,
    rule: RuleName | None = None,
    confidence: float = CONFIDENCE,
    modules: str | None = None,
    by: str | None = None,
    genes: str | os.PathLike[str] | Sequence[str] | None = None,
    min_support: float = MIN_SUPPORT,
    holdout: str | int | Sequence[str | int] = (),
    estimate_column: str | None = None,
    priority_column: str | None = None,
    target_genes: str | None = None,
) -> Evaluation:
    """Call genes up or down in each condition, keeping the share of wrong signs under a target.

    Each pair of a condition and a gene is ranked, and replicates that the fit never saw decide how
    far down that ranking to call. The plain mean of the replicates is judged in the same way, under
    the name "raw", so that you can see what the model added.

    Args:
        scores: The result of `zscore`, or its file.
        fits: One or more results of `fit`, or their files. The first gives the discoveries, and the
            others are compared with it. With `holdout`, a fit may also be estimates made elsewhere:
            a plain AnnData, or a table with a row for each pair (a path or a DataFrame).
        target: The share of wrong signs to stay under, between 0 and 1. For a cross-fit it also
            bounds the share of the active conditions that have no effect. The default is 10%.
        rule: How the calls are chosen: "consensus" for a cross-fit, which `fit` makes unless it is
            given `holdout`, and "confirmed", "csep" or "certified" for a fit that held replicates
            out. The default is "consensus" or "confirmed", whichever suits the fit.
        confidence: For a fit that held replicates out, the confidence level of the plotted upper
            limits and of the "certified" rule. The default is 95%.
        modules: For those limits, a column whose labels group the conditions that may err together,
            such as a drug or a plate. By default each condition errs independently.
        by: A column that describes the conditions. The rule is then also applied afresh inside each
            of its labels. By default there are no such subsets.
        genes: The only genes to judge and call, as a list of names or a file of them. The default
            is all the genes of the scores.
        min_support: Leave out a pair if, in an average training replicate, fewer treated cells than
            this detect the gene, or are expected to. For counts of wells, it is the gene's reads.
            The default is 3, and 0 turns the filter off.
        holdout: The replicates that were left out when estimates made elsewhere were computed. By
            default they are read from the fit.
        estimate_column: The column of a table, or the layer of an AnnData, that holds such
            estimates. The default is the column "estimate", or `X`.
        priority_column: The column or layer whose magnitude ranks their calls. The default is
            "priority" if there is one, and otherwise the estimate.
        target_genes: A column that names each condition's own target gene, as in a CRISPR screen.
            By default there is no on-target table.

    Returns:
        An `Evaluation` with the calls, the conditions, the curves and the checks. Nothing is
        written until you call its `write`.

    Raises:
        InputError: If an option is out of range, a column or replicate does not exist, a fit came
            from other scores or saw every replicate without rotations, or the rule does not suit
            the fit.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
        >>> result.summary["rule"]
        'consensus'
        >>> sorted(set(result.discoveries["direction"]))
        ['down', 'up']
    """
    _check_options(rule, target, confidence, min_support)
    opened = Scores.open(scores)
    targets = None if target_genes is None else Targets.of(opened, target_genes)
    with keeping_warnings() as on_reading:
        columns = Columns(estimate_column, priority_column)
        estimators, split = load_estimators(opened, as_list(fits), holdout, columns)
        gene_mask = _gene_mask(opened, genes)
    request = Request(
        scores=opened,
        split=split,
        rule=_rule_for(estimators[0], rule),
        target=target,
        confidence=confidence,
        modules=modules,
        by=by,
        subsets=conditions_by_label(opened, by) if by else {},
        genes=gene_mask,
        min_support=min_support,
    )
    _warn_about_unused_options(request)

    judgement = _judge(request, estimators)
    agreement = replicate_agreement(opened)
    findings = run_checks(request, judgement, agreement)
    warnings = step_warnings(opened, estimators, on_reading)
    return Evaluation(
        summary=summarise(request, judgement, findings, warnings),
        curves=judgement.curves,
        sets=judgement.sets,
        agreement=agreement,
        subsets=judgement.subsets.tables if judgement.subsets else None,
        scores=opened,
        fits=estimators,
        activity=judgement.activity,
        genes=gene_mask,
        targets=targets,
    )


def _check_options(
    rule: RuleName | None, target: float, confidence: float, min_support: float
) -> None:
    if rule is not None:
        require_choice("--rule", rule, list(RULES))
    require_at_least("--min-support", min_support, 0)
    for option, value, example in (("--target", target, 0.1), ("--confidence", confidence, 0.95)):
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
            "out. Drop --rule, or run `signwise fit` again with --holdout REPLICATE."
        )
    raise InputError(
        f"The {rule} rule needs a cross-fit of all the replicates, which {estimator.source} "
        "is not. Drop --rule, or run `signwise fit` without --holdout."
    )


def _warn_about_unused_options(request: Request) -> None:
    # Every held-out evaluation plots the upper limits, so both options count under any such rule.
    if not RULES[request.rule].holds_out:
        unused = f"The {request.rule} rule does not use"
        if request.modules:
            users = " or ".join(rules_using_limits())
            logger.warning(f"{unused} --modules, which is for --rule {users}.")
        if request.confidence != CONFIDENCE:
            logger.warning(f"{unused} --confidence, which is for --holdout fits.")
    scores = request.scores
    if request.min_support not in (0, MIN_SUPPORT) and "support" not in scores.data.layers:
        logger.warning(f"--min-support is ignored, since {scores.name} counts no cells or reads.")


def _judge(request: Request, estimators: list[Estimator]) -> Judgement:
    """The held-out rules share one procedure. A rule for cross-fits brings its own."""
    rule = RULES[request.rule]
    judge = judge_held_out if rule.holds_out else rule.load().judge
    return judge(request, estimators)
