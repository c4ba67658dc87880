"""Allowing for noise with one tail longer than the other.

Two wells of such noise are more often both far out on the long side than on opposite sides, so a
contradicted pair stands for more than one wrong call. The noise is read from the scores of the
pairs that the other side of a rotation shows to be quiet. One gene has too few of these, so each is
turned with its long tail upwards, and genes are pooled in three groups by the size of their skew.
"""

from dataclasses import dataclass

import numpy as np

from signwise.evaluation.statistics.consensus.profiles import combined
from signwise.profile_stack import ProfileStack

_GROUPS = 3
_QUIET = 1.0  # noise standard deviations
_MOST_VALUES = 2_000_000
_SIZES = np.arange(0, 8, 0.125)
# The odds are measured between these sizes, and taken for 1 within this many standard errors.
_EDGES = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4])
_RANGE_ERRORS = 2.0
# A size counts for no more once the long tail holds this many times the scores of the short one.
_MOST_ODDS = 4.0
# Tails are taken to differ only by what exceeds this many standard errors.
_STANDARD_ERRORS = 3.0
_TAIL_POINTS, _FEWEST_IN_TAIL = 40, 10


@dataclass(frozen=True)
class Skew:
    """
    Attributes:
        long_side: G, 1 or -1.
        group: G.
        limit: G, the largest size that a hidden score may count for, where it would confirm an
            estimate on the long side. It does not depend on the hidden scores' signs.
        noise: For each group, the sorted hidden scores of quiet pairs, turned by `long_side`.
    """

    long_side: np.ndarray
    group: np.ndarray
    limit: np.ndarray
    noise: list[np.ndarray]

    @classmethod
    def of(cls, wells: ProfileStack, hidden: np.ndarray, spread: np.ndarray) -> "Skew":
        """Measure it in some of the conditions.

        Args:
            wells: All the wells.
            hidden: Which of the R replicates are hidden.
            spread: G, the size of each gene's noise.
        """
        step = int(wells.present[~hidden].sum()) * wells.shape[2] // _MOST_VALUES + 1
        some = wells.take(conditions=slice(None, None, step))
        some = some.holding(some.values / spread)
        training = some.take(~hidden)
        x, y = combined(training), combined(some.take(hidden))
        noise = training.holding(
            np.where(_is_quiet(y)[training.condition], training.values, np.nan)
        )
        # Each half of the conditions is sorted by the other, or chance alone would make a skew.
        halves = [_centred(noise.take(conditions=slice(start, None, 2))) for start in (0, 1)]
        moments = [np.nansum(np.clip(half, -3, 3) ** 3, axis=0) for half in halves]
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
        for k, noise in enumerate(self.noise):
            for side in (1, -1):
                own = (self.group[gene] == k) & (turned * side < 0)
                if own.any():
                    limit = self.limit[gene[own][0]] if side > 0 else np.inf
                    odds[own] = _odds_at(np.abs(turned[own]), noise[::side] * side, limit)
        return odds

    def evened(self, hidden: np.ndarray) -> np.ndarray:
        """Conditions x genes of hidden scores, mapped so that their noise is symmetric."""
        evened = hidden * self.long_side
        for k, noise in enumerate(self.noise):
            if max(_tail_odds(noise).max(), _tail_odds(-noise[::-1]).max()) > 1:
                shares = np.geomspace(min(_FEWEST_IN_TAIL / len(noise), 0.25), 0.5, _TAIL_POINTS)
                skewed = np.quantile(noise, np.concatenate([shares, 1 - shares[-2::-1]]))
                own = evened[:, self.group == k]
                shift = np.interp(own, skewed, (skewed - skewed[::-1]) / 2 - skewed)
                evened[:, self.group == k] = own + shift * (own != 0)
        return np.asarray(evened * self.long_side)


def _is_quiet(scores: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(scores) < _QUIET) & (scores != 0))


def _centred(noise: ProfileStack) -> np.ndarray:
    """Wells x G, less each replicate's median, which is its controls' error. It overwrites them."""
    for _, rows in noise.replicates():
        if len(own := noise.values[rows]):
            count = (~np.isnan(own)).sum(axis=0, keepdims=True)
            ordered = np.sort(own, axis=0)
            middle = [np.take_along_axis(ordered, at, 0) for at in ((count - 1) // 2, count // 2)]
            own -= np.where(count >= _FEWEST_IN_TAIL, (middle[0] + middle[1]) / 2, 0)
    return noise.values


def _reliability(first: np.ndarray, second: np.ndarray) -> float:
    """How far the genes' own skews hold from one half of the conditions to the other."""
    first, second = first - first.mean(), second - second.mean()
    return float(max(first @ second, 0) / (np.sqrt((first @ first) * (second @ second)) + 1e-12))


def _sides_and_groups(moment: np.ndarray, trust: float) -> tuple[np.ndarray, np.ndarray]:
    skew = moment.mean() + trust * (moment - moment.mean())
    edges = np.quantile(np.abs(skew), np.arange(1, _GROUPS) / _GROUPS)
    return np.where(skew < 0, -1, 1).astype(np.float32), np.searchsorted(edges, np.abs(skew))


def _pooled(noise: np.ndarray, long_side: np.ndarray, group: np.ndarray) -> list[np.ndarray]:
    turned = noise * long_side
    return [np.sort(turned[~np.isnan(turned) & (group == k)]) for k in range(_GROUPS)]


def _tail_odds(noise: np.ndarray) -> np.ndarray:
    """For each size, the sorted `noise` above it over that below its negative; at least 1."""
    above = len(noise) - np.searchsorted(noise, _SIZES, side="right")
    below = np.searchsorted(noise, -_SIZES)
    differ = above - below > _STANDARD_ERRORS * np.sqrt(above + below)
    return np.asarray(np.maximum.accumulate(np.where(differ, (above + 1) / (below + 1), 1)))


def _odds_at(size: np.ndarray, noise: np.ndarray, limit: float) -> np.ndarray:
    """The sorted `noise` about each size over that about its negative, or 1 within chance.

    All sizes beyond `limit` have one priority, so they share one range.
    """
    edges = np.append(_EDGES[limit > _EDGES], limit if np.isfinite(limit) else [])
    above = np.diff(np.append(np.searchsorted(noise, edges, side="right"), len(noise)))
    below = -np.diff(np.append(np.searchsorted(noise, -edges), 0))
    differ = np.abs(above - below) > _RANGE_ERRORS * np.sqrt(above + below)
    odds = np.where(differ, (above + 1) / (below + 1), 1)
    return np.asarray(odds[np.searchsorted(edges, size, side="right") - 1])


def _limit(noise: np.ndarray) -> float:
    beyond = _tail_odds(noise) > _MOST_ODDS
    return float(_SIZES[max(int(beyond.argmax()) - 1, 1)]) if beyond.any() else np.inf
