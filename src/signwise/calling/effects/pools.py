"""How many of a pool's conditions bear out each of its calls."""

import numpy as np

from signwise.calling.effects.sizes import effect_profiles
from signwise.io.stored.scores import Scores
from signwise.runtime.blocks.lazy import lazily
from signwise.runtime.profile_stack import ProfileStack

# A condition agrees if it has at least this share of the pooled effect. By the sign alone, half of
# the failed guides would.
_LEAST_SHARE = 0.5


class Pools:
    """The mean effect size of each pooled condition.

    Args:
        scores: The pools.
        arms: Their conditions.
    """

    def __init__(self, scores: Scores, arms: Scores) -> None:
        self._effect = lazily(ProfileStack.mean, effect_profiles(arms))
        pool = scores.conditions.index.get_indexer(arms.conditions["contrast_id"].astype(object))
        place = arms.conditions.groupby(pool).cumcount().to_numpy()[pool >= 0]
        self._members = np.full((place.max() + 1, len(scores.conditions)), -1)
        self._members[place, pool[pool >= 0]] = np.flatnonzero(pool >= 0)

    def columns(
        self, row: np.ndarray, gene: np.ndarray, sign: np.ndarray, effect: np.ndarray
    ) -> dict[str, np.ndarray]:
        """For calls at these positions, with these signs and pooled effects: two counts."""
        measured, agreeing = np.zeros((2, len(row)), np.int32)
        for members in self._members:
            own = np.where(members[row] < 0, np.nan, self._effect[members[row], gene])
            measured += ~np.isnan(own)
            agreeing += own * sign > _LEAST_SHARE * np.abs(effect)
        return {"n_pooled": measured, "n_pooled_agreeing": agreeing}
