"""Runs all the guards."""

import logging

import pandas as pd

from signwise.evaluation.inputs.request import Request
from signwise.evaluation.statistics.guards.copies import check_copies
from signwise.evaluation.statistics.guards.depth import check_depth
from signwise.evaluation.statistics.guards.design import check_gene_choice, check_size
from signwise.evaluation.statistics.guards.shams import check_shams
from signwise.evaluation.statistics.guards.support import check_support
from signwise.evaluation.statistics.judgement import Judgement
from signwise.evaluation.summary import Finding

logger = logging.getLogger(__name__)


def run_checks(request: Request, judgement: Judgement, agreement: pd.DataFrame) -> list[Finding]:
    """Return what each guard found, the shams' first, and log the warnings among that.

    Args:
        request: What was asked.
        judgement: What the rule made of it.
        agreement: The result of `replicate_agreement`.
    """
    scores = request.scores
    counts = judgement.estimators[judgement.first]["rules"][request.rule]
    findings = [
        check_shams(scores, counts, request.target, untried=judgement.untried_shams),
        check_depth(scores),
        check_copies(agreement),
        check_support(scores, judgement.unsupported, request.min_support),
        *check_gene_choice(scores, request.split.held_out),
        *check_size(scores),
    ]
    for own in findings:
        if own["status"] == "warning":
            logger.warning(own["text"])
    return findings
