"""Two tests on real screens of what vouches for the calls. Needs SIGNWISE_DATA.

Decoys are controls that are passed off as treatments, so that the shams are judged by controls
that they never saw. A shuffled replicate tests what is left out as discordant.
"""

import os
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
import real_noise

import signwise

_WELLS = {"method": "difference", "well": "well"}
_GUIDES = {"sham_column": "guide"}
OPTIONS: dict[str, dict[str, Any]] = {
    "nelisa": _WELLS,
    "bbbc021": _WELLS | {"batch": "batch"},
    "tapseq": _GUIDES,
    "papalexi": _GUIDES | {"library_size": "total"},
    "mea": _WELLS | {"batch": "batch"},
    "gasperini_cells": _GUIDES | {"library_size": "total"},
}
# Each control is a decoy in one of this many analyses.
PARTS = 3
SHUFFLED = ("ntp_liver", "nelisa", "jump_moa", "ljp", "tggates")


def read_screen(name: str) -> anndata.AnnData:
    """The screen, with the `place` of each control and the `identity` that it keeps as a decoy."""
    if name in real_noise.SCREENS:
        screen = real_noise.read_wells(name)
    else:
        path = "papalexi2021/papalexi2021" if name == "papalexi" else f"designs/{name}"
        screen = anndata.read_h5ad(Path(os.environ["SIGNWISE_DATA"]) / f"{path}.h5ad")
    if name == "papalexi":
        names = {"target": "treatment", "bio_rep": "replicate", "total_umis": "total"}
        screen.obs = screen.obs.rename(columns=names)
    obs, text = screen.obs, screen.obs.astype(str)
    if "guide" in obs:
        condition = obs["place"] = obs["identity"] = text["guide"]
    else:
        condition = text[real_noise.present(screen, "treatment", "dose")].agg("@".join, axis=1)
        # The controls of mea keep their row from plate to plate, but not their column.
        obs["place"] = text["well"].str[0] if name == "mea" else text["well"]
        # The layout changes with the week in bbbc021, and with the batch in mea.
        obs["identity"] = obs["place"] + "@" + text.get("week", text.get("batch", ""))
    is_control = text["treatment"].isin(["control", "non-targeting"])
    obs["treatment"] = np.where(is_control, "control", condition)
    return screen


def with_decoys(name: str, part: int) -> anndata.AnnData:
    """The screen, with one part of its controls named as treatments and marked as `decoy`."""
    screen = read_screen(name)
    obs = screen.obs
    is_control = obs["treatment"] == "control"
    places = np.random.default_rng(0).permutation(np.unique(obs["place"][is_control]))
    obs["decoy"] = is_control & obs["place"].isin(places[part::PARTS])
    obs["treatment"] = np.where(obs["decoy"], obs["identity"], obs["treatment"])
    screen.obs = obs.drop(columns="dose", errors="ignore")
    return screen


def score(name: str, screen: anndata.AnnData) -> anndata.AnnData:
    design = {"treatment": "treatment", "control": "control", "replicate": "replicate"}
    return signwise.zscore(screen, **design, **OPTIONS[name], threads=1)


def decoy_run(job: tuple[str, int]) -> list[dict[str, Any]]:
    """What one part of a screen's controls gets as treatments, with and without the shams' say."""
    name, part = job
    screen = with_decoys(name, part)
    scores = score(name, screen)
    fit, rows = signwise.fit(scores, threads=1), []
    for action in ("warn", "filter"):
        result = signwise.evaluate(scores, fit, shams=action)
        table = result.conditions.query("not is_sham").set_index("treatment")
        table["calls"] = result.discoveries["treatment"].value_counts()
        table["calls"] = table["calls"].fillna(0)
        table["decoy"] = table.index.isin(screen.obs.query("decoy")["treatment"])
        kept = table[["decoy", "active", "calls"]].assign(screen=name, shams=action)
        rows += kept.to_dict("records")
    return rows


def decoy_table(conditions: pd.DataFrame) -> pd.DataFrame:
    """For each screen and choice of `--shams`, the rows of `decoy_run` summed up."""
    decoys, real = (
        conditions[conditions["decoy"] == own].groupby(["screen", "shams"], sort=False)
        for own in (True, False)
    )
    return pd.DataFrame(
        {
            "calls": real["calls"].sum() / PARTS,
            "error": decoys["calls"].mean() / real["calls"].mean(),
            "active": decoys["active"].sum(),
            "decoys": decoys.size(),
        }
    )


def shuffled_run(job: tuple[str, int]) -> dict[str, Any]:
    """The calls of two replicates, with a shuffled third, and of three replicates of noise."""
    name, seed = job
    wells, random = real_noise.read_screen(name), np.random.default_rng(seed)
    *good, bad = random.permutation(np.unique(wells.obs["replicate"]))[:3]
    wells = wells[wells.obs["replicate"].isin([*good, bad])].copy()
    is_bad = (wells.obs["replicate"] == bad).to_numpy()
    is_moved = is_bad & (wells.obs["treatment"] != "control").to_numpy()
    plate = real_noise.present(wells, "replicate", "context", "batch")
    for rows in wells.obs[is_moved].groupby(plate, observed=True).indices.values():
        own = np.flatnonzero(is_moved)[rows]
        wells.X[own] = wells.X[random.permutation(own)]
    noise = real_noise.planted(name, "2, no effect", seed, replicates=3)[0]
    cases = {"two": wells[~is_bad].copy(), "three": wells, "noise": noise}
    return {"screen": name} | {
        case: len(real_noise.analyse(own).discoveries) for case, own in cases.items()
    }
