"""Screens with a known truth under several kinds of noise, to measure what each rule delivers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, get_args

import numpy as np
import pandas as pd

import signwise
from signwise.calling.catalogue import RULES, RuleName
from signwise.models.catalogue import Inference, ModelName
from signwise.runtime.messages import require_choice

if TYPE_CHECKING:
    from anndata import AnnData

# docs/calibration.md describes them. Their order is part of each screen's seed.
NoiseKind = Literal[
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
]
NOISES: tuple[NoiseKind, ...] = get_args(NoiseKind)
HELD_OUT = "r2"
# The programs that a quarter of the genes share.
_RANK = 4
# The cells of a condition, and of the controls, in one replicate.
_CELLS, _CONTROLS = 50, 2000
# The conditions that share a single control well.
_BATCH = 8


class Setting(TypedDict, total=False):
    """The options of `evaluate` that a trial may set."""

    rule: RuleName
    target: float
    min_support: float


class Trial(Setting):
    """What one estimator found in one simulated screen, under one setting.

    Attributes:
        error: The share of the calls that are wrong, or 0 if there are none.
        idle: The share of the active conditions that have no effect, or NaN if none were tested.
    """

    noise: NoiseKind
    estimator: str
    calls: int
    error: float
    idle: float


def noisy_screen(
    noise: NoiseKind, *, seed: int, conditions: int = 400, genes: int = 40
) -> tuple[AnnData, pd.DataFrame]:
    """Simulate a screen in which most effects are exactly zero.

    Args:
        noise: The kind of noise.
        seed: Seeds the effects and the noise.
        conditions: How many conditions it has.
        genes: How many genes.

    Returns:
        The scores of two replicates, and the true effects as conditions x genes.
    """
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
    """Count the calls with the wrong sign. Any call on a true zero is wrong."""
    rows = truth.index.get_indexer(discoveries["condition_id"].astype(object))
    columns = truth.columns.get_indexer(discoveries["gene"].astype(object))
    return int((truth.to_numpy()[rows, columns] * discoveries["estimate"] <= 0).sum())


def trials(
    noise: NoiseKind,
    seeds: Iterable[int],
    *,
    model: ModelName,
    settings: Iterable[Setting],
    conditions: int = 400,
) -> Iterator[Trial]:
    """Simulate screens, analyse them, and count the errors of a model and of the raw mean.

    Args:
        noise: The kind of noise.
        seeds: One screen is simulated for each.
        model: The model to fit.
        settings: Each screen is evaluated under each of these. A rule for cross-fits gets one, and
            any other gets a fit to the first replicate.
        conditions: How many conditions a screen has.
    """
    settings = list(settings)
    # Approximate inference is quicker, and gives almost the same calls.
    inference: Inference = "approximate" if model == "robust" else "auto"
    for seed in seeds:
        scores, truth = noisy_screen(noise, seed=seed, conditions=conditions)
        fit = cache(partial(signwise.fit, scores, model=model, inference=inference, threads=1))
        for options in settings:
            holdout = HELD_OUT if RULES[options.get("rule", "confirmed")].holds_out else ()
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


def _errors(random: np.random.Generator, noise: NoiseKind, shape: tuple[int, ...]) -> np.ndarray:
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
