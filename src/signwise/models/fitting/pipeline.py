"""The steps of `fit`, in order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import compress
from typing import cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from signwise.io.sources import Source, paths_among
from signwise.io.stored.fit_header import DISCORDANT, FitHeader, FitInputs, FitOptions
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import Scores
from signwise.io.stored.tables import StoredTable
from signwise.models.catalogue import DEFAULT_MODEL
from signwise.models.fitting.cross_fitting import fit_rotations, hidden_replicates
from signwise.models.fitting.fitter import Fitter
from signwise.models.fitting.folding import Folding
from signwise.models.fitting.size_limits import FitShape, check_rank, make_workspace
from signwise.models.fitting.training_scores import TrainingScores
from signwise.models.fitting.user_choices import UserChoices
from signwise.models.interface import Controls, Estimate, Task
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.embedding_file import read_blocks
from signwise.models.kernel.relevance import assess_blocks, verdict
from signwise.models.kernel.squared_exponential import name_terms
from signwise.models.numerics.replicate_means import lazy_mean
from signwise.models.numerics.step_progress import StepProgress
from signwise.runtime.blocks.lazy import lazily, summed
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.discordance import Discordance
from signwise.runtime.messages import (
    InputError,
    counted,
    flag,
    inform,
    keeping_warnings,
    listing,
    step,
    warn,
)
from signwise.runtime.progress import progress


@contextmanager
def fit_scores(
    scores: Source,
    embedding: "Source | None",
    choices: UserChoices,
    machine: Machine,
    holdout: str | Sequence[str],
    *,
    cross_fit: bool,
    keep_discordant: bool,
) -> Iterator[tuple[StoredTable, Scores]]:
    """Yield the fit, whose matrices may be `Lazy`, and its scores. `fit` explains the arguments."""
    with keeping_warnings() as warnings:
        choices.check(has_embedding=embedding is not None)
        source = Scores.open(scores)
        train, held_out = _split_replicates(source, holdout)
        blocks, origin = _read_embedding(embedding, source, choices)
        folding = Folding.of(source, choices.fold if choices.traits.takes_fold else None)
        blocks = folding.blocks(blocks)
    controls = Controls(source.control_sets(train), source.control_share(train))
    shape = FitShape(
        folding.present(source.row_grid(train) >= 0),
        folding.n_levels * len(source.var),
        int((np.bincount(controls.sets.ravel())[1:] > 1).sum()),
    )
    check_rank(choices, shape, name=source.name)
    workspace, at_once = make_workspace(
        machine, choices, shape, has_embedding=bool(blocks), name=source.name
    )
    with workspace.working(paths_among([scores])):
        fitter = Fitter(choices, source.profiles(train), controls, folding, blocks)
        with keeping_warnings() as later:
            result, header = _fit(
                fitter,
                source,
                held_out,
                machine.threads,
                at_once,
                cross_fit=cross_fit,
                keep_discordant=keep_discordant,
            )
        header["inputs"] |= origin
        header["warnings"] = list(dict.fromkeys([*warnings, *later]))
        stamp(result, "fit", header)
        yield result, source


def _fit(
    fitter: Fitter,
    source: Scores,
    held_out: list[str],
    threads: int,
    at_once: int,
    *,
    cross_fit: bool,
    keep_discordant: bool,
) -> tuple[StoredTable, FitHeader]:
    choices, model = fitter.choices, fitter.choices.model
    train = [replicate for replicate in source.replicates if replicate not in held_out]
    measured = fitter.profiles.without_empty()
    planned = hidden_replicates(measured.present, measured.neutral_order()[0])
    discordant = np.zeros_like(fitter.profiles.present)
    if not keep_discordant:
        fitter, discordant = _without_discordant(fitter, source, train)

    training = _usable_scores(fitter, source.name)
    with (
        threadpool_limits(fitter.blas_threads(threads)),
        progress(f"Fitting {model}", total=1) as advance,
    ):
        task, estimate = fitter.fit(training, StepProgress(advance))
        findings = _findings(task, estimate, choices)
    _warn_about_fit(findings, choices, replicated=training.replicated)
    result = _as_table(estimate, training, source)
    if discordant.any():
        result.obsm[DISCORDANT] = discordant.T

    rotations = {}
    if cross_fit and not held_out:
        estimates = fit_rotations(fitter, planned, threads=threads, at_once=at_once)
        for number, (hidden, effect) in enumerate(zip(planned, estimates, strict=True), 1):
            result.layers[f"rotation_{number}"] = effect
            rotations[f"rotation_{number}"] = list(compress(train, hidden))

    header: FitHeader = {
        "options": _stored_options(choices, held_out, cross_fit=bool(rotations)),
        "inputs": {"scores": source.fingerprint(train)},
        "model": model,
        "train_replicates": train,
        "holdout_replicates": held_out,
        **findings,
    }
    if keep_discordant:
        header["options"]["keep_discordant"] = True
    if rotations:
        header["rotations"] = rotations
    return result, header


def _split_replicates(source: Scores, holdout: str | Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the replicates that train the model, and those that are held out."""
    held_out = source.check_replicates(holdout)
    train = [replicate for replicate in source.replicates if replicate not in held_out]
    if not train:
        raise InputError(
            f"{source.name}: {flag('holdout')} leaves no replicate to fit. Hold out fewer."
        )
    if held_out and source.header.get("slopes_learnt_in") == "all replicates":
        raise InputError(
            f"{source.name}: the covariates' slopes were learnt from all the replicates, so none "
            f"can be kept wholly from the fit. Drop {flag('holdout')}, or run {step('zscore')} "
            f"without {flag('covariate')}."
        )
    return train, held_out


def _read_embedding(
    embedding: "Source | None", source: Scores, choices: UserChoices
) -> tuple[list[KernelBlock], FitInputs]:
    """Return the blocks and their origin; or neither, if the model has no use for them."""
    if embedding is None or not choices.traits.has_kernel:
        return [], FitInputs()
    return read_blocks(embedding, source.conditions.index)


def _without_discordant(
    fitter: Fitter, source: Scores, train: list[str]
) -> tuple[Fitter, np.ndarray]:
    """The fitter without the profiles that agree with no other, and an R x P mask of them."""
    profiles = fitter.profiles.without_empty()
    if profiles.present.sum(axis=0).max() < 3:
        return fitter, np.zeros_like(profiles.present)
    out = Discordance.of(profiles, fitter.controls.sets, ~source.is_sham).profiles
    if out.any():
        inform(
            f"Left out {counted(int(out.sum()), 'sample')} for agreeing with no other replicate, "
            f"in {listing(np.array(train)[out.any(axis=1)])}. {step('evaluate')} says which, and "
            f"why; {flag('keep_discordant', True)} keeps them."
        )
        fitter = replace(fitter, profiles=profiles.only(~out))
    return fitter, out


def _usable_scores(fitter: Fitter, name: str) -> TrainingScores:
    """All the training scores. Refuse them if they are empty, and warn if they are too few."""
    training = fitter.training_scores()
    if not training.scores.values.size:
        raise InputError(f"{name} has only NaN in the replicates to fit. Hold out others.")
    if fitter.too_small(training):
        warn(
            f"One replicate of {counted(training.scores.shape[1], 'condition')} is too little to "
            "tell a response from a failed sample, so the estimates are the z-scores themselves. "
            f"The model needs a second replicate in the fit, so add one or drop {flag('holdout')}."
        )
    return training


def _findings(task: Task, estimate: Estimate, choices: UserChoices) -> FitHeader:
    """The entries of the header that say how the fit went, and whether the embedding helped."""
    linked = choices.links_conditions(has_embedding=bool(task.blocks))
    approximate = linked and len(task.groups) > 1
    found = FitHeader(
        converged=bool(estimate.converged),
        inference="approximate" if approximate else "exact",
        n_groups=len(task.groups) if approximate else 1,
    )
    if estimate.rank is not None:
        found["rank"] = estimate.rank
    if len(estimate.log_likelihood):
        found["log_likelihood"] = list(estimate.log_likelihood)
    if task.blocks and estimate.alpha is not None:
        names = name_terms(task.blocks, task.lengthscale)[0]
        found["lengthscales"] = pd.DataFrame(
            {"name": names, "lengthscale": estimate.alpha**-0.5, "alpha": estimate.alpha}
        )
    if task.blocks:
        means = lazy_mean(task.scores)
        tests = assess_blocks(means, task.blocks, task.groups, seed=task.seed)
        found["embedding_test"] = pd.DataFrame(map(asdict, tests))
        found["embedding_verdict"] = verdict(tests, len(means))
    # The hyperparameters differ from model to model, and no other stage reads them.
    return cast(FitHeader, {**estimate.hyperparameters, **found})


def _warn_about_fit(findings: FitHeader, choices: UserChoices, *, replicated: bool) -> None:
    if not findings["converged"]:
        trace = findings.get("log_likelihood")
        when = f" after {counted(len(trace) - 1, 'iteration')}" if trace else ""
        warn(
            f"The fit had not converged{when}. It is kept, but its estimates may be poorer, and "
            "that can change both the number of calls and the share that is wrong. A simpler fit "
            f"settles sooner: try {flag('scale', 'shared')} and, with an embedding, "
            f"{flag('lengthscale', 'single')}."
        )
    informative = "embedding_test" in findings and findings["embedding_test"]["helps"].any()
    if choices.traits.needs_replicates_or_embedding and not replicated and not informative:
        warn(
            f"With one replicate in the fit and no embedding that helps, {choices.model} cannot "
            "tell signal from noise, and may do worse than the z-scores themselves. Prefer "
            f"{flag('model', DEFAULT_MODEL)}."
        )


def _as_table(estimate: Estimate, training: TrainingScores, source: Scores) -> StoredTable:
    """Lay the model's results over the conditions and genes of the scores."""
    effect = training.per_pair(estimate.effect)
    priority = (
        lazily(np.abs, effect)
        if estimate.priority is None
        else training.per_pair(estimate.priority)
    )
    layers = {"priority": priority}
    if estimate.sd is not None:
        # A pair without data is as uncertain as the effects are spread.
        spread = np.sqrt(summed(_squares, estimate.sd, estimate.effect) / estimate.sd.size)
        layers["sd"] = training.per_pair(estimate.sd, fill=float(spread))
    obsm = {name: training.per_condition(own) for name, own in estimate.per_condition.items()}
    obsm |= {name: training.per_profile(own) for name, own in estimate.per_profile.items()}
    return StoredTable(
        effect,
        obs=source.conditions.copy(),
        var=source.var.copy(),
        layers=layers,
        obsm=obsm,
        varm={name: training.per_gene(own) for name, own in estimate.per_gene.items()},
    )


def _squares(*matrices: np.ndarray) -> float:
    return sum(float(np.square(own).sum()) for own in matrices)


def _stored_options(choices: UserChoices, held_out: list[str], *, cross_fit: bool) -> FitOptions:
    """The options for the header. Those that were left to the model are absent."""
    options = FitOptions(
        model=choices.model,
        inference=choices.inference,
        seed=choices.seed,
        holdout=held_out,
        cross_fit=cross_fit,
    )
    if choices.rank is not None:
        options["rank"] = choices.rank
    if choices.lengthscale is not None:
        options["lengthscale"] = choices.lengthscale
    if choices.scale is not None:
        options["scale"] = choices.scale
    if choices.fold is not None:
        options["fold"] = choices.fold
    return options
