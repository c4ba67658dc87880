"""The paper's three simulation findings, as comparisons that each seed passes or fails."""

from dataclasses import dataclass

import pandas as pd

SINGLE, PAIR = "R = 1", "R = 2"
BATCHES, CONTROL = "R = 2, batch effects", "R = 2, same noise without batches"
BLIND, INFORMED = "lowrank, uninformative", "lowrank, informative"
BASELINES = ("raw", "pca")
MEASURES = {"type_s": "wrong signs", "correlation": "correlation"}


@dataclass
class Finding:
    """Each comparison has a margin for each seed and measure, positive where it holds."""

    claim: str
    margins: dict[str, pd.DataFrame]

    @property
    def verdict(self) -> str:
        shares = pd.concat([(margin > 0).mean() for margin in self.margins.values()])
        if (shares == 1).all():
            return "reproduced"
        return "partly reproduced" if (shares > 0.5).any() else "not reproduced"

    def exceptions(self) -> list[str]:
        """The comparisons that fail in some seed, with the seeds in which they hold."""
        return [
            f"{text} in {(margin > 0).sum()} of {len(margin)} seeds by {MEASURES[measure]}"
            for text, margins in self.margins.items()
            for measure, margin in margins.items()
            if not (margin > 0).all()
        ]


def findings(seeds: pd.DataFrame) -> list[Finding]:
    """`seeds` has the two measures, indexed by scenario, estimator and seed."""
    wins = {
        f"with {scenario}, it beats `{other}`": _lead(seeds, scenario, BLIND, other)
        for scenario in (PAIR, BATCHES)
        for other in BASELINES
    }
    losses = {f"it loses to `{other}`": -_lead(seeds, SINGLE, BLIND, other) for other in BASELINES}
    return [
        Finding("With two replicates, smoothing wins even on an uninformative embedding", wins),
        batches_against(seeds, PAIR),
        Finding("With one replicate, an uninformative embedding can make it do badly", losses),
    ]


def batches_against(seeds: pd.DataFrame, scenario: str) -> Finding:
    # Clipped, so that merely losing by less does not count as a wider lead.
    margins = {
        f"*{ours}* leads `{other}` by more": (
            _lead(seeds, BATCHES, ours, other) - _lead(seeds, scenario, ours, other).clip(lower=0)
        )
        for ours in (BLIND, INFORMED)
        for other in BASELINES
    }
    return Finding(f"Batch effects widen its lead, compared with {scenario}", margins)


def _lead(seeds: pd.DataFrame, scenario: str, ours: str, theirs: str) -> pd.DataFrame:
    accuracy = seeds.assign(type_s=-seeds["type_s"]).sort_index()
    return accuracy.loc[scenario, ours] - accuracy.loc[scenario, theirs]
