"""Runs all the checks."""

import pandas as pd

from signwise.calling.checks.copies import check_independence
from signwise.calling.checks.depth import check_depth
from signwise.calling.checks.design import check_gene_choice, check_size
from signwise.calling.checks.discordant import check_discordance
from signwise.calling.checks.findings import finding
from signwise.calling.checks.shams import check_shams
from signwise.calling.checks.support import check_on_off, check_support
from signwise.calling.checks.suspects import check_ambient_rna, check_imputation
from signwise.calling.inputs.request import Request
from signwise.calling.inputs.samples import sample_unit
from signwise.calling.judgement import Judgement
from signwise.calling.summary.entries import Finding
from signwise.runtime.messages import warn, worded


def run_checks(
    request: Request, judgement: Judgement, agreement: pd.DataFrame, on_off: pd.DataFrame | None
) -> list[Finding]:
    """Return what each check found, the shams' first, and log the warnings among that.

    Args:
        request: What was asked.
        judgement: What the rule made of it.
        agreement: The result of `replicate_agreement`.
        on_off: That of `on_off_table`.
    """
    scores, shift = request.scores, request.shift
    counts = judgement.estimators[judgement.first]["rules"][request.rule]
    findings = [
        check_shams(scores, counts, request.target, untried=judgement.untried_shams),
        *([finding("Shift of every gene", "warning", str(shift))] if shift else []),
        check_discordance(request.whole_scores, request.discordant),
        check_depth(scores),
        *check_independence(scores, agreement),
        check_support(scores, judgement.unsupported, request.min_support),
        *check_gene_choice(scores, request.split.held_out),
        *check_size(scores),
        *check_on_off(on_off, request.target),
    ]
    if sample_unit(scores) == "cells":
        calls = judgement.sets[judgement.first]
        findings += [check_imputation(scores), check_ambient_rna(scores, calls)]
    for own in findings:
        if own["status"] == "warning":
            warn(own["text"])
        own["text"] = worded(own["text"])
    return findings
