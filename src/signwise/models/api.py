"""`fit`: from scores to estimates."""

import os
from collections.abc import Sequence

from anndata import AnnData

from signwise.io.sources import Source
from signwise.models.catalogue import DEFAULT_MODEL, Inference, Lengthscale, ModelName, Scale
from signwise.models.fitting.pipeline import fit_scores
from signwise.models.fitting.user_choices import UserChoices
from signwise.runtime.blocks.machine import Machine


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
    memory: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> AnnData:
    """Estimate each condition's effect on each gene, and how sure the sign of that effect is.

    The model shares information between conditions and between genes, so that its estimates are
    less noisy than the mean of the replicates. Pass the result to `evaluate`, which makes the
    calls. An option that the model does not use draws a warning.

    Args:
        scores: The result of `zscore`, or the path of its file.
        embedding: The result of `embed`, or the path of its file. It says which conditions are
            expected to respond alike. By default no two are more alike than any others.
        model: The model to fit. The default, "robust", suits most screens, and is the one for
            which the error of the default rule was measured. "lowrank" and "diagonal" are the
            paper's models, and "pca" and "raw" are baselines.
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
        memory: The most that the whole process may use, such as "8G" or a number of bytes. By
            default, what the job is allowed. The result is held in memory, so it must fit too.
        scratch: The folder for what does not fit in memory. The default is TMPDIR or, with
            `scheduler`, the current folder.
        scheduler: The address of a Dask scheduler, whose workers then work on the blocks.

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
    machine = Machine.of(threads=threads, memory=memory, scratch=scratch, scheduler=scheduler)
    with fit_scores(
        scores,
        embedding,
        choices,
        machine,
        holdout,
        cross_fit=cross_fit,
        keep_discordant=keep_discordant,
    ) as (result, _):
        return result.to_anndata(machine.memory)
