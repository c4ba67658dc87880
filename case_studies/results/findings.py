"""The paper's three simulation findings, as comparisons that each seed passes or fails."""

from dataclasses import dataclass

import pandas as pd
from markup import table

SINGLE, PAIR, BATCHES = "R = 1", "R = 2", "R = 2, batch effects"
BLIND, INFORMED = "lowrank, uninformative", "lowrank, informative"
BASELINES = ("raw", "pca")


@dataclass
class Finding:
    """Each comparison has a row for each seed, and a boolean for each of the two measures."""

    claim: str
    comparisons: dict[str, pd.DataFrame]

    @property
    def verdict(self) -> str:
        shares = pd.concat([passed.mean() for passed in self.comparisons.values()])
        if (shares == 1).all():
            return "Reproduced"
        return "Partly reproduced" if (shares > 0.5).any() else "Not reproduced"

    def evidence(self) -> str:
        titles = {"type_s": "By wrong signs", "correlation": "By correlation"}
        return table(
            [
                {"Comparison": text}
                | {titles[key]: f"{seeds.sum()} of {len(seeds)}" for key, seeds in passed.items()}
                for text, passed in self.comparisons.items()
            ]
        )


def findings(seeds: pd.DataFrame) -> list[Finding]:
    """`seeds` has the two measures, indexed by scenario, estimator and seed."""
    accuracy = seeds.assign(type_s=-seeds["type_s"]).sort_index()

    def lead(scenario: str, ours: str, theirs: str) -> pd.DataFrame:
        return accuracy.loc[scenario, ours] - accuracy.loc[scenario, theirs]

    first = {
        f"{scenario}: {BLIND} beats {other}": lead(scenario, BLIND, other) > 0
        for scenario in (PAIR, BATCHES)
        for other in BASELINES
    }
    second = {
        f"{ours} leads {other} by more with batch effects than at {PAIR}": (
            lead(BATCHES, ours, other) > lead(PAIR, ours, other).clip(lower=0)
        )
        for ours in (BLIND, INFORMED)
        for other in BASELINES
    }
    third = {
        f"{SINGLE}: {BLIND} loses to {other}": lead(SINGLE, BLIND, other) < 0 for other in BASELINES
    }
    return [
        Finding("With two replicates, smoothing wins even on an uninformative embedding", first),
        Finding("Batch effects widen its lead", second),
        Finding("With one replicate, an uninformative embedding can make it do badly", third),
    ]
