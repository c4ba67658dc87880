"""Allowing for noise with one tail longer than the other.

Two profiles of such noise are more often both far out on the long side than on opposite sides, so a
contradicted pair stands for more than one wrong call. The noise is read from the scores of the
pairs that the other side of a rotation shows to be quiet. One gene has too few of these, so each is
turned with its long tail upwards, and genes are pooled in three groups by the size of their skew.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import combined
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import median_of


@dataclass(frozen=True)
class Skew:
    """The skew of each gene's noise, in one rotation.

    Attributes:
        long_side: For each gene, 1 if its long tail points up, and otherwise -1.
        group: For each gene, its group by the size of its skew.
        limit: For each gene, the largest size that a hidden score may count for, where it would
            confirm an estimate on the long side. It does not depend on the hidden scores' signs.
        noise: For each group, the sorted hidden scores of quiet pairs, turned by `long_side`.
    """

    long_side: np.ndarray
    group: np.ndarray
    limit: np.ndarray
    noise: list[np.ndarray]

    @classmethod
    def of(
        cls, profiles: ProfileStack, order: np.ndarray, hidden: np.ndarray, spread: np.ndarray
    ) -> "Skew":
        """Measure the skew, on a sample of the conditions if they are many.

        Args:
            profiles: All the profiles.
            order: The conditions, in the order in which they are sampled and halved.
            hidden: A mask of the R replicates that are hidden.
            spread: The size of each gene's noise.
        """
        step = int(profiles.present[~hidden].sum()) * profiles.shape[2] // constants.MOST_SCORES + 1
        some = profiles.take(conditions=order[::step])
        some = some.holding(some.values / spread)
        training = some.take(~hidden)
        x, y = combined(training), combined(some.take(hidden))
        noise = training.holding(
            np.where(_is_quiet(y)[training.condition], training.values, np.nan)
        )
        # Each half of the conditions is sorted by the other, or chance alone would make a skew.
        halves = [_centred(noise.take(conditions=slice(start, None, 2))) for start in (0, 1)]
        moments = [
            np.nansum(
                np.clip(half, -constants.LARGEST_IN_MOMENT, constants.LARGEST_IN_MOMENT) ** 3,
                axis=0,
            )
            for half in halves
        ]
        trust = _reliability(*moments)
        pooled = [
            _pooled(half, *_sides_and_groups(other, trust))
            for half, other in zip(halves, moments[::-1], strict=True)
        ]
        limits = [_limit(np.sort(np.concatenate(own))) for own in zip(*pooled, strict=True)]
        long_side, group = _sides_and_groups(moments[0] + moments[1], trust)
        hidden_noise = _pooled(np.where(_is_quiet(x) & (y != 0), y, np.nan), long_side, group)
        return cls(long_side, group, np.array(limits, np.float32)[group], hidden_noise)

    def limits(self, estimate: np.ndarray) -> np.ndarray:
        """For conditions x genes, the largest size that each hidden score may count for."""
        return np.where(estimate * self.long_side > 0, self.limit, np.float32(np.inf))

    def odds(self, gene: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """How many wrong calls each of some contradicted pairs stands for.

        Args:
            gene: Each pair's gene.
            hidden: Its hidden score.
        """
        turned, odds = hidden * self.long_side[gene], np.ones(len(gene))
        for (k, side), (edges, by_range) in self._odds_by_size.items():
            own = (self.group[gene] == k) & (turned * side < 0)
            odds[own] = by_range[np.searchsorted(edges, np.abs(turned[own]), side="right") - 1]
        return odds

    def symmetrised(self, hidden: np.ndarray) -> np.ndarray:
        """Conditions x genes of hidden scores, mapped so that their noise is symmetric."""
        symmetrised = hidden * self.long_side
        for k, skewed in self._quantiles.items():
            own = symmetrised[:, self.group == k]
            shift = np.interp(own, skewed, (skewed - skewed[::-1]) / 2 - skewed)
            symmetrised[:, self.group == k] = own + shift * (own != 0)
        return np.asarray(symmetrised * self.long_side)

    @cached_property
    def _quantiles(self) -> dict[int, np.ndarray]:
        """Those of each group whose tails differ, at shares that mirror each other."""
        found = {}
        for k, noise in enumerate(self.noise):
            if max(_tail_odds(noise).max(), _tail_odds(-noise[::-1]).max()) > 1:
                shares = np.geomspace(
                    min(constants.FEWEST_IN_TAIL / len(noise), 0.25), 0.5, constants.TAIL_POINTS
                )
                found[k] = np.quantile(noise, np.concatenate([shares, 1 - shares[-2::-1]]))
        return found

    @cached_property
    def _odds_by_size(self) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """Each group's `_odds_in_ranges`, on the long side (1) and the other, unless all are 1."""
        found = {}
        for k in np.unique(self.group).tolist():
            for side, limit in ((1, self.limit[self.group == k][0]), (-1, np.inf)):
                edges, odds = _odds_in_ranges(self.noise[k][::side] * side, limit)
                if (odds != 1).any():
                    found[k, side] = edges, odds
        return found


def _is_quiet(scores: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(scores) < constants.QUIET) & (scores != 0))


def _centred(noise: ProfileStack) -> np.ndarray:
    """Subtract each replicate's median, which is the error of its controls.

    The values are changed in place, and returned as profiles x G.
    """
    for _, rows in noise.replicates():
        if len(own := noise.values[rows]):
            count = (~np.isnan(own)).sum(axis=0)
            own -= np.where(count >= constants.FEWEST_IN_TAIL, median_of(own), 0)
    return noise.values


def _reliability(first: np.ndarray, second: np.ndarray) -> float:
    """How far the genes' own skews hold from one half of the conditions to the other."""
    first, second = first - first.mean(), second - second.mean()
    return float(max(first @ second, 0) / (np.sqrt((first @ first) * (second @ second)) + 1e-12))


def _sides_and_groups(moment: np.ndarray, trust: float) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's long side and group, from its third moment. Less `trust` shrinks that more."""
    skew = moment.mean() + trust * (moment - moment.mean())
    edges = np.quantile(np.abs(skew), np.arange(1, constants.SKEW_GROUPS) / constants.SKEW_GROUPS)
    return np.where(skew < 0, -1, 1).astype(np.float32), np.searchsorted(edges, np.abs(skew))


def _pooled(noise: np.ndarray, long_side: np.ndarray, group: np.ndarray) -> list[np.ndarray]:
    """For each group of genes, their sorted scores, turned so that the long tail points up."""
    turned = noise * long_side
    return [np.sort(turned[~np.isnan(turned) & (group == k)]) for k in range(constants.SKEW_GROUPS)]


def _tail_odds(noise: np.ndarray) -> np.ndarray:
    """For each tail size, how many times more of the sorted `noise` lies above it than below its
    negative. That is 1 where chance could explain the difference, and never falls with the size.
    """
    above = len(noise) - np.searchsorted(noise, constants.TAIL_SIZES, side="right")
    below = np.searchsorted(noise, -constants.TAIL_SIZES)
    differ = above - below > constants.TAIL_ERRORS * np.sqrt(above + below)
    return np.asarray(np.maximum.accumulate(np.where(differ, (above + 1) / (below + 1), 1)))


def _odds_in_ranges(noise: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Where ranges of size start, and the odds that sorted `noise` lies in each, not opposite.

    That is 1 where chance could explain the difference. All sizes beyond `limit` have one rank key,
    so they share one range.
    """
    edges = np.append(
        constants.RANGE_EDGES[limit > constants.RANGE_EDGES], limit if np.isfinite(limit) else []
    )
    above = np.diff(np.append(np.searchsorted(noise, edges, side="right"), len(noise)))
    below = -np.diff(np.append(np.searchsorted(noise, -edges), 0))
    differ = np.abs(above - below) > constants.RANGE_ERRORS * np.sqrt(above + below)
    return edges, np.where(differ, (above + 1) / (below + 1), 1)


def _limit(noise: np.ndarray) -> float:
    """The last size before the odds of the tails pass `MOST_ODDS`, or infinity."""
    beyond = _tail_odds(noise) > constants.MOST_ODDS
    return float(constants.TAIL_SIZES[max(int(beyond.argmax()) - 1, 1)]) if beyond.any() else np.inf
