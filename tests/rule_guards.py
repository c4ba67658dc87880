"""The guards of the consensus rule, and how to switch each of them off."""

from unittest.mock import patch

import numpy as np

from signwise.calling.consensus import (
    activity,
    constants,
    profiles,
    ranking,
    rotation,
    selection,
    skew,
)


def lowest_risk(by_rotation):
    return np.fmin.reduce(by_rotation, axis=0, initial=1)


def as_if_genes_were_independent(test, rotation, estimate, evidence=activity.ActivityTest.evidence):
    with (
        patch.object(constants, "PRIOR_CORRELATION", 0),
        patch.object(activity, "_z_scores", lambda total, *sums: total / np.sqrt(sums[-1])),
    ):
        return evidence(test, rotation, estimate)


OFF = {
    "count against noise profiles": (constants, "CHANCE_WEIGHT", 0),
    "agreement by luck": (ranking.Ranker, "agreement_with", lambda _, own: 0 * own[:, 0]),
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
    "noisy profiles stand out less": (ranking, "_noise", lambda *_: np.float32(1)),
    "mean over the rotations": (selection, "combined_risk", lowest_risk),
    "active conditions only": (activity, "q_values_and_risks", lambda p, _: np.zeros((2, len(p)))),
    "risk of an idle condition": (constants, "IDLE_WEIGHT", 0),
    "no hopeless calls": (constants, "RISK_POWER", 1000),
    "luck among few conditions": (constants, "FEW_CONDITIONS", 0),
    "striking conditions apart": (constants, "STRIKING", 1),
    "sure pairs": (constants, "SURE_MARGIN", np.inf),
    "sums of noise profiles": (activity.ActivityTest, "evidence", as_if_genes_were_independent),
    "full outliers": (constants, "OUTLYING", 1e6),
    "half standardised": (activity, "_half_standardised", lambda values: values),
}


def without(guard):
    return patch.object(*OFF[guard])
