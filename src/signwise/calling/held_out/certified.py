"""The `certified` rule: twice an upper confidence limit on the expected CSEP.

Only the few sets on the grid of `Ranking.limits` have such a limit, so only they can be chosen.
"""

import numpy as np

from signwise.calling.catalogue import RuleName
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.summary.entries import RuleCounts
from signwise.runtime.messages import counted, flag


def bounds(ranking: Ranking) -> np.ndarray:
    grid, limits = ranking.limits
    found = np.full(len(ranking.curves.size), np.inf)
    found[grid] = 2 * limits
    return found


def why_empty(ranking: Ranking, target: float, counts: dict[RuleName, RuleCounts]) -> str | None:
    """If the signs reproduce well enough for `confirmed`, it is the limit that is too wide."""
    if not (calls := counts["confirmed"]["calls"]):
        return None
    return (
        f"The changes fall in too few of the {len(np.unique(ranking.module)):,} independent "
        "conditions or groups, or too unevenly, for this rule to vouch for them. "
        f"{flag('rule', 'confirmed')} makes {counted(calls, 'call')}."
    )
