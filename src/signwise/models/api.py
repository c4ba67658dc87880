"""`fit`: from a scores file to a fit file."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from threadpoolctl import threadpool_limits

from signwise.errors import InputError, counted
from signwise.io.sources import Source
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import Scores
from signwise.kept_warnings import storing_warnings
from signwise.models.design import Design
from signwise.models.embedding_file import read_blocks
from signwise.models.estimate import Array, Estimate, Report
from signwise.models.kernel import Block, name_terms
from signwise.models.layout import Fold, Layout
from signwise.models.options import Options
from signwise.models.relevance import assess_blocks, verdict
from signwise.models.replicates import mean_and_count
from signwise.models.rotations import fit_rotations, hidden_replicates
from signwise.profile_stack import ProfileStack
from signwise.progress import progress
from signwise.resources import allowed_threads

logger = logging.getLogger(__name__)


@storing_warnings
def fit(
    scores: Source,
    *,
    embedding: "Source | None" = None,
    model: str = "robust",
    holdout: str | Sequence[str] = (),
    rank: int | None = None,
    lengthscale: str | None = None,
    scale: str | None = None,
    fold: str | None = None,
    inference: str = "auto",
    cross_fit: bool = True,
    seed: int = 0,
    threads: int | None = None,
) -> AnnData:
    """Estimate each condition's effect on each gene, from the replicates that are not held out.

    Args:
        scores: The result of `zscore`, or its file.
        embedding: The result of `embed`, or its file. Without it conditions are exchangeable.
        model: "robust", "lowrank", "diagonal", "pca" or "raw".
        holdout: Replicates that the fit never reads, so that `evaluate` can judge it by the
            paper's procedure. Without any, every replicate is used, and the fit is cross-fitted.
        rank: The number of components. By default it is learnt.
        lengthscale: One for the embedding ("single"), for each "block" or for each column ("ard").
            The default is "block", or "ard" for `diagonal` with a few numeric columns.
        scale: Whether conditions have one signal size ("shared", the default for `lowrank`) or
            each its own ("free").
        fold: A treatment column to move from the rows to the columns.
        inference: "exact", "approximate" (in groups of similar conditions) or "auto" (by size).
        cross_fit: Whether a fit without `holdout` is repeated with some replicates hidden each
            time. `evaluate` needs those rotations.
        seed: Seeds every random choice.
        threads: Cores to use; by default the job's allowance.

    Returns:
        One row for each condition. `X` is the estimate in z units and `layers["priority"]` ranks
        the calls; both are 0 for a pair that no training replicate measured. `layers["sd"]` is
        the posterior standard deviation, where the model has one. A cross-fit has one more layer
        for each rotation's estimate.
    """
    options = Options(model, rank, lengthscale, scale, inference, fold, seed)
    options.check(has_embedding=embedding is not None)
    n_threads = allowed_threads(threads)
    source = Scores.open(scores)
    held_out = source.check_replicates(holdout)
    train = [replicate for replicate in source.replicates if replicate not in held_out]
    if not train:
        raise InputError(f"{source.name}: --holdout leaves no replicate to fit. Hold out fewer.")
    inputs: dict[str, Any] = {"scores": source.fingerprint(train)}
    blocks: list[Block] = []
    if embedding is not None and options.uses("--embedding"):
        blocks, origin = read_blocks(embedding, source.conditions.index)
        inputs |= origin

    folding = Fold.of(source, fold if options.uses("--fold") else None)
    at_once = options.check_size(
        folding.present(np.array([source.rows(replicate) >= 0 for replicate in train])),
        folding.n_levels * len(source.var),
        options.group_size(folding.n_rows, has_embedding=bool(blocks)),
        source.name,
    )
    design = Design(
        folding,
        folding.blocks(blocks),
        source.control_sets(train),
        source.control_share(train),
        options,
    )
    wells = source.profiles(train)
    layout = design.layout(wells)
    if not layout.scores.values.size:
        raise InputError(f"{source.name} has only NaN in the training replicates. Hold out others.")
    if design.too_small(layout):
        logger.warning(
            f"One training replicate of {counted(layout.scores.shape[1], 'condition')} is too "
            "little to tell a response from a failed well, so the estimate is the raw z."
        )
    with threadpool_limits(n_threads), progress(f"Fitting {model}", total=1) as advance:
        estimate, blocks, groups = design.fit(layout, Report(advance))
        findings = _embedding_findings(layout.scores, blocks, groups, estimate, options)
    _warn(estimate, findings, options, replicated=layout.replicated)

    result = _annotated(estimate, layout, source)
    rotations = {}
    if cross_fit and not held_out:
        planned = hidden_replicates(layout.wells, seed)
        estimates = fit_rotations(design, wells, planned, threads=n_threads, at_once=at_once)
        for number, (hidden, own) in enumerate(zip(planned, estimates, strict=True), 1):
            result.layers[f"rotation_{number}"] = own
            rotations[f"rotation_{number}"] = list(compress(train, hidden))
    approximate = len(groups) > 1 and (bool(blocks) or model == "robust")
    entries: Any = dict(
        options={**asdict(options), "holdout": held_out, "cross_fit": bool(rotations)},
        inputs=inputs,
        model=model,
        train_replicates=train,
        holdout_replicates=held_out,
        rotations=rotations or None,
        converged=bool(estimate.converged),
        inference="approximate" if approximate else "exact",
        n_groups=len(groups) if approximate else 1,
        **findings,
        **estimate.details,
    )
    stamp(result, "fit", entries)
    return result


def _embedding_findings(
    scores: ProfileStack,
    blocks: list[Block],
    groups: list[Array],
    estimate: Estimate,
    options: Options,
) -> dict[str, Any]:
    if not blocks:
        return {}
    names = name_terms(blocks, options.lengthscale_for(blocks))[0]
    tests = assess_blocks(mean_and_count(scores)[0][None], blocks, groups, seed=options.seed)
    return {
        "lengthscales": pd.DataFrame(
            {"name": names, "lengthscale": estimate.alpha**-0.5, "alpha": estimate.alpha}
        ),
        "embedding_test": pd.DataFrame(map(asdict, tests)),
        "embedding_verdict": verdict(tests, scores.shape[1]),
    }


def _warn(
    estimate: Estimate, findings: dict[str, Any], options: Options, *, replicated: bool
) -> None:
    if not estimate.converged:
        steps = counted(len(estimate.details["log_likelihood"]) - 1, "iteration")
        logger.warning(
            "The fit had not converged after %s. It is kept: `evaluate` is valid for any fit.",
            steps,
        )
    informative = bool(findings) and findings["embedding_test"]["helps"].any()
    if options.model in ("lowrank", "diagonal") and not replicated and not informative:
        logger.warning(
            "With one training replicate and no evidence for an embedding, %s cannot tell signal "
            "from noise, and may do worse than raw. Prefer --model robust.",
            options.model,
        )


def _annotated(estimate: Estimate, layout: Layout, source: Scores) -> AnnData:
    effect = layout.per_pair(estimate.effect)
    own_priority = estimate.priority
    layers = {"priority": np.abs(effect) if own_priority is None else layout.per_pair(own_priority)}
    if estimate.sd is not None:
        # A pair without data is as uncertain as the effects are spread.
        spread = np.sqrt(np.mean(np.square(estimate.sd)) + np.mean(np.square(estimate.effect)))
        layers["sd"] = layout.per_pair(estimate.sd, fill=float(spread))
    obsm = {name: layout.per_condition(values) for name, values in estimate.per_condition.items()}
    if "well_weight" in obsm:
        obsm["well_weight"][~layout.wells.T] = np.nan
    return AnnData(
        effect,
        obs=source.conditions.copy(),
        var=source.var.copy(),
        layers=layers,
        obsm=obsm,
        varm={name: layout.per_gene(values) for name, values in estimate.per_gene.items()},
    )
