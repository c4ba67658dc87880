"""Make the experiments of one test on one real screen, each with what judges its calls."""

import argparse
import logging
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from math import comb
from pathlib import Path
from typing import Any

import decoys
import numpy as np
import pandas as pd
import real_noise
from anndata import AnnData

# Here a replicate is only a running number, and a term for it would cost degrees of freedom.
UNPAIRED = ("ntp_liver", "jump_moa", "tggates", "yeast", "p100", "tggates_human")
SIZES, CHOICES = (2, 3, 4, 12), 3
# No default was chosen with these in view.
SEEDS = range(7000, 7010)


@dataclass
class Experiment:
    """The wells or cells that every method gets. Their `condition` is missing for a control."""

    labels: dict[str, Any]
    wells: AnnData
    # Conditions x genes: the planted effects, or those that other replicates measured.
    reference: pd.DataFrame | None = None
    # What signwise is told of the wells' places, or of a panel's totals, the peers are told too.
    peers_correct_position: bool = False
    is_panel: bool = False

    def tally(self, calls: pd.DataFrame) -> dict[str, int]:
        """The calls that have the reference's sign or the opposite one, or that fall on decoys."""
        if self.reference is None:
            is_decoy = self.wells.obs.groupby("condition")["decoy"].any()
            on_decoys = calls["condition"][calls["condition"].isin(is_decoy.index[is_decoy])]
            found = {"on_decoys": len(on_decoys), "decoys_called": on_decoys.nunique()}
            return found | {
                "calls": len(calls),
                "decoys": is_decoy.sum(),
                "real": (~is_decoy).sum(),
            }
        pairs = pd.MultiIndex.from_frame(calls[["condition", "gene"]].astype(object))
        signs = self.reference.stack().reindex(pairs).to_numpy(float) * calls["estimate"].to_numpy()
        return {"calls": len(calls), "same": (signs > 0).sum(), "opposite": (signs < 0).sum()}


def named(wells: AnnData) -> AnnData:
    keys = wells.obs[real_noise.present(wells, "treatment", "dose", "context")].astype(str)
    wells.obs["condition"] = keys.agg("|".join, axis=1).mask(keys["treatment"] == "control")
    return wells


def condition_names(wells: AnnData, scores: AnnData) -> dict[str, str]:
    """The name here of each condition that signwise scored."""
    return dict(zip(real_noise.condition_ids(wells, scores), wells.obs["condition"], strict=True))


def strata(wells: AnnData, screen: str) -> pd.Series:
    """The wells that share their controls."""
    terms = real_noise.present(wells, "context", "batch") + ["replicate"] * (screen not in UNPAIRED)
    return wells.obs.assign(all=0).groupby(["all", *terms], observed=True).ngroup()


def polished(wells: AnnData) -> AnnData:
    """Each plate less its rows' and columns' effects, by Tukey's median polish, as in a B-score."""
    values, obs = wells.to_df(), wells.obs
    for line in (obs["well"].str[0], obs["well"].str[1:]) * 10:
        values = values - values.groupby([obs["replicate"], line], observed=True).transform(
            "median"
        )
    return AnnData(values.to_numpy(), obs.copy(), wells.var)


def mean_effects(wells: AnnData, screen: str) -> pd.DataFrame:
    """Each condition's mean difference from its controls. It uses none of the compared methods."""
    values, condition = wells.to_df().astype(float), wells.obs["condition"]
    if real_noise.has_counts(wells):
        values = np.log2(values + 0.5)
        values = values.sub((values - values.mean()).median(axis=1), axis=0)
    stratum = strata(wells, screen)
    controls = values.where(condition.isna(), axis=0).groupby(stratum).transform("mean")
    return (values - controls).groupby(condition).mean()


def choices(replicates: list[str]) -> Iterator[tuple[str, ...]]:
    """Different random choices of each size. Sizes above three must leave two replicates over."""
    random = np.random.default_rng(SEEDS[0])
    for size in SIZES:
        if len(replicates) - size < (1 if size <= 3 else 2):
            return
        chosen: set[tuple[str, ...]] = set()
        while len(chosen) < min(CHOICES, comb(len(replicates), size)):
            chosen.add(tuple(sorted(random.choice(replicates, size, replace=False).tolist())))
        yield from sorted(chosen)


def judged(name: str) -> Iterator[Experiment]:
    """Some replicates are analysed, and the others, with their own controls, judge the calls."""
    wells = named(real_noise.read_wells(name.removesuffix("_uncorrected")))
    if name == "nelisa":  # Its plates share one layout, so the judges would confirm a place's bias.
        wells = polished(wells)
    for chosen in choices(sorted(wells.obs["replicate"].unique())):
        inside = wells.obs["replicate"].isin(chosen).to_numpy()
        labels = {"screen": name, "replicates": len(chosen), "chosen": " ".join(map(str, chosen))}
        yield Experiment(labels, wells[inside].copy(), mean_effects(wells[~inside], name))


def planted(name: str) -> Iterator[Experiment]:
    """Known effects are added to the screen's own noise, and judge the calls."""
    whole = named(real_noise.read_screen(name))
    names = condition_names(whole, real_noise.score(whole))
    for (design, (replicates, share)), seed in product(real_noise.DESIGNS.items(), SEEDS):
        if replicates <= whole.obs["replicate"].nunique():
            wells, truth = real_noise.planted(name, design, seed)
            labels = {"screen": name, "replicates": replicates, "effects": share > 0, "seed": seed}
            yield Experiment(labels, wells, truth.rename(index=names))


def with_decoys(name: str) -> Iterator[Experiment]:
    """Each part of the controls is passed off as treatments in turn."""
    for part in range(decoys.PARTS):
        yield Experiment(
            {"screen": name, "part": part},
            named(decoys.with_decoys(name, part)),
            # Elsewhere a row holds one compound, so a polish would remove its effect.
            peers_correct_position=name == "nelisa",
            is_panel="library_size" in decoys.OPTIONS[name],
        )


def measure(
    methods: Callable[[list[Experiment]], Iterable[dict[str, pd.DataFrame]]], description: str
) -> None:
    """The command that writes a row for each method on each experiment of a file."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("experiments", type=Path)
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    # Each of the many runs would repeat the same warnings about the screen's design.
    logging.disable(logging.WARNING)
    experiments = [Experiment(**own) for own in pickle.loads(args.experiments.read_bytes())]
    table = pd.DataFrame(
        experiment.labels | {"method": method} | experiment.tally(calls)
        for experiment, found in zip(experiments, methods(experiments), strict=True)
        for method, calls in found.items()
    )
    args.output.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.output, sep="\t", index=False)


TESTS = {"decoys": with_decoys, "judged": judged, "planted": planted}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a path that ends in TEST/SCREEN.pickle")
    output = parser.parse_args().output
    logging.disable(logging.WARNING)
    made = [vars(experiment) for experiment in TESTS[output.parent.name](output.stem)]
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_bytes(pickle.dumps(made))
