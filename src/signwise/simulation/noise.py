"""Screens with a known truth under several kinds of noise, to measure what each rule delivers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import signwise
from signwise.errors import require_choice

if TYPE_CHECKING:
    from anndata import AnnData

NOISES = (
    "gaussian",
    "heavy-tailed",
    "skewed",
    "batch effects",
    "low counts",
    "rare genes",
    "shared bias",
    "no signal",
    "one control",
    "one control, no signal",
)
HELD_OUT = "r2"
_RANK = 4
_CELLS, _CONTROLS = 50, 2000
_BATCH = 8


def noisy_screen(
    noise: str, *, seed: int, conditions: int = 400, genes: int = 40
) -> tuple[AnnData, pd.DataFrame]:
    """Scores in two replicates, and the true effects as conditions x genes."""
    require_choice("noise", noise, NOISES)
    random = np.random.default_rng([seed, NOISES.index(noise)])
    shape = conditions, genes
    # Most effects are exactly zero, the hardest case: half of the calls on them are confirmed.
    effect = (
        random.choice([-1, 1], shape) * random.uniform(3, 8, shape) * (random.random(shape) < 0.1)
    )
    shared = random.normal(size=(conditions, _RANK)) @ random.normal(size=(_RANK, genes // 4))
    effect[:, : genes // 4] += 3 * shared / np.sqrt(_RANK)
    effect *= not noise.endswith("no signal")
    if noise in ("low counts", "rare genes"):
        scores, effect = _from_cells(random, effect, rare=noise == "rare genes")
    elif noise.startswith("one control"):
        scores, effect = _against_one_control(random, effect)
    else:
        bias = 2 * random.normal(size=shape) * (noise == "shared bias")
        z = np.vstack([effect + bias + _errors(random, noise, shape) for _ in range(2)])
        labels = [(f"t{i}", replicate) for replicate in ("r1", "r2") for i in range(conditions)]
        scores = _scored(z, labels, method="precomputed")
    return scores, pd.DataFrame(effect, [f"t{i}" for i in range(conditions)], scores.var_names)


def wrong_calls(discoveries: pd.DataFrame, truth: pd.DataFrame) -> int:
    """A call on a true zero is wrong, whichever way it points."""
    rows = truth.index.get_indexer(discoveries["condition_id"].astype(object))
    columns = truth.columns.get_indexer(discoveries["gene"].astype(object))
    return int((truth.to_numpy()[rows, columns] * discoveries["estimate"] <= 0).sum())


def trials(
    noise: str, seeds: Iterable[int], *, model: str, settings: Iterable[dict[str, Any]], **size: int
) -> Iterator[dict[str, Any]]:
    """For each seed, the calls and errors of one model and of raw, under each of the settings.

    A setting with the `consensus` rule gets a cross-fit, and any other a fit to one replicate.
    """
    settings = list(settings)
    # The rules hold for any fit, so the quicker one serves.
    inference = "approximate" if model == "robust" else "auto"
    for seed in seeds:
        scores, truth = noisy_screen(noise, seed=seed, **size)
        fit = cache(partial(signwise.fit, scores, model=model, inference=inference, threads=1))
        for options in settings:
            holdout = () if options.get("rule") == "consensus" else HELD_OUT
            result = signwise.evaluate(scores, fit(holdout=holdout), **options)
            for name, calls in result.sets.items():
                first = calls is result.discoveries
                yield {
                    "noise": noise,
                    "estimator": name,
                    **options,
                    "calls": len(calls),
                    "error": wrong_calls(calls, truth) / max(1, len(calls)),
                    "idle": idle_share(result.conditions if first else None, truth),
                }


def idle_share(conditions: pd.DataFrame | None, truth: pd.DataFrame) -> float:
    """The share of the active conditions that have no effect at all; NaN without such a list."""
    if conditions is None:
        return np.nan
    active = conditions["condition_id"][conditions["active"]]
    return float((~truth.loc[active].any(axis=1)).sum() / max(1, len(active)))


def _errors(random: np.random.Generator, noise: str, shape: tuple[int, ...]) -> np.ndarray:
    if noise == "heavy-tailed":
        return random.standard_t(3, shape)
    if noise == "skewed":
        return 1.5 * (random.exponential(size=shape) - np.log(2))
    errors = random.normal(size=shape)
    if noise == "batch effects":
        errors += (
            random.normal(size=(shape[0], 10)) @ random.normal(size=(10, shape[1])) / np.sqrt(10)
        )
    return errors


def _from_cells(
    random: np.random.Generator, effect: np.ndarray, *, rare: bool
) -> tuple[AnnData, np.ndarray]:
    """Poisson counts, with one pool of controls in each replicate shared by all its conditions."""
    conditions, genes = effect.shape
    level = np.exp(random.uniform(np.log(0.05), np.log(2), genes))
    effect = np.clip(0.25 * effect, -3, 3)
    if rare:
        # Detection rises in half of the genes, yet most groups of treated cells detect nothing.
        half = genes // 2
        level[:half], effect[:, :half] = 2, random.choice([-1, 1], (conditions, half))
        level[half:], effect[:, half:] = np.geomspace(0.001, 0.05, genes - half), np.log(1.2)
    means = np.repeat(
        [level, *(level * np.exp(effect))], [_CONTROLS] + [_CELLS] * conditions, axis=0
    )
    names = ["control"] * _CONTROLS + [f"t{i}" for i in range(conditions) for _ in range(_CELLS)]
    counts = np.vstack([random.poisson(means).astype(np.float32) for _ in range(2)])
    labels = [(name, replicate) for replicate in ("r1", "r2") for name in names]
    return _scored(counts, labels, control="control", library_size="none"), effect


def _against_one_control(
    random: np.random.Generator, effect: np.ndarray
) -> tuple[AnnData, np.ndarray]:
    """Batches of conditions that share a single control well. Half of the batches do nothing."""
    batch = np.arange(len(effect)) // _BATCH
    effect = effect * (batch % 2 == 0)[:, None]
    means = np.vstack([effect, np.zeros((batch[-1] + 1, effect.shape[1]))])
    names = [*(f"t{i}" for i in range(len(effect))), *["control"] * (batch[-1] + 1)]
    values = np.vstack([means + _errors(random, "batch effects", means.shape) for _ in range(2)])
    labels = [(name, replicate) for replicate in ("r1", "r2") for name in names]
    batches = np.tile(np.append(batch, np.unique(batch)), 2)
    return _scored(values, labels, batches, control="control", method="difference"), effect


def _scored(
    values: np.ndarray,
    labels: list[tuple[str, str]],
    batch: np.ndarray | None = None,
    **options: Any,
) -> AnnData:
    from anndata import AnnData

    obs = pd.DataFrame(labels, np.arange(len(labels)).astype(str), ["treatment", "replicate"])
    if batch is not None:
        obs["batch"], options["batch"] = batch, "batch"
    screen = AnnData(values, obs=obs)
    return signwise.zscore(
        screen, treatment="treatment", replicate="replicate", threads=1, **options
    )
