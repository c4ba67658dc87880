"""Real screens with four or more replicates, as tests of the calls. Needs SIGNWISE_DATA."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

import signwise
from signwise.simulation.noise import idle_share, wrong_calls

COUNTS = ("ntp_liver", "matthews", "yeast")
PLANTED = ("ntp_liver", "nelisa", "ljp", "matthews", "jump_moa", "tggates")
SCREENS = (*PLANTED, "yeast")
# The replicates, and the share of the conditions that get an effect.
DESIGNS = {"2, no effect": (2, 0.0), "2": (2, 0.3), "3": (3, 0.3), "4": (4, 0.3)}
_MOST_GENES = 300
_RESPONDING_GENES = 0.15


@cache
def _wells(name: str) -> anndata.AnnData:
    """The screen on a log scale."""
    wells = anndata.read_h5ad(Path(os.environ["SIGNWISE_DATA"]) / "wells" / f"{name}.h5ad")
    if name in COUNTS:
        depth = wells.obs["total"].to_numpy() if "total" in wells.obs else wells.X.sum(axis=1)
        wells.X = np.log2(1 + wells.X / depth[:, None] * 1e6)
    return wells


def _present(wells: anndata.AnnData, *columns: str) -> list[str]:
    return [column for column in columns if column in wells.obs]


def _scores(wells: anndata.AnnData) -> anndata.AnnData:
    return signwise.zscore(
        wells,
        method="difference",
        treatment=_present(wells, "treatment", "dose"),
        control="control",
        replicate="replicate",
        context=_present(wells, "context"),
        batch="batch" if "batch" in wells.obs else None,
        threads=1,
    )


def _evaluate(wells: anndata.AnnData, **options: Any) -> Any:
    scores, embedding = _scores(wells), None
    if "dose" in wells.obs:
        embedding = signwise.embed(scores, one_hot=_present(wells, "treatment", "context"))
    return signwise.evaluate(
        scores, signwise.fit(scores, embedding=embedding, threads=1, **options)
    )


def _mean(scores: anndata.AnnData, layer: str | None = None) -> pd.DataFrame:
    return scores.to_df(layer).groupby(scores.obs["condition_id"].astype(object)).mean()


def _first_replicates(wells: anndata.AnnData, number: int) -> np.ndarray:
    return wells.obs["replicate"].isin(wells.obs["replicate"].unique()[:number]).to_numpy()


def planted_run(job: tuple[str, str, int]) -> dict[str, Any]:
    """Shuffle a screen's noise among the wells of each replicate, and add known effects."""
    name, design, seed = job
    replicates, share = DESIGNS[design]
    random = np.random.default_rng([seed, SCREENS.index(name), list(DESIGNS).index(design)])
    wells = _wells(name)
    wells = wells[:, np.sort(random.permutation(wells.n_vars)[:_MOST_GENES])].copy()
    scores, obs, values = _scores(wells), wells.obs, wells.to_df().astype(float)

    # An effect is the condition's measured one, in the genes where that is clearest.
    clarity = _mean(scores).abs().rank(axis=1, pct=True)
    truth = _mean(scores, "difference").where(clarity > 1 - _RESPONDING_GENES, 0)
    truth.iloc[random.permutation(len(truth))[round(share * len(truth)) :]] = 0
    keys = _present(wells, "treatment", "dose", "context")
    ids = scores.obs.drop_duplicates("condition_id").set_index(keys)["condition_id"].astype(object)
    own = ids.reindex(obs.set_index(keys).index)

    # Noise is what neither the condition nor the replicate explains.
    alike = values.groupby(
        [obs[key] for key in _present(wells, *keys, "batch")], observed=True, dropna=False
    )
    size = alike.transform("size").to_numpy()[:, None]
    noise = (values - alike.transform("mean")) * np.sqrt(size / np.maximum(size - 1, 1))
    noise -= noise.groupby(obs["replicate"], observed=True).transform("median")
    made = values.median().to_numpy() + truth.reindex(own).fillna(0).to_numpy()
    for rows in obs.groupby("replicate", observed=True).indices.values():
        usable = rows[size[rows, 0] > 1]
        made[rows] += noise.to_numpy()[np.resize(random.permutation(usable), len(rows))]
    wells.X = made

    result = _evaluate(wells[_first_replicates(wells, replicates)].copy())
    calls = result.discoveries
    return {
        "screen": name,
        "design": design,
        "calls": len(calls),
        "error": wrong_calls(calls, truth) / max(1, len(calls)),
        "idle": idle_share(result.conditions, truth),
    }


def net_calls(name: str) -> list[tuple[Any, ...]]:
    """The calls of the first replicates that the others confirm, less those they contradict."""
    wells, rows = _wells(name), []
    for replicates in (2, 3):
        inside = _first_replicates(wells, replicates)
        judge = np.sign(_mean(_scores(wells[~inside].copy())).stack())
        used = wells[inside].copy()
        last = str(used.obs["replicate"].unique()[-1])
        tables = [*_evaluate(used).sets.values(), _evaluate(used, holdout=last).discoveries]
        net = []
        for calls in tables:
            pairs = pd.MultiIndex.from_frame(calls[["condition_id", "gene"]].astype(object))
            net.append(int(np.nansum(judge.reindex(pairs) * np.sign(calls["estimate"].to_numpy()))))
        rows.append((name, replicates, *net))
    return rows
