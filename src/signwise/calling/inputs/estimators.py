"""Fits, and estimates made elsewhere, laid over the conditions and genes of the scores."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from signwise.calling.inputs import external
from signwise.io.failures import require_file
from signwise.io.labels import made_unique, storable
from signwise.io.screens.formats import is_hdf5
from signwise.io.sources import Source, is_path, source_name
from signwise.io.stored.files import load, stored_kind
from signwise.io.stored.fit_header import DISCORDANT, FitHeader
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores
from signwise.io.stored.tables import StoredTable
from signwise.io.text.label_tables import TableSource
from signwise.runtime.blocks.lazy import Large, lazily
from signwise.runtime.matrices import aligned
from signwise.runtime.messages import InputError, flag, listing, step, warn
from signwise.runtime.profile_stack import ProfileStack

# The name of the estimator that is the plain mean of the training replicates.
RAW = "raw"


@dataclass(frozen=True)
class Estimator:
    """One set of estimates to judge. Matrices are conditions x genes, and NaN where there is none.

    Attributes:
        name: What the results call it. No two estimators of an evaluation share one.
        source: What messages call it: its file, if it has one.
        estimate: The estimated effects, in z units.
        priority: The confidence in each estimate's sign, which ranks the pairs. It is not negative.
        sd: The estimates' standard deviations, if the model has them.
        details: The header of the fit. It is empty for estimates made elsewhere.
        profile_weight: Conditions x training replicates, if the model weights its profiles.
        rotations: For a cross-fit, each rotation's estimate, by the replicates that it never saw.
        discordant: R x P, true for the profiles that the fit left out, if there are any.
    """

    name: str
    source: str
    estimate: Large
    priority: Large
    sd: Large | None = None
    details: FitHeader = field(default_factory=FitHeader)
    profile_weight: np.ndarray | None = None
    rotations: dict[tuple[str, ...], Large] = field(default_factory=dict)
    discordant: np.ndarray | None = None

    @property
    def is_external(self) -> bool:
        """Whether it was made by another tool than `fit`."""
        return "model" not in self.details

    @property
    def model(self) -> str:
        """The name of the model that was asked of `fit`, or "external"."""
        return self.details.get("model", "external")


@dataclass
class Split:
    """The replicates that the estimators saw, and those that check them.

    In a cross-fit every replicate trains, and `held_out` is empty: each is hidden in some
    rotations.
    """

    train: list[str]
    held_out: list[str]


def load_estimators(
    scores: Scores,
    sources: Sequence[Source | TableSource],
    holdout: str | int | Sequence[str | int],
    columns: external.Columns,
) -> tuple[list[Estimator], Split]:
    """Read the estimators, and check that they can be judged together against these scores.

    Args:
        scores: The scores whose conditions and genes the estimates are laid over.
        sources: Fits, or estimates made elsewhere.
        holdout: The replicates that the user named as held out. A fit knows its own.
        columns: Where to find the values in estimates made elsewhere.

    Returns:
        The estimators in the order given, and the first one's split of the replicates.
    """
    if not sources:
        raise InputError("There is nothing to evaluate. Pass at least one fit.")
    named = scores.check_replicates(holdout)
    estimators: list[Estimator] = []
    splits: list[Split] = []
    for i, source in enumerate(sources, 1):
        label = source_name(source, f"Estimator {i}")
        estimator, split = _load(scores, source, label, named, columns)
        if splits and split.held_out != splits[0].held_out:
            raise InputError(
                f"{estimators[0].source} held out {listing(splits[0].held_out) or 'none'}, and "
                f"{label} held out {listing(split.held_out) or 'none'}. Evaluate them apart."
            )
        estimators.append(estimator)
        splits.append(split)
    if not any(estimator.is_external for estimator in estimators):
        given = {
            flag("estimate_column"): columns.estimate,
            flag("priority_column"): columns.priority,
        }
        for option in filter(given.get, given):
            warn(f"{option} is ignored: it is for estimates made elsewhere, not for fits.")
    names = made_unique((estimator.name for estimator in estimators), reserved=[RAW])
    return [replace(own, name=name) for own, name in zip(estimators, names, strict=True)], splits[0]


def replicate_mean(scores: Scores, replicates: list[str], layer: str | None = None) -> Large:
    """Conditions x genes: the mean over those of these replicates that measured a pair, or NaN.

    It averages the z-scores, unless a `layer` of the scores is named.
    """
    return lazily(ProfileStack.mean, scores.profiles(replicates, layer))


def profile_counts(scores: Scores) -> np.ndarray:
    """For each condition, the number of replicates that hold it."""
    return np.asarray(np.sum([scores.rows(own) >= 0 for own in scores.replicates], axis=0))


def raw_estimator(
    scores: Scores, split: Split, hidden: Iterable[tuple[str, ...]] = ()
) -> Estimator:
    """The mean of the training replicates, which every estimator is compared with.

    Args:
        scores: The scores to average.
        split: Which replicates train.
        hidden: For a cross-fit, the replicates that each rotation leaves out of the mean.
    """
    mean = replicate_mean(scores, split.train)
    rotations = {own: replicate_mean(scores, other_replicates(scores, own)) for own in hidden}
    details = FitHeader(model=RAW)
    return Estimator(
        RAW, scores.name, mean, lazily(np.abs, mean), details=details, rotations=rotations
    )


def other_replicates(scores: Scores, hidden: tuple[str, ...]) -> list[str]:
    """The replicates that train in the rotation that hides these."""
    return [replicate for replicate in scores.replicates if replicate not in hidden]


def _is_ours(source: Any) -> bool:
    """Whether signwise wrote it, whatever kind of file it is."""
    if is_path(source):
        require_file(Path(source))
        return is_hdf5(Path(source)) and stored_kind(source) is not None
    return not isinstance(source, pd.DataFrame) and stored_kind(source) is not None


def _load(
    scores: Scores, source: Any, label: str, named: list[str], columns: external.Columns
) -> tuple[Estimator, Split]:
    """Read one source, which messages call `label`. The user `named` some held-out replicates."""
    if _is_ours(source):
        fit = load(source, "fit")
        details = header(fit, FitHeader)
        split = _split_of_fit(scores, details, label, named)
        estimator = _from_fit(scores, fit, details, label, cross_fitted=not split.held_out)
    elif named:
        estimator = Estimator("estimates", label, *external.read(scores, source, label, columns))
        split = Split([r for r in scores.replicates if r not in named], named)
    else:
        raise InputError(
            f"{label} is not a signwise fit. To judge estimates made elsewhere, name the "
            f"replicates that they never saw with {flag('holdout')} ({listing(scores.replicates)})."
        )
    if not split.train:
        raise InputError(
            f"{flag('holdout')} names every replicate of {scores.name}. Leave one out."
        )
    if is_path(source):
        estimator = replace(estimator, name=storable(Path(str(source).removesuffix(".gz")).stem))
    return estimator, split


def _split_of_fit(scores: Scores, details: FitHeader, label: str, named: list[str]) -> Split:
    """The replicates that a fit saw, and those to check it against. Refuses a fit that has none."""
    train = details.get("train_replicates", [])
    known = bool(train) and set(train) <= set(scores.replicates)
    if not known or details.get("inputs", {}).get("scores") != scores.fingerprint(train):
        raise InputError(
            f"{label} was fitted to other scores than {scores.name}. Pass the scores that it came "
            f"from, or run {step('fit')} again."
        )
    unseen = [replicate for replicate in scores.replicates if replicate not in train]
    if not unseen and not details.get("rotations"):
        fix = (
            f"Run {step('fit')} again: without {flag('cross_fit', False)}, or with "
            f"{flag('holdout', 'REPLICATE')}."
        )
        if not (profile_counts(scores) > 1).any():
            fix = (
                f"No condition is in two replicates: check zscore's {flag('replicate')}, or merge "
                "one in."
            )
        raise InputError(
            f"{label} saw every replicate ({listing(train)}), so none is left to check its signs "
            f"against. {fix}"
        )
    if seen := [replicate for replicate in named if replicate in train]:
        raise InputError(
            f"{label} was trained on {listing(seen)}. Drop that from {flag('holdout')}."
        )
    if unseen and details.get("rotations") and not named:
        warn(
            f"{label} was fitted without {listing(unseen)} of {scores.name}, so those scores only "
            f"check the fit, as under {flag('holdout')}. That usually gives far fewer calls. Run "
            f"{step('fit')} again on these scores or, if this is meant, name those replicates with "
            f"{flag('holdout')}."
        )
    return Split(train, named or unseen)


def _from_fit(
    scores: Scores, fit: StoredTable, details: FitHeader, label: str, *, cross_fitted: bool
) -> Estimator:
    rows = fit.obs_names.get_indexer(scores.conditions.index)
    columns = fit.var_names.get_indexer(scores.var.index)
    weights = None
    if "well_weight" in fit.obsm:
        weights = np.where(rows[:, None] >= 0, np.asarray(fit.obsm["well_weight"])[rows], np.nan)
    hidden_by_layer = (details.get("rotations") or {}) if cross_fitted else {}
    if lost := [layer for layer in hidden_by_layer if layer not in fit.layers]:
        raise InputError(f"{label} has lost {listing(lost)}. Run {step('fit')} again.")
    rotations = {
        tuple(hidden): aligned(fit.layers[layer], rows, columns)
        for layer, hidden in sorted(hidden_by_layer.items())
    }
    discordant = None
    if DISCORDANT in fit.obsm:
        discordant = np.zeros((len(scores.replicates), len(rows)), bool)
        train = np.isin(scores.replicates, details["train_replicates"])
        discordant[train] = np.asarray(fit.obsm[DISCORDANT])[rows].T & (rows >= 0)
        kept = (scores.row_grid(scores.replicates) >= 0) & ~discordant
        # A rotation that is left with nothing to check would take the votes of the others.
        rotations = {
            hidden: own
            for hidden, own in rotations.items()
            for mask in [np.isin(scores.replicates, hidden)]
            if (kept[mask].any(axis=0) & kept[~mask].any(axis=0)).any()
        }
    estimate, priority, sd = external.aligned_layers(fit, rows, columns)
    name = details.get("model", "fit")
    return Estimator(name, label, estimate, priority, sd, details, weights, rotations, discordant)
