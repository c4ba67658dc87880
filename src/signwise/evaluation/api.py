"""`evaluate`: judge estimators against the wells that they never saw."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from signwise.errors import InputError, require_at_least, require_choice
from signwise.evaluation.inputs.estimators import (
    Estimator,
    load_estimators,
)
from signwise.evaluation.inputs.external import Columns
from signwise.evaluation.inputs.request import Request
from signwise.evaluation.presentation.tables.on_target import Targets
from signwise.evaluation.result import Evaluation
from signwise.evaluation.statistics.consensus.procedure import evaluate_cross_fitted
from signwise.evaluation.statistics.held_out.procedure import evaluate_held_out
from signwise.evaluation.statistics.held_out.ranking import CONSENSUS, RULES
from signwise.io.labels import as_list
from signwise.io.sources import Source
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import TableSource, read_gene_list
from signwise.kept_warnings import keeping_warnings

logger = logging.getLogger(__name__)

MIN_SUPPORT = 3.0
CONFIDENCE = 0.95


def evaluate(
    scores: Source,
    fits: Source | TableSource | Sequence[Source | TableSource],
    *,
    target: float = 0.1,
    rule: str | None = None,
    confidence: float = CONFIDENCE,
    modules: str | None = None,
    by: str | None = None,
    genes: str | os.PathLike[str] | Sequence[str] | None = None,
    min_support: float = MIN_SUPPORT,
    holdout: Any = (),
    estimate_column: str | None = None,
    priority_column: str | None = None,
    target_genes: str | None = None,
) -> Evaluation:
    """Choose each estimator's discovery set, and that of the raw mean.

    Args:
        scores: The result of `zscore`, or its file.
        fits: One or more results of `fit`, or their files. With `holdout`, a fit may also be a
            plain AnnData or a long table (a path or a DataFrame).
        target: The share of wrong signs to stay under, and of idle conditions among the active.
        rule: "consensus" for a cross-fit; "confirmed", "csep" or "certified" for a fit that held
            replicates out. The default is the first that suits the fit.
        confidence: The confidence level of the plotted upper limits and of "certified".
        modules: For those limits, a column whose labels group the conditions that err together.
        by: A column that describes conditions. The rule is also applied inside each of its labels.
        genes: The only genes to judge and call: a list of names, or a file of them.
        min_support: For cells, leave out the pairs that rest on fewer cells than this in an
            average training replicate.
        holdout: The replicates that were left out when external estimates were computed.
        estimate_column: The column of a long table, or layer of an AnnData, with the estimates.
        priority_column: The column or layer whose magnitude ranks the calls.
        target_genes: A column that names each condition's own target gene, for the on-target table.

    Returns:
        The calls, conditions, curves and checks. Nothing is written until `Evaluation.write`.
    """
    if rule is not None:
        require_choice("--rule", rule, (CONSENSUS, *RULES))
    require_at_least("--min-support", min_support, 0)
    for option, value, example in (("--target", target, 0.1), ("--confidence", confidence, 0.95)):
        if not 0 < value < 1:
            raise InputError(
                f"{option} is {value:.15g}. Give a share between 0 and 1, like {example}."
            )
    opened = Scores.open(scores)
    columns = Columns(estimate_column, priority_column)
    targets = None if target_genes is None else Targets.of(opened, target_genes)
    wanted = np.ones(len(opened.var), bool)
    with keeping_warnings() as on_reading:
        estimators, split = load_estimators(opened, as_list(fits), holdout, columns)
        if genes is not None:
            wanted = read_gene_list(genes, list(opened.var.index), where=opened.name)
    rule = _rule_for(estimators[0], rule)
    request = Request(opened, split, rule, target, confidence, modules, by, wanted, min_support)
    if rule == CONSENSUS and modules:
        logger.warning("The consensus rule does not use --modules, which is for --rule certified.")
    if rule == CONSENSUS and confidence != CONFIDENCE:
        logger.warning("The consensus rule does not use --confidence, which is for --holdout fits.")
    if min_support not in (0, MIN_SUPPORT) and "support" not in opened.data.layers:
        logger.warning(f"--min-support is ignored, since {opened.name} does not count cells.")
    judge = evaluate_cross_fitted if rule == CONSENSUS else evaluate_held_out
    evaluation = judge(request, estimators)
    evaluation.genes, evaluation.targets = wanted, targets
    steps = {"zscore": opened.header.get("warnings", [])}
    for own in estimators:
        steps["fit" if len(estimators) == 1 else f"fit {own.name}"] = own.details.get(
            "warnings", []
        )
    evaluation.summary["warnings"] = [
        {"source": step, "text": text}
        for step, texts in (steps | {"evaluate": on_reading}).items()
        for text in texts
    ]
    return evaluation


def _rule_for(estimator: Estimator, rule: str | None) -> str:
    if estimator.rotations and rule in RULES:
        raise InputError(
            f"{estimator.source} saw every replicate, and the {rule} rule needs one that was held "
            "out. Drop --rule, or run `signwise fit` again with --holdout REPLICATE."
        )
    if not estimator.rotations and rule == CONSENSUS:
        raise InputError(
            f"The consensus rule needs a cross-fit of all the replicates, which {estimator.source} "
            "is not. Drop --rule, or run `signwise fit` without --holdout."
        )
    return rule or (CONSENSUS if estimator.rotations else RULES[0])
