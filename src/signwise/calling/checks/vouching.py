"""Whether the negative controls and the replicates vouch for the calls."""

from signwise.calling.checks.discordant import check_discordance
from signwise.calling.checks.findings import finding
from signwise.calling.checks.shams import check_shams
from signwise.calling.inputs.request import Request
from signwise.calling.judgement import Judgement
from signwise.calling.summary.entries import Finding


def check_controls_and_replicates(request: Request, judgement: Judgement) -> list[Finding]:
    """The finding on the shams comes first."""
    counts = judgement.estimators[judgement.first]["rules"][request.rule]
    shift = request.shift
    return [
        check_shams(request.scores, counts, request.target, untried=judgement.untried_shams),
        *([finding("Shift of every gene", "warning", str(shift))] if shift else []),
        check_discordance(request.whole_scores, request.discordant),
    ]
