"""The `confirmed` rule: Barber and Candès's Selective SeqStep+.

A wrong call is contradicted at least as often as it is confirmed. So of k top-ranked pairs, the D
that are contradicted stand for the wrong calls among the k - D that are confirmed:

    bound = (1 + D) / max(1, k - D).
"""

import math

import numpy as np

from signwise.calling.catalogue import RuleName
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.summary.entries import RuleCounts


def bounds(ranking: Ranking) -> np.ndarray:
    return ranking.curves.confirmed_bounds


def why_empty(ranking: Ranking, target: float, counts: dict[RuleName, RuleCounts]) -> str | None:
    """The 1 in the bound means that even a set without a disagreement can be too small."""
    if (pairs := int(ranking.curves.pairs[0])) >= 1 / target:
        return None
    needed = math.ceil(1 / target)
    return f"At this target the rule needs {needed:,} changes to check, and has {pairs:,}."
