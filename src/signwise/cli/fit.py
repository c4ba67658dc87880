"""`signwise fit`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from signwise.cli.shared import Output, ScoresFile, Seed, Threads, save, say
from signwise.errors import counted, listing

_MOST_LENGTHSCALES = 12

EXAMPLE = """
signwise fit scores.h5ad -o fit.h5ad --embedding embedding.h5ad
"""


def fit(
    scores: ScoresFile,
    output: Output,
    embedding: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="From `signwise embed`. Without it conditions are exchangeable."
        ),
    ] = None,
    holdout: Annotated[
        list[str] | None,
        typer.Option(
            metavar="REPLICATE",
            help="Keep this replicate out of the fit, for the paper's procedure. Repeatable. "
            "Without it, all replicates are used and checked in turn.",
        ),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="robust, lowrank, diagonal, pca or raw.")
    ] = "robust",
    rank: Annotated[
        int | None, typer.Option(metavar="N", help="The number of components. Default: learnt.")
    ] = None,
    lengthscale: Annotated[
        str | None,
        typer.Option(
            metavar="single|block|ard",
            help="One lengthscale in all, for each block or for each column. "
            "Default: block; ard for diagonal with a few numeric columns.",
        ),
    ] = None,
    scale: Annotated[
        str | None,
        typer.Option(
            metavar="shared|free",
            help="One signal size, or one for each condition. Default: free; shared for lowrank.",
        ),
    ] = None,
    fold: Annotated[
        str | None,
        typer.Option(metavar="COL", help="Move a treatment column from the rows to the columns."),
    ] = None,
    inference: Annotated[
        str,
        typer.Option(
            metavar="auto|exact|approximate",
            help="approximate works in groups of similar conditions; auto chooses by size.",
        ),
    ] = "auto",
    cross_fit: Annotated[
        bool,
        typer.Option(
            help="Without --holdout, also fit the rotations that `evaluate` needs, each with some "
            "replicates hidden. Skip them if you only want the estimates."
        ),
    ] = True,
    seed: Seed = 0,
    threads: Threads = None,
) -> None:
    """Estimate each condition's effect on each gene, and rank the calls."""
    from signwise.io.stored.fit_header import FitHeader
    from signwise.io.stored.headers import header
    from signwise.io.stored.output import check_output
    from signwise.models import api

    check_output(output, [scores, embedding])
    result = api.fit(
        scores,
        embedding=embedding,
        model=model,
        holdout=holdout or (),
        rank=rank,
        lengthscale=lengthscale,
        scale=scale,
        fold=fold,
        inference=inference,
        cross_fit=cross_fit,
        seed=seed,
        threads=threads,
    )
    save(result, output)
    size = f"{counted(result.n_obs, 'condition')} x {counted(result.n_vars, 'gene')}"
    say(f"Wrote {output}: {model}, {size}.", *_summary(header(result, FitHeader)))


def _summary(details: dict[str, Any]) -> Iterator[str]:
    trained = f"Trained on {listing(details['train_replicates'])}"
    if "rotations" in details:
        yield f"{trained}; cross-fitted in {counted(len(details['rotations']), 'rotation')}."
    elif details["holdout_replicates"]:
        yield f"{trained}; held out {listing(details['holdout_replicates'])}."
    else:
        yield f"{trained}; held out none, so `evaluate` cannot judge this fit."
    if "rank" in details:
        yield f"Rank {details['rank']}."
    if "log_likelihood" in details:
        steps = counted(len(details["log_likelihood"]) - 1, "iteration")
        yield f"{'Converged' if details['converged'] else 'Not converged'} after {steps}."
    if details["inference"] == "approximate":
        groups = counted(details["n_groups"], "group")
        yield f"Approximate inference, in {groups} of similar conditions (see --inference)."
    if "lengthscales" not in details:
        return
    yield "Lengthscales (the shorter, the more a difference changes the response):"
    table = details["lengthscales"].sort_values("lengthscale", kind="stable")
    for row in table.head(_MOST_LENGTHSCALES).itertuples():
        yield f"  {row.name}: {row.lengthscale:.3g} (alpha {row.alpha:.3g})"
    if len(table) > _MOST_LENGTHSCALES:
        yield f"  and {len(table) - _MOST_LENGTHSCALES:,} longer ones, stored in the file"
    yield details["embedding_verdict"]
    for row in details["embedding_test"].itertuples():
        yield f"  {row.block}: explains {row.explained:.1%} of the responses, p = {row.p_value:.3f}"
