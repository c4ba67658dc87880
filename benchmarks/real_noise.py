"""Real screens with replicates to spare, as tests of the calls. Needs SIGNWISE_DATA.

calibration.py and the comparison in case_studies/limma both use them.
"""

import os
from functools import cache
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from simulated_noise import idle_share, wrong_calls

import signwise

PLANTED = ("ntp_liver", "nelisa", "ljp", "matthews", "jump_moa", "tggates")
# These had no part in choosing a default. They stop being a test if one is ever tuned on them.
FRESH = ("worm", "p100", "mea", "tggates_human", "pdc_rhinovirus", "zhao_cells")
# Their order is part of each planted screen's seed.
SCREENS = (*PLANTED, "yeast", *FRESH)
# The replicates, and the share of the conditions that get an effect.
DESIGNS = {"2, no effect": (2, 0.0), "2": (2, 0.3), "3": (3, 0.3), "4": (4, 0.3)}
_MOST_GENES = 300
_RESPONDING_GENES = 0.15
_SUBSETS = {
    "mea": "project == 'NTP91'",
    "tggates_human": "context == '24h'",
    "pdc_rhinovirus": "context == 'asthma'",
}


def read_wells(name: str) -> anndata.AnnData:
    """The screen, with its controls named "control". Counts, and only counts, are integers."""
    data = Path(os.environ["SIGNWISE_DATA"])
    if name == "nelisa":
        table = pd.read_parquet(data / "nelisa_jump_a549" / "nelisa_profiles.parquet")
        wells = anndata.read_h5ad(data / "wells" / "nelisa.h5ad")  # The same rows, in that order.
        wells.obs["well"] = table["Metadata_nelisa_well_loc"].to_numpy()
        smiles = table["Metadata_smiles"].groupby(table["Metadata_pert_iname"]).transform("first")
        wells.obs["smiles"] = smiles.to_numpy()
        return wells
    wells = anndata.read_h5ad(data / ("designs" if name in FRESH else "wells") / f"{name}.h5ad")
    if name in _SUBSETS:
        wells = wells[wells.obs.eval(_SUBSETS[name]).to_numpy()].copy()
    obs = wells.obs
    if "is_control" in obs:
        obs["treatment"] = np.where(obs["is_control"], "control", obs["treatment"])
    if name in ("p100", "tggates_human"):
        obs["batch"] = obs["plate"]
    if name == "mea":  # A batch is three plates that hold the same compounds.
        plate = obs["plate"].astype(str)
        held = obs["treatment"].groupby(plate).transform(lambda own: " ".join(sorted(set(own))))
        obs["batch"] = pd.factorize(held)[0].astype(str)
        obs["replicate"] = plate.groupby(held).rank(method="dense").astype(int).astype(str)
    return pseudobulk(wells, "treatment") if name == "zhao_cells" else wells


def pseudobulk(cells: anndata.AnnData, *columns: str) -> anndata.AnnData:
    """The sums of each replicate's groups of cells, but for those that signwise finds too small."""
    keys = [cells.obs[column] for column in ("replicate", *columns)]
    groups = cells.to_df().assign(total=cells.obs.get("total", 0)).groupby(keys, observed=True)
    sums = groups.sum()[groups.size() >= 10]
    obs = sums.pop("total").reset_index().rename(index=str)
    return anndata.AnnData(sums.to_numpy(np.int64), obs, cells.var)


def has_counts(wells: anndata.AnnData) -> bool:
    return np.issubdtype(wells.X.dtype, np.integer)


@cache
def read_screen(name: str) -> anndata.AnnData:
    """The screen on a log scale."""
    wells = read_wells(name)
    if has_counts(wells):
        depth = wells.obs["total"].to_numpy() if "total" in wells.obs else wells.X.sum(axis=1)
        wells.X = np.log2(1 + wells.X / depth[:, None] * 1e6)
    return wells


def present(wells: anndata.AnnData, *columns: str) -> list[str]:
    return [column for column in columns if column in wells.obs]


def score(wells: anndata.AnnData) -> anndata.AnnData:
    return signwise.zscore(
        wells,
        method="difference",
        treatment=present(wells, "treatment", "dose"),
        control="control",
        replicate="replicate",
        context=present(wells, "context"),
        batch="batch" if "batch" in wells.obs else None,
        log_cpm=has_counts(wells),
        threads=1,
    )


def embedding_of(wells: anndata.AnnData, scores: anndata.AnnData) -> anndata.AnnData | None:
    alike = present(wells, "treatment", "context")
    return signwise.embed(scores, one_hot=alike) if "dose" in wells.obs else None


def analyse(wells: anndata.AnnData, **options: Any) -> Any:
    scores = score(wells)
    fit = signwise.fit(scores, embedding=embedding_of(wells, scores), threads=1, **options)
    return signwise.evaluate(scores, fit)


def condition_means(scores: anndata.AnnData, layer: str | None = None) -> pd.DataFrame:
    return scores.to_df(layer).groupby(scores.obs["condition_id"].astype(object)).mean()


def condition_ids(wells: anndata.AnnData, scores: anndata.AnnData) -> np.ndarray:
    """Each well's condition, as the scores name it. It is NaN if unscored, as for a control."""
    keys = present(wells, "treatment", "dose", "context")
    ids = scores.obs.drop_duplicates("condition_id").set_index(keys)["condition_id"].astype(object)
    return ids.reindex(wells.obs.set_index(keys).index).to_numpy()


def planted(
    name: str, design: str, seed: int, replicates: int | None = None
) -> tuple[anndata.AnnData, pd.DataFrame]:
    """Shuffle a screen's noise among the wells of each replicate, and add known effects.

    Returns the new wells, and those effects as conditions x genes. `replicates` overrides the
    number that the design has.
    """
    replicates, share = replicates or DESIGNS[design][0], DESIGNS[design][1]
    random = np.random.default_rng([seed, SCREENS.index(name), list(DESIGNS).index(design)])
    wells = read_screen(name)
    wells = wells[:, np.sort(random.permutation(wells.n_vars)[:_MOST_GENES])].copy()
    scores, obs, values = score(wells), wells.obs, wells.to_df().astype(float)

    # An effect is the condition's measured one, in the genes where that is clearest.
    clarity = condition_means(scores).abs().rank(axis=1, pct=True)
    truth = condition_means(scores, "difference").where(clarity > 1 - _RESPONDING_GENES, 0)
    truth.iloc[random.permutation(len(truth))[round(share * len(truth)) :]] = 0
    keys = present(wells, "treatment", "dose", "context")
    own = condition_ids(wells, scores)

    # Noise is what neither the condition nor the replicate explains.
    alike = values.groupby(
        [obs[key] for key in present(wells, *keys, "batch")], observed=True, dropna=False
    )
    size = alike.transform("size").to_numpy()[:, None]
    noise = (values - alike.transform("mean")) * np.sqrt(size / np.maximum(size - 1, 1))
    noise -= noise.groupby(obs["replicate"], observed=True).transform("median")
    made = values.median().to_numpy() + truth.reindex(own).fillna(0).to_numpy()
    for rows in obs.groupby("replicate", observed=True).indices.values():
        usable = rows[size[rows, 0] > 1]
        made[rows] += noise.to_numpy()[np.resize(random.permutation(usable), len(rows))]
    wells.X = made

    first = obs["replicate"].isin(obs["replicate"].unique()[:replicates]).to_numpy()
    return wells[first].copy(), truth


def planted_run(job: tuple[str, str, int]) -> dict[str, Any]:
    """The errors of the default analysis on one planted screen."""
    name, design, seed = job
    wells, truth = planted(name, design, seed)
    result = analyse(wells)
    calls, pairs = result.discoveries, result.results
    true = truth.loc[pairs.obs_names, pairs.var_names].to_numpy()
    low, high, called = (pairs.layers[own] for own in ("ci_low", "ci_high", "call"))
    covered = (low <= true) & (true <= high)
    return {
        "screen": name,
        "design": design,
        "calls": len(calls),
        "error": wrong_calls(calls, truth) / max(1, len(calls)),
        "idle": idle_share(result.conditions, truth),
        "covered": covered[~np.isnan(low)].mean(),
        "covered_calls": covered[called != 0].sum(),
    }
