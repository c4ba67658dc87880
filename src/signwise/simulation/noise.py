"""Screens with a known truth under several kinds of noise, to measure what each rule delivers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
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
)
HELD_OUT = "r2"
_RANK = 4
_CELLS, _CONTROLS = 50, 2000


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
    effect *= noise != "no signal"
    if noise in ("low counts", "rare genes"):
        scores, effect = _from_cells(random, effect, rare=noise == "rare genes")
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
    """For each seed, the calls and errors of one fit and of raw, under each of the settings."""
    settings = list(settings)
    for seed in seeds:
        scores, truth = noisy_screen(noise, seed=seed, **size)
        # The rules hold for any fit, so the quicker one serves.
        inference = "approximate" if model == "robust" else "auto"
        fit = signwise.fit(scores, model=model, holdout=HELD_OUT, inference=inference, threads=1)
        for options in settings:
            for name, calls in signwise.evaluate(scores, fit, **options).sets.items():
                error = wrong_calls(calls, truth) / max(1, len(calls))
                yield {
                    "noise": noise,
                    "estimator": name,
                    **options,
                    "calls": len(calls),
                    "error": error,
                }


def _errors(random: np.random.Generator, noise: str, shape: tuple[int, int]) -> np.ndarray:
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


def _scored(values: np.ndarray, labels: list[tuple[str, str]], **options: Any) -> AnnData:
    from anndata import AnnData

    obs = pd.DataFrame(labels, np.arange(len(labels)).astype(str), ["treatment", "replicate"])
    screen = AnnData(values, obs=obs)
    return signwise.zscore(
        screen, treatment="treatment", replicate="replicate", threads=1, **options
    )
