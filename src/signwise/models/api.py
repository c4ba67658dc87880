"""`fit`: from a scores file to a fit file."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import compress
from typing import cast

import numpy as np
import pandas as pd
from anndata import AnnData
from threadpoolctl import threadpool_limits

from signwise.io.sources import Source
from signwise.io.stored.fit_header import DISCORDANT, FitHeader, FitInputs, FitOptions
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import Scores
from signwise.models.catalogue import DEFAULT_MODEL, Inference, Lengthscale, ModelName, Scale
from signwise.models.fitting.cross_fitting import fit_rotations, hidden_replicates
from signwise.models.fitting.fitter import Fitter
from signwise.models.fitting.folding import Folding
from signwise.models.fitting.size_limits import check_memory, check_rank
from signwise.models.fitting.training_scores import TrainingScores
from signwise.models.fitting.user_choices import UserChoices
from signwise.models.interface import Controls, Estimate, Task
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.embedding_file import read_blocks
from signwise.models.kernel.relevance import assess_blocks, verdict
from signwise.models.kernel.squared_exponential import name_terms
from signwise.models.numerics.replicate_means import mean_and_count
from signwise.models.numerics.step_progress import StepProgress
from signwise.runtime.discordance import Discordance
from signwise.runtime.messages import (
    InputError,
    counted,
    flag,
    inform,
    listing,
    step,
    storing_warnings,
    warn,
)
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.progress import progress
from signwise.runtime.resources import allowed_threads


@storing_warnings
def fit(
    scores: Source,
    *,
    embedding: "Source | None" = None,
    model: ModelName = DEFAULT_MODEL,
    holdout: str | Sequence[str] = (),
    rank: int | None = None,
    lengthscale: Lengthscale | None = None,
    scale: Scale | None = None,
    fold: str | None = None,
    inference: Inference = "auto",
    cross_fit: bool = True,
    keep_discordant: bool = False,
    seed: int = 0,
    threads: int | None = None,
) -> AnnData:
    """Estimate each condition's effect on each gene, and how sure the sign of that effect is.

    The model shares information between conditions and between genes, so that its estimates are
    less noisy than the mean of the replicates. Pass the result to `evaluate`, which makes the
    calls. An option that the model does not use draws a warning.

    Args:
        scores: The result of `zscore`, or the path of its file.
        embedding: The result of `embed`, or the path of its file. It says which conditions are
            expected to respond alike. By default no two are more alike than any others.
        model: The model to fit. The default, "robust", suits most screens. "lowrank" and
            "diagonal" are the paper's models, and "pca" and "raw" are baselines.
        holdout: One or more replicates that the fit never reads, so that `evaluate` can judge it
            by the paper's procedure. By default all replicates are used, and the fit is
            cross-fitted, which usually gives more calls.
        rank: The number of components, or gene programs. By default it is learnt from the scores.
        lengthscale: Whether to learn one lengthscale for the whole embedding ("single"), one for
            each of its blocks ("block") or one for each of its columns ("ard"). A lengthscale is
            the distance over which conditions respond alike. The default is "block", but "ard"
            for the "diagonal" model if the embedding has at most 32 columns and none is one-hot.
        scale: Whether the effects of all conditions are expected to be of one size ("shared"), or
            each condition's size is learnt ("free"). The default is "free", but "shared" for the
            "lowrank" model.
        fold: A treatment or context column, such as the dose, whose levels the model should see
            side by side as further genes, and not as separate conditions. The result still has
            one row for each condition. By default nothing is folded.
        inference: "exact" relates every condition to every other. "approximate" does so only
            inside groups of similar conditions, which is much faster on a large screen. The
            default, "auto", is exact for up to 600 conditions.
        cross_fit: Whether a fit without `holdout` is repeated with some replicates hidden each
            time, as it is by default. `evaluate` needs those rotations, so pass False only if
            you want the estimates alone.
        keep_discordant: Whether to keep a replicate, plate or sample that agrees with no other. By
            default it is named, and left out of the fit and of the calls.
        seed: The seed of every random choice. The same seed gives the same fit.
        threads: The number of cores to use. By default, all that the job is allowed.

    Returns:
        An AnnData with one row for each condition and one column for each gene. `X` is the
        estimate in z units, and `layers["priority"]` ranks the pairs by how sure their signs are.
        Both are 0 for a pair that no training replicate measured. `layers["sd"]` is the posterior
        standard deviation, where the model has one. A cross-fit has one more layer for each
        rotation's estimate. `uns["signwise"]` holds the options, the warnings, what the model
        learnt, and whether the embedding helped.

    Raises:
        InputError: If an input or an option cannot be used, if `holdout` leaves nothing to fit,
            if the embedding lacks a condition, or if the fit needs more memory than is allowed.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=12, doses=1, genes=30, cells=20, controls=100)
        >>> scores = signwise.zscore(
        ...     screen, treatment="drug", control="DMSO", replicate="replicate"
        ... )
        >>> fit = signwise.fit(scores)
        >>> fit.shape
        (12, 30)
        >>> list(fit.uns["signwise"]["rotations"])
        ['rotation_1', 'rotation_2', 'rotation_3']
    """
    choices = UserChoices(model, rank, lengthscale, scale, inference, fold, seed)
    choices.check(has_embedding=embedding is not None)
    n_threads = allowed_threads(threads)
    source = Scores.open(scores)
    train, held_out = _split_replicates(source, holdout)
    blocks, origin = _read_embedding(embedding, source, choices)
    fitter, at_once = _prepare(source, train, blocks, choices)

    measured = fitter.profiles.without_empty()
    planned = hidden_replicates(measured.present, measured.neutral_order()[0])
    discordant = np.zeros_like(fitter.profiles.present)
    if not keep_discordant:
        fitter, discordant = _without_discordant(fitter, source, train)

    training = _usable_scores(fitter, source.name)
    with threadpool_limits(n_threads), progress(f"Fitting {model}", total=1) as advance:
        task, estimate = fitter.fit(training, StepProgress(advance))
        findings = _findings(task, estimate, choices)
    _warn_about_fit(findings, choices, replicated=training.replicated)
    result = _as_anndata(estimate, training, source)
    if discordant.any():
        result.obsm[DISCORDANT] = discordant.T

    rotations = {}
    if cross_fit and not held_out:
        estimates = fit_rotations(fitter, planned, threads=n_threads, at_once=at_once)
        for number, (hidden, effect) in enumerate(zip(planned, estimates, strict=True), 1):
            result.layers[f"rotation_{number}"] = effect
            rotations[f"rotation_{number}"] = list(compress(train, hidden))

    header: FitHeader = {
        "options": _stored_options(choices, held_out, cross_fit=bool(rotations)),
        "inputs": {"scores": source.fingerprint(train), **origin},
        "model": model,
        "train_replicates": train,
        "holdout_replicates": held_out,
        **findings,
    }
    if keep_discordant:
        header["options"]["keep_discordant"] = True
    if rotations:
        header["rotations"] = rotations
    stamp(result, "fit", header)
    return result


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


def _prepare(
    source: Scores, train: list[str], blocks: list[KernelBlock], choices: UserChoices
) -> tuple[Fitter, int]:
    """Check the size of the fit, and only then read its scores.

    Returns:
        The fitter, and how many of its fits memory holds side by side.
    """
    folding = Folding.of(source, choices.fold if choices.traits.takes_fold else None)
    present = folding.present(np.array([source.rows(replicate) >= 0 for replicate in train]))
    n_columns = folding.n_levels * len(source.var)
    check_rank(choices, present, n_columns, name=source.name)
    at_once = check_memory(
        choices, present, n_columns, has_embedding=bool(blocks), name=source.name
    )
    controls = Controls(source.control_sets(train), source.control_share(train))
    fitter = Fitter(choices, source.profiles(train), controls, folding, folding.blocks(blocks))
    return fitter, at_once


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
            f"Left out {counted(int(out.sum()), 'profile')} for agreeing with no other, in "
            f"{listing(np.array(train)[out.any(axis=1)])}. {step('evaluate')} says "
            f"which, and why; {flag('keep_discordant', True)} keeps them."
        )
        kept = ProfileStack(profiles.values[~out[profiles.present]], profiles.present & ~out)
        fitter = replace(fitter, profiles=kept)
    return fitter, out


def _usable_scores(fitter: Fitter, name: str) -> TrainingScores:
    """All the training scores. Refuse them if they are empty, and warn if they are too few."""
    training = fitter.training_scores()
    if not training.scores.values.size:
        raise InputError(f"{name} has only NaN in the training replicates. Hold out others.")
    if fitter.too_small(training):
        warn(
            f"One training replicate of {counted(training.scores.shape[1], 'condition')} is too "
            "little to tell a response from a failed sample, so the estimate is the raw z."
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
        means = mean_and_count(task.scores)[0]
        tests = assess_blocks(means, task.blocks, task.groups, seed=task.seed)
        found["embedding_test"] = pd.DataFrame(map(asdict, tests))
        found["embedding_verdict"] = verdict(tests, len(means))
    # The hyperparameters differ from model to model, and no other stage reads them.
    return cast(FitHeader, {**estimate.hyperparameters, **found})


def _warn_about_fit(findings: FitHeader, choices: UserChoices, *, replicated: bool) -> None:
    if not findings["converged"]:
        trace = findings.get("log_likelihood")
        when = f" after {counted(len(trace) - 1, 'iteration')}" if trace else ""
        warn(f"The fit had not converged{when}. It is kept: `evaluate` is valid for any fit.")
    informative = "embedding_test" in findings and findings["embedding_test"]["helps"].any()
    if choices.traits.needs_replicates_or_embedding and not replicated and not informative:
        warn(
            f"With one training replicate and no embedding that helps, {choices.model} cannot tell "
            f"signal from noise, and may do worse than raw. Prefer {flag('model', DEFAULT_MODEL)}."
        )


def _as_anndata(estimate: Estimate, training: TrainingScores, source: Scores) -> AnnData:
    """Lay the model's results over the conditions and genes of the scores."""
    effect = training.per_pair(estimate.effect)
    priority = np.abs(effect) if estimate.priority is None else training.per_pair(estimate.priority)
    layers = {"priority": priority}
    if estimate.sd is not None:
        # A pair without data is as uncertain as the effects are spread.
        spread = np.sqrt(np.mean(np.square(estimate.sd)) + np.mean(np.square(estimate.effect)))
        layers["sd"] = training.per_pair(estimate.sd, fill=float(spread))
    obsm = {name: training.per_condition(own) for name, own in estimate.per_condition.items()}
    obsm |= {name: training.per_profile(own) for name, own in estimate.per_profile.items()}
    return AnnData(
        effect,
        obs=source.conditions.copy(),
        var=source.var.copy(),
        layers=layers,
        obsm=obsm,
        varm={name: training.per_gene(own) for name, own in estimate.per_gene.items()},
    )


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
