"""Give signwise and limma the same wells of one real screen, and measure the calls of each."""

import argparse
import logging
from collections.abc import Iterator
from itertools import product
from math import comb
from pathlib import Path

import numpy as np
import pandas as pd
import real_noise
from anndata import AnnData
from limma_trend import limma_calls

# Here a replicate is a plate or a donor, and limma gets a term for it. In the other screens it
# is a running number, and such a term would only cost limma degrees of freedom.
PAIRED = ("nelisa", "ljp", "matthews")
SIZES, CHOICES = (2, 3, 4, 12), 4
# Those of benchmarks/calibration.py, so that both pages describe the same runs.
SEEDS = range(300, 306)


def limma_on(wells: AnnData, paired: bool) -> pd.DataFrame:
    """limma's calls, from the controls and every condition that signwise can score."""
    obs = wells.obs
    condition = pd.Series(real_noise.condition_ids(wells, real_noise.score(wells)), obs.index)
    terms = real_noise.present(wells, "context", "batch") + (["replicate"] if paired else [])
    stratum = obs.groupby(terms, observed=True).ngroup() if terms else pd.Series(0, obs.index)
    kept = condition.notna() | (obs["treatment"] == "control")
    return limma_calls(wells.to_df()[kept], condition[kept], stratum[kept])


def tally(calls: pd.DataFrame, reference: pd.DataFrame) -> dict[str, int]:
    """Count the calls that have the sign of `reference`, and those that have the opposite one."""
    pairs = pd.MultiIndex.from_frame(calls[["condition_id", "gene"]].astype(object))
    products = reference.stack().reindex(pairs).to_numpy(float) * calls["estimate"].to_numpy()
    return {"calls": len(calls), "same": (products > 0).sum(), "opposite": (products < 0).sum()}


def experiments(replicates: list[str]) -> Iterator[tuple[str, ...]]:
    """Different random choices of each size. Sizes above three must leave two replicates over."""
    random = np.random.default_rng(0)
    for size in SIZES:
        if size > max(3, len(replicates) - 2):
            return
        choices: set[tuple[str, ...]] = set()
        while len(choices) < min(CHOICES, comb(len(replicates), size)):
            choices.add(tuple(sorted(random.choice(replicates, size, replace=False).tolist())))
        yield from sorted(choices)


def judged(name: str) -> Iterator[dict[str, object]]:
    """Some replicates are analysed, and the others, with their own controls, judge the calls."""
    wells = real_noise.read_screen(name)
    for chosen in experiments(sorted(wells.obs["replicate"].unique())):
        inside = wells.obs["replicate"].isin(chosen).to_numpy()
        used = wells[inside].copy()
        judge = real_noise.condition_means(real_noise.score(wells[~inside].copy()))
        result = real_noise.analyse(used)
        methods = {
            "limma": limma_on(used, name in PAIRED),
            "signwise": result.discoveries,
            "raw": result.sets["raw"],
            "held out": real_noise.analyse(used, holdout=chosen[-1]).discoveries,
        }
        labels = {"screen": name, "replicates": len(chosen), "chosen": " ".join(chosen)}
        for method, calls in methods.items():
            yield labels | {"method": method} | tally(calls, judge)


def planted(name: str) -> Iterator[dict[str, object]]:
    """Known effects are added to the screen's own noise, and judge the calls."""
    for (design, (replicates, share)), seed in product(real_noise.DESIGNS.items(), SEEDS):
        wells, truth = real_noise.planted(name, design, seed)
        methods = {
            "limma": limma_on(wells, name in PAIRED),
            "signwise": real_noise.analyse(wells).discoveries,
        }
        labels = {"screen": name, "replicates": replicates, "effects": share > 0, "seed": seed}
        for method, calls in methods.items():
            yield labels | {"method": method} | tally(calls, truth)


MEASURES = {"judged": judged, "planted": planted}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=MEASURES)
    parser.add_argument("screen", choices=real_noise.SCREENS)
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    # Each of the many runs would repeat the same warnings about the screen's design.
    logging.getLogger("signwise").setLevel(logging.ERROR)
    table = pd.DataFrame(MEASURES[args.measure](args.screen))
    args.output.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.output, sep="\t", index=False)
