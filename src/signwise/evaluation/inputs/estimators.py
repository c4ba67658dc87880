"""Fits, and estimates made elsewhere, laid over the conditions and genes of the scores."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.errors import InputError, listing
from signwise.evaluation.inputs import external
from signwise.io.failures import require_file
from signwise.io.labels import made_unique, storable
from signwise.io.screens.formats import is_hdf5
from signwise.io.sources import is_path, source_name
from signwise.io.stored.files import load, stored_kind
from signwise.io.stored.fit_header import FitHeader
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores
from signwise.profile_stack import add_measured

logger = logging.getLogger(__name__)

RAW = "raw"


@dataclass
class Estimator:
    """Arrays are conditions x genes, NaN where there is no estimate."""

    name: str
    source: str
    estimate: np.ndarray
    priority: np.ndarray
    sd: np.ndarray | None = None
    details: FitHeader = field(default_factory=FitHeader)
    well_weight: np.ndarray | None = None
    # For a cross-fit: each rotation's estimate, by the replicates that it never saw.
    rotations: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict)


@dataclass
class Split:
    """In a cross-fit every replicate trains, and none is held out from all the rotations."""

    train: list[str]
    held_out: list[str]


def load_estimators(
    scores: Scores, sources: Sequence[Any], holdout: Any, columns: external.Columns
) -> tuple[list[Estimator], Split]:
    if not sources:
        raise InputError("There is nothing to evaluate. Pass at least one fit.")
    named = scores.check_replicates(holdout)
    estimators: list[Estimator] = []
    splits: list[Split] = []
    for i, source in enumerate(sources, 1):
        label = source_name(source, f"Estimator {i}")
        if _is_ours(source):
            estimator, split = _own_fit(scores, load(source, "fit"), label, named)
        elif named:
            estimator = Estimator(
                "estimates", label, *external.read(scores, source, label, columns)
            )
            split = Split([r for r in scores.replicates if r not in named], named)
        else:
            raise InputError(
                f"{label} is not a signwise fit. To judge estimates made elsewhere, name the "
                f"replicates that they never saw with --holdout ({listing(scores.replicates)})."
            )
        if not split.train:
            raise InputError(f"--holdout names every replicate of {scores.name}. Leave one out.")
        if is_path(source):
            estimator.name = storable(Path(str(source).removesuffix(".gz")).stem)
        if splits and split.held_out != splits[0].held_out:
            raise InputError(
                f"{estimators[0].source} held out {listing(splits[0].held_out) or 'none'}, and "
                f"{label} held out {listing(split.held_out) or 'none'}. Evaluate them apart."
            )
        estimators.append(estimator)
        splits.append(split)
    if all(estimator.details for estimator in estimators):
        given = {"--estimate-column": columns.estimate, "--priority-column": columns.priority}
        for option in filter(given.get, given):
            logger.warning(
                f"{option} is ignored: it is for estimates made elsewhere, not for fits."
            )
    names = made_unique((estimator.name for estimator in estimators), reserved=[RAW])
    for estimator, name in zip(estimators, names, strict=True):
        estimator.name = name
    return estimators, splits[0]


def replicate_mean(scores: Scores, replicates: list[str], layer: str | None = None) -> np.ndarray:
    """The mean over the replicates that measured each pair, or NaN."""
    total = np.zeros((len(scores.conditions), len(scores.var)), np.float32)
    count = np.zeros(total.shape, np.int16)
    for conditions, values in scores.each_replicate(replicates, layer):
        add_measured(total, count, conditions, values)
    with np.errstate(invalid="ignore"):
        return np.divide(total, count, out=total)


def raw_estimator(scores: Scores, split: Split) -> Estimator:
    mean = replicate_mean(scores, split.train)
    return Estimator(RAW, scores.name, mean, np.abs(mean), details={"model": RAW})


def _is_ours(source: Any) -> bool:
    if is_path(source):
        require_file(Path(source))
        return is_hdf5(Path(source)) and stored_kind(source) is not None
    return not isinstance(source, pd.DataFrame) and stored_kind(source) is not None


def _own_fit(scores: Scores, fit: Any, label: str, named: list[str]) -> tuple[Estimator, Split]:
    details = header(fit, FitHeader)
    train = details.get("train_replicates", [])
    known = bool(train) and set(train) <= set(scores.replicates)
    if not known or details.get("inputs", {}).get("scores") != scores.fingerprint(train):
        raise InputError(
            f"{label} was fitted to other scores than {scores.name}. Pass the scores that it came "
            "from, or run `signwise fit` again."
        )
    unseen = [replicate for replicate in scores.replicates if replicate not in train]
    if not unseen and not details.get("rotations"):
        fix = "Run `signwise fit` again: without --no-cross-fit, or with --holdout REPLICATE."
        if not (np.array([scores.rows(own) >= 0 for own in train]).sum(axis=0) > 1).any():
            fix = "No condition is in two replicates: check zscore's --replicate, or merge one in."
        raise InputError(
            f"{label} saw every replicate ({listing(train)}), so none is left to check its signs "
            f"against. {fix}"
        )
    if seen := [replicate for replicate in named if replicate in train]:
        raise InputError(f"{label} was trained on {listing(seen)}. Drop that from --holdout.")
    rows = fit.obs_names.get_indexer(scores.conditions.index)
    columns = fit.var_names.get_indexer(scores.var.index)
    estimate, priority, sd = external.aligned_layers(fit, rows, columns)
    estimator = Estimator(details.get("model", "fit"), label, estimate, priority, sd, details)
    if "well_weight" in fit.obsm:
        weights = np.asarray(fit.obsm["well_weight"])
        estimator.well_weight = np.where(rows[:, None] >= 0, weights[rows], np.nan)
    if not unseen:
        rotations = details["rotations"] or {}
        if lost := [layer for layer in rotations if layer not in fit.layers]:
            raise InputError(f"{label} has lost {listing(lost)}. Run `signwise fit` again.")
        for layer, hidden in sorted(rotations.items()):
            estimator.rotations[tuple(hidden)] = external.aligned(fit.layers[layer], rows, columns)
    return estimator, Split(train, named or unseen)
