"""The tables of the case studies, from the files that each study's Makefile wrote."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import read_h5ad
from markup import spread, table

NAMES = ("papalexi", "nelisa", "driad", "ntp_liver", "cpc006", "olfaction")
ESTIMATORS = ("raw", "pca", "lowrank", "diagonal", "robust")
# On pure noise the csep rule still returns a few calls, so a ratio to a small count says little.
FEWEST_CALLS = 100


@dataclass
class Study:
    """The summary of the analysis of all replicates, and one for each held-out replicate."""

    folder: Path
    summary: dict[str, Any]
    splits: list[dict[str, Any]]

    @classmethod
    def read(cls, outputs: Path, name: str) -> "Study":
        folder = outputs / name
        main, splits = folder / "report/summary.json", folder.glob("held_out/*/summary.json")
        if not main.exists():
            raise SystemExit(f"{folder} has no report. Run `make case-studies` first.")
        summary, *others = (json.loads(path.read_text()) for path in (main, *sorted(splits)))
        return cls(folder, summary, others)

    @property
    def unthinned(self) -> "Study":
        return Study.read(self.folder, "unthinned")

    def outcome(self, estimator: str = "fit", key: str = "calls") -> int:
        return self.summary["estimators"][estimator]["rules"]["consensus"][key]

    def held_out(self, estimator: str, rule: str) -> list[int]:
        """The calls of each split, or none if the study did not fit that estimator."""
        fitted = (split["estimators"].get(estimator) for split in self.splits)
        return [own["rules"][rule]["calls"] for own in fitted if own]


def overview(studies: list[Study]) -> str:
    return table(
        [
            {
                "Study": f"`{study.folder.name}`",
                "Replicates": len(study.summary["train_replicates"]),
                "Genes": f"{study.summary['genes']:,}",
                "Conditions": study.summary["conditions"],
                "Active": study.summary["active_conditions"],
                "Calls": f"{study.outcome():,}",
                "Calls from the raw mean": f"{study.outcome('raw'):,}",
                "Calls with a replicate held out": spread(study.held_out("robust", "confirmed")),
            }
            for study in studies
        ]
    )


def gain(ours: list[int], raw: list[int]) -> str:
    """The ratio of the calls, summed over the held-out replicates."""
    if sum(raw) < FEWEST_CALLS * len(raw):
        return "no stable ratio"
    return f"{sum(ours) / sum(raw):.1f} times"


def papers_rule(studies: list[Study]) -> str:
    rows = []
    for study in studies:
        calls = {name: study.held_out(name, "csep") for name in ESTIMATORS}
        rows.append(
            {"Study": f"`{study.folder.name}`"}
            | {f"`{name}`": f"{np.mean(own):,.0f}" if own else "" for name, own in calls.items()}
            | {"`lowrank` over `raw`": gain(calls["lowrank"], calls["raw"])}
        )
    return table(rows)


def biology(study: Study) -> str:
    pairs = pd.read_csv(study.folder / "biology.tsv", sep="\t")
    expected = {
        "pathway": "IFNGR1, IFNGR2, JAK2 and STAT1 guides lower PSMB9, UBE2L6 and STAT1",
        "own target": "A guide lowers its own target",
    }
    return table(
        [
            {"Expected": expected[check], "Pairs": len(made)}
            | {f"Called {way}": (made == way).sum() for way in ("down", "up")}
            for check, made in pairs.groupby("check", sort=False)["direction"]
        ]
    )


def odour_groups(study: Study) -> pd.DataFrame:
    """The share of wrong signs, as groups of people x estimates."""
    shares = pd.read_csv(study.folder / "chemistry.tsv", sep="\t")
    return shares.pivot(index="group", columns="estimate", values="wrong")


def chemistry(groups: pd.DataFrame) -> str:
    labels = {
        "raw": "The raw mean",
        "no embedding": "The model, with no embedding",
        "names": "The model, told each molecule's name and dilution",
        "descriptors": "The model, told each molecule's descriptors and dilution",
    }
    rows = []
    for name, label in labels.items():
        row = {"Estimate": label, "Wrong signs": spread(groups[name].tolist(), ".1%")}
        if name != "descriptors":
            better = (groups["descriptors"] < groups[name]).sum()
            row["Groups in which descriptors do better"] = f"{better} of {len(groups)}"
        rows.append(row)
    return table(rows)


def contradicted_by_others(study: Study) -> int:
    """The report's calls that go against the mean of the people whom it did not use."""
    everyone = read_h5ad(study.folder / "everyone.h5ad")
    others = everyone[~everyone.obs["replicate_id"].isin(study.summary["train_replicates"])]
    judge = others.to_df().groupby(others.obs["condition_id"].astype(object)).mean()
    calls = read_h5ad(study.folder / "report/results.h5ad").to_df("call")
    return int((calls * judge < 0).to_numpy().sum())
