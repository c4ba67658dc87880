"""The guards of the consensus rule, and how to switch each of them off."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from signwise.calling.consensus import activity, constants, profiles, ranking, rotation, rule, skew
from signwise.calling.consensus.selection import Tally, agreed

NOTHING = Tally(np.zeros(0, int), np.zeros(0, np.float32), np.zeros(0))


def every_pair_with_a_vote(sets, target):
    return agreed([replace(own, least_target=own.least_target - target) for own in sets], 0)


def as_if_genes_were_independent(weights, y, noise, _):
    variance = np.square(weights).sum(axis=1) * np.square(noise).mean()
    return (weights * y).sum(axis=1) / np.sqrt(variance)


OFF = {
    "count against noise profiles": (rule, "by_chance", lambda *_: NOTHING),
    "odds of the tails": (rotation.Rotation, "odds", lambda _, gene, __: np.ones(len(gene))),
    "limit on the long side": (constants, "MOST_ODDS", np.inf),
    "weight of the long side": (constants, "LONG_SIDE_WEIGHT", 1),
    "symmetric hidden scores": (rotation.Rotation, "symmetrised", lambda _, hidden: hidden),
    "skew without the controls' error": (skew, "_centred", lambda noise: noise.values),
    "noise without the controls' error": (profiles, "_centre", lambda *_: None),
    "no own difference as noise": (
        profiles.NoiseProfiles,
        "correlated_with",
        lambda self, _: np.full(len(self.condition), -1),
    ),
    "no own hidden profile as noise": (rotation, "_from_others", lambda all_, _: all_.present),
    "no lone sharer of controls": (rotation, "_from_others", lambda all_, own: all_.present & ~own),
    "arcsinh": (constants, "KNEE", 1e4),
    "lone term": (constants, "LONE_SIZE", 1e4),
    "chance agreement": (constants, "CHANCE_WEIGHT", 0),
    "noisy profiles stand out less": (ranking, "_at_least_noise", lambda _: np.float32(1)),
    "votes": (rule, "agreed", every_pair_with_a_vote),
    "active conditions only": (activity, "q_values", lambda p, _: 0 * p),
    "sums of noise profiles": (activity, "_z_scores", as_if_genes_were_independent),
    "full outliers": (constants, "OUTLYING", 1e6),
    "half standardised": (activity, "_half_standardised", lambda values: values),
}


def without(guard):
    return patch.object(*OFF[guard])
