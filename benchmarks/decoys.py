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
    "papalexi": _GUIDES | {"library_size": "total_umis"},
}
# Each control is a decoy in one of this many analyses.
PARTS = 3
SHUFFLED = ("ntp_liver", "nelisa", "jump_moa", "ljp", "tggates")


def read_screen(name: str) -> anndata.AnnData:
    """The screen, with a `treatment`, a `replicate`, and the `identity` that a control keeps."""
    data = Path(os.environ["SIGNWISE_DATA"])
    if name == "nelisa":
        table = pd.read_parquet(data / "nelisa_jump_a549" / "nelisa_profiles.parquet")
        about = table.filter(like="Metadata_")
        screen = anndata.AnnData(table.drop(columns=about.columns).to_numpy(np.float32))
        is_control = about["Metadata_control_type"] == "negcon"
        screen.obs["treatment"] = np.where(is_control, "control", about["Metadata_pert_iname"])
        screen.obs["replicate"] = about["Metadata_Plate"].to_numpy()
        screen.obs["well"] = screen.obs["identity"] = about["Metadata_nelisa_well_loc"].to_numpy()
        return screen
    path = "papalexi2021/papalexi2021" if name == "papalexi" else f"designs/{name}"
    screen = anndata.read_h5ad(data / f"{path}.h5ad")
    obs, text = screen.obs, screen.obs.astype(str)
    if name == "bbbc021":  # Its layout changes from week to week.
        dosed = text["treatment"] + "@" + text["dose"]
        obs["treatment"] = np.where(text["treatment"] == "control", "control", dosed)
        obs["identity"] = text["well"] + "@" + text["week"]
        return screen
    if name == "papalexi":
        obs["treatment"] = np.where(text["target"] == "non-targeting", "control", text["guide"])
        obs["replicate"] = text["bio_rep"]
    obs["identity"] = text["guide"]
    return screen


def decoy_run(job: tuple[str, int]) -> list[dict[str, Any]]:
    """What one part of a screen's controls gets as treatments, with and without the shams' say."""
    name, part = job
    screen = read_screen(name)
    obs = screen.obs
    place, is_control = obs["well" if "well" in obs else "guide"], obs["treatment"] == "control"
    places = np.random.default_rng(0).permutation(np.unique(place[is_control].astype(str)))
    is_decoy = is_control & place.isin(places[part::PARTS])
    obs["treatment"] = np.where(is_decoy, obs["identity"], obs["treatment"])
    design = {"treatment": "treatment", "control": "control", "replicate": "replicate"}
    scores = signwise.zscore(screen, **design, **OPTIONS[name], threads=1)
    fit, rows = signwise.fit(scores, threads=1), []
    for action in ("warn", "filter"):
        result = signwise.evaluate(scores, fit, shams=action)
        table = result.conditions.query("not is_sham").set_index("treatment")
        table["calls"] = result.discoveries["treatment"].value_counts()
        table["calls"] = table["calls"].fillna(0)
        table["decoy"] = table.index.isin(obs["identity"][is_decoy])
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
