"""`contrast` beside the `fit` that follows it, and benchmark doses beside their truth.

The real noise comes from the folder `wells` under SIGNWISE_DATA, and is left out without it.
"""

import logging
import os
from functools import partial
from itertools import product
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from measuring import Results, seconds

import signwise

GENES = 1000
DESIGNS = [
    (4, [0.1, 0.3, 1, 3, 10, 30, 100]),
    (2, [0.1, 0.3, 1, 3, 10, 30, 100]),
    (3, [1, 3, 10, 30]),
]


def scored(values: np.ndarray, obs: pd.DataFrame, **options: str) -> anndata.AnnData:
    screen = anndata.AnnData(values.astype(np.float32), obs=obs.set_axis(obs.index.astype(str)))
    design = {"treatment": ["drug", "dose"], "control": "none", "replicate": "rep"}
    return signwise.zscore(screen, method="difference", **design, **options)


def speed(results: Results) -> None:
    """2 replicates x 1,920 conditions x 2,000 genes."""
    drugs = [*"abcdefghij", *(f"a+{own}" for own in "bcdefg"), "none"]
    rows = product([1, 2], range(30), drugs, [1, 10, 100, 1000])
    obs = pd.DataFrame(rows, columns=["rep", "line", "drug", "dose"])
    random = np.random.default_rng(0)
    effect = random.normal(size=(len(obs) // 2, 10)) @ random.laplace(0, 0.2, (10, 2000))
    values = np.tile(effect, (2, 1)) * (obs["drug"] != "none").to_numpy()[:, None]
    scores = scored(values + random.normal(size=values.shape), obs, context="line")
    questions = {"versus": "line=0", "versus_rest": "line", "synergy": "+", "trend": "dose"}
    for name, value in (questions | {"pool": "line"}).items():
        work = partial(signwise.contrast, scores, **{name: value})
        ours, fit = seconds(work), seconds(partial(signwise.fit, work()), repeats=1)
        results.add(
            f"{name}, over its fit", ours / fit, f"{ours:.2f} s against {fit:.2f} s", most=1
        )


def real_noise(path: Path) -> np.ndarray:
    """Wells x well-counted genes: log counts about their group's mean, with an SD of 1."""
    wells = anndata.read_h5ad(path)
    logs = np.log2(wells.to_df().loc[:, lambda own: own.median() > 30] + 0.5)
    logs = logs.sub((logs - logs.mean()).median(axis=1), axis=0)
    groups = logs.groupby(wells.obs.filter(["treatment", "dose", "batch"]).astype(str).sum(axis=1))
    noise = (logs - groups.transform("mean"))[groups[logs.columns[0]].transform("size") > 2]
    return (noise / noise.std()).to_numpy()


def curves(replicates: int, doses: list[float], noise: np.ndarray, seed: int) -> pd.DataFrame:
    """The fitted curves beside their truth. A tenth each of the genes follow a Hill curve, a power,
    an exponential and a bell, with heights of 2 to 8 standard deviations.
    """
    random, kind = np.random.default_rng(seed), np.arange(GENES) % 10
    middle = np.exp(random.uniform(np.log(doses[1]), np.log(doses[-2]), GENES))
    height, power = random.uniform(2, 8, GENES), random.uniform(1, 3, GENES)

    def size(dose: np.ndarray) -> np.ndarray:
        x = np.maximum(dose, 1e-9)[:, None]
        bell = np.exp(-2.5 * np.log10(2 * x / np.sqrt(doses[0] * doses[-1])) ** 2)
        shapes = [1 / (1 + (middle / x) ** power), (x / doses[-1]) ** power, -np.expm1(-x / middle)]
        return height * np.select([kind == own for own in range(4)], [*shapes, bell])

    obs = pd.DataFrame(product(range(replicates), [0, *doses]), columns=["rep", "dose"])
    obs["drug"] = np.where(obs["dose"] > 0, "a", "none")
    drawn = noise[random.permutation(len(noise))[: len(obs)]]
    values = size(obs["dose"].to_numpy()) * random.choice([-1, 1], GENES)
    values += drawn[:, random.choice(noise.shape[1], GENES)]
    trends = signwise.contrast(scored(values, obs), trend="dose")
    table = signwise.evaluate(trends, signwise.fit(trends)).doses.benchmark_doses
    gene, grid = table["gene"].cat.codes, np.geomspace(doses[0] / 100, doses[-1], 2000)
    return table.assign(kind=kind[gene], truth=grid[(size(grid) >= 1).argmax(axis=0)][gene])


def benchmark_doses(results: Results) -> None:
    noises = {"normal": np.random.default_rng(0).normal(size=(1000, GENES))}
    if folder := os.environ.get("SIGNWISE_DATA"):
        names = ("ntp_liver", "tcdd_dose")
        noises |= {name: real_noise(Path(folder) / "wells" / f"{name}.h5ad") for name in names}
    for (name, noise), (replicates, doses) in product(noises.items(), DESIGNS):
        table = pd.concat(curves(replicates, doses, noise, seed) for seed in range(100, 105))
        own, turns = table[table["kind"] < 3], table["shape"].str.contains("then")
        covered = ((own["bmd_low"] <= own["truth"]) & (own["truth"] <= own["bmd_high"])).mean()
        detail = (
            f"median BMD over truth {np.median(own['bmd'] / own['truth']):.2f}; "
            f"{turns[table['kind'] == 3].sum() / (5 * GENES / 10):.0%} of bells found, and "
            f"{(table['kind'][turns] != 3).mean():.0%} of turning curves are none"
        )
        what = f"limits cover, {replicates} x {len(doses)} doses, {name} noise"
        results.add(what, covered, detail, least=0.8)


if __name__ == "__main__":
    logging.getLogger("signwise").setLevel(logging.ERROR)
    results = Results("contrast")
    speed(results)
    benchmark_doses(results)
    results.finish()
