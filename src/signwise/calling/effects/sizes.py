"""Effect sizes over the replicates: their mean, its standard error, and how many agree."""

from itertools import pairwise

import numpy as np

from signwise.calling.effects.moderated import Baseline, Moderated
from signwise.io.stored.scores import EFFECTS, Scores
from signwise.runtime.blocks.lazy import Large, blocks, by_rows, kept, lazily
from signwise.runtime.profile_stack import ProfileStack

# What stands in where the scores hold no effect size.
MEAN_Z = "mean_z"
ERROR = "standard_error"


def effect_names(scores: Scores) -> list[str]:
    """The kind of effect size that the scores hold. Merged platforms may hold both kinds."""
    return [name for name in EFFECTS if name in scores.data.layers] or [MEAN_Z]


def effect_columns(
    scores: Scores, pairs: tuple[np.ndarray, np.ndarray], sign: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns that a table of some pairs gets: their effect sizes, error, and two counts.

    Args:
        scores: The scores.
        pairs: Positions among the conditions, and among the genes.
        sign: That of each pair's estimate.
    """
    kinds = {
        name: scores.profiles(scores.replicates, _layer(scores, name))
        for name in effect_names(scores)
    }

    def of_some(row: np.ndarray, gene: np.ndarray, sign: np.ndarray) -> tuple[np.ndarray, ...]:
        rows, at = np.unique(row, return_inverse=True)
        # Each pair becomes a condition with one gene.
        taken = [_at(own.take(conditions=rows), at, gene) for own in kinds.values()]
        either = taken[0].holding(np.fmax.reduce([own.values for own in taken]))
        agreeing = either.holding(either.values * sign[either.condition, None] > 0)
        counts = agreeing.total(np.ones(len(either.values), np.int16)), either.sum_and_count()[1]
        columns = *(own.mean() for own in taken), standard_error(either), *counts
        return tuple(own[:, 0] for own in columns)

    order = np.argsort(pairs[0], kind="stable")
    row, gene = (own[order] for own in pairs)
    edges = np.searchsorted(row, [own.start for own in blocks(*kinds.values())])
    cut = [slice(a, b) for a, b in pairwise([*edges, len(row)]) if a < b] or [slice(None)]
    found, place = (
        by_rows(of_some, row, gene, sign[order], cut=cut),
        np.argsort(order, kind="stable"),
    )
    titles = *kinds, ERROR, "n_agreeing", "n_replicates"
    return {title: own[place] for title, own in zip(titles, found, strict=True)}


def effect_layers(scores: Scores) -> dict[str, Large]:
    """Conditions x genes: the mean of each kind of effect size, and its standard error."""
    means = {
        name: lazily(ProfileStack.mean, scores.profiles(scores.replicates, _layer(scores, name)))
        for name in effect_names(scores)
    }
    return means | {ERROR: lazily(standard_error, effect_profiles(scores))}


def standard_error(profiles: ProfileStack) -> np.ndarray:
    """That of each pair's mean, from the spread of the replicates; NaN with fewer than two."""
    deviations = profiles.values - profiles.mean()[profiles.condition]
    squares, count = profiles.holding(np.square(deviations)).sum_and_count()
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.sqrt(squares / count / (count - 1)))


def effect_profiles(scores: Scores) -> ProfileStack:
    """The effect sizes of every profile, of whichever kind each one has."""
    layers = [_layer(scores, name) for name in effect_names(scores)]
    first, *others = (scores.profiles(scores.replicates, layer) for layer in layers)
    return first.holding(lazily(np.fmax, first.values, others[0].values)) if others else first


def moderated_effects(
    scores: Scores, support: Large | None, least: Large | None = None
) -> Moderated:
    """Every pair's mean effect size and its moderated error.

    Args:
        scores: The scores.
        support: P x G, their mean support, if they have one.
        least: That of any `Baseline`.
    """
    profiles, sets = effect_profiles(scores), scores.control_sets(scores.replicates)
    if not (weight := scores.shared_baseline).any():
        return Moderated.of(profiles, sets, support)
    if support is None or scores.contrast or "depth_log2" not in scores.data.obs:
        return Moderated.of(profiles, sets, support, Baseline(weight, None, least))
    # The support is the higher side's count, at the treated samples' depth.
    change = kept(ProfileStack.mean, profiles)
    deeper = np.exp2(np.fmax.reduce(scores.column("depth_log2", scores.replicates), initial=0))
    treated = lazily(lambda own, by: own * np.exp2(np.fmin(by, 0)), support, change)
    before = lazily(
        lambda own, by, n: own * np.exp2(np.fmin(-by, 0)) / n, support, change, deeper[:, None]
    )
    return Moderated.of(profiles, sets, treated, Baseline(weight, before))


def _layer(scores: Scores, name: str) -> str | None:
    return name if name in scores.data.layers else None


def _at(profiles: ProfileStack, condition: np.ndarray, gene: np.ndarray) -> ProfileStack:
    # Where each replicate is a plate, most have no profile of a condition, and need no room.
    row = np.sort(profiles.row, axis=0)[-profiles.present.sum(axis=0).max(initial=1) :, condition]
    return ProfileStack(
        profiles.values[row[row >= 0], gene[np.nonzero(row >= 0)[1]], None], row >= 0
    )
