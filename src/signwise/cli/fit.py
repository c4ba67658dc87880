"""`signwise fit`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from signwise.cli.shared import (
    Memory,
    Scheduler,
    ScoresFile,
    Scratch,
    Seed,
    Threads,
    describe_size,
    flag,
    option,
    output_option,
    save,
    say,
)
from signwise.models.catalogue import (
    DEFAULT_MODEL,
    MODELS,
    Inference,
    Lengthscale,
    Model,
    ModelName,
    Scale,
)
from signwise.runtime.messages import counted, listing
from signwise.runtime.resources import format_size

if TYPE_CHECKING:
    from signwise.io.stored.fit_header import FitHeader
    from signwise.io.stored.scores import Scores

_MOST_LENGTHSCALES = 12
_COMMON, _REPLICATES, _DETAILS = "Common options", "Use of the replicates", "Details of the model"

# In bytes: what the libraries and the reserve take, and a need that is worth a line.
_AT_START, _NOTEWORTHY = 300_000_000, 1_000_000_000

EXAMPLE = """
signwise fit scores.h5ad -o fit.h5ad --embedding embedding.h5ad
"""


def _models_that(has_trait: Callable[[Model], bool]) -> str:
    """Name those models inside a sentence, such as "the models `robust` and `pca`"."""
    *others, last = (f"`{name}`" for name, model in MODELS.items() if has_trait(model))
    return f"the models {', '.join(others)} and {last}" if others else f"the model {last}"


def fit(
    scores: ScoresFile,
    output: Annotated[
        Path, output_option("FILE", "Write the estimates to this h5ad file.", panel=_COMMON)
    ],
    embedding: Annotated[
        Path | None,
        option(
            "FILE",
            "Use this file from `signwise embed` to tell which conditions are expected to respond "
            "alike. Without it, no two conditions are more alike than any others.",
            panel=_COMMON,
        ),
    ] = None,
    model: Annotated[
        str,
        option(
            "NAME",
            "Fit this model. "
            + " ".join(f"`{name}` {model.description}." for name, model in MODELS.items()),
            panel=_COMMON,
        ),
    ] = DEFAULT_MODEL,
    holdout: Annotated[
        list[str] | None,
        option(
            "REPLICATE",
            "Keep this replicate out of the fit, so that `evaluate` judges the fit against it, as "
            "the paper does. Repeat the option for several. Without it, all replicates are used "
            "and checked in turn, which usually gives more calls.",
            panel=_REPLICATES,
        ),
    ] = None,
    cross_fit: Annotated[
        bool,
        typer.Option(
            help="Without --holdout, repeat the fit with some replicates hidden each time. "
            "`evaluate` needs these rotations, so skip them only if you want the estimates alone.",
            rich_help_panel=_REPLICATES,
        ),
    ] = True,
    rank: Annotated[
        int | None,
        option(
            "N",
            "Use this many components, or gene programs. By default the number is learnt from the "
            f"scores. It applies to {_models_that(lambda model: model.takes_rank)}.",
            panel=_DETAILS,
        ),
    ] = None,
    lengthscale: Annotated[
        str | None,
        option(
            "single|block|ard",
            "Learn one lengthscale for the whole embedding (single), one for each of its blocks "
            "(block) or one for each of its columns (ard). A lengthscale is the distance over "
            "which conditions respond alike. The default is block, but ard for "
            f"{_models_that(lambda model: model.prefers_ard)} if the columns are few and numeric.",
            panel=_DETAILS,
        ),
    ] = None,
    scale: Annotated[
        str | None,
        option(
            "shared|free",
            "Expect the effects of all conditions to be of one size (shared), or learn a size for "
            "each condition (free). The default is free, but shared for "
            f"{_models_that(lambda model: model.default_scale == 'shared')}.",
            panel=_DETAILS,
        ),
    ] = None,
    fold: Annotated[
        str | None,
        option(
            "COL",
            "Let the model see the levels of this treatment or context column, such as the doses, "
            "side by side as further genes, and not as separate conditions. The output still has "
            "one row for each condition.",
            panel=_DETAILS,
        ),
    ] = None,
    inference: Annotated[
        str,
        option(
            "auto|exact|approximate",
            "Relate every condition to every other (exact), or only to a group of similar ones "
            "(approximate), which is much faster on a large screen. With auto, the number of "
            "conditions decides.",
            panel=_DETAILS,
        ),
    ] = "auto",
    keep_discordant: Annotated[
        bool,
        flag(
            "--keep-discordant",
            "Keep a replicate, plate or sample that agrees with no other. By default it is named, "
            "and left out of the fit and of the calls.",
            panel=_DETAILS,
        ),
    ] = False,
    seed: Seed = 0,
    threads: Threads = None,
    memory: Memory = None,
    scratch: Scratch = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate each condition's effect on each gene, and how sure its sign is.

    The model shares information between conditions and between genes, so that its estimates are
    less noisy than the mean of the replicates. Run `signwise evaluate` next, to make the calls.
    """
    from signwise.io.stored.fit_header import FitHeader
    from signwise.io.stored.headers import header
    from signwise.io.stored.output import check_output
    from signwise.models.fitting.pipeline import fit_scores
    from signwise.models.fitting.user_choices import UserChoices
    from signwise.runtime.blocks.machine import Machine

    check_output(output, [scores, embedding])
    choices = UserChoices(
        cast(ModelName, model),
        rank,
        cast(Lengthscale | None, lengthscale),
        cast(Scale | None, scale),
        cast(Inference, inference),
        fold,
        seed,
    )
    machine = Machine.of(threads=threads, memory=memory, scratch=scratch, scheduler=scheduler)
    options = {"cross_fit": cross_fit, "keep_discordant": keep_discordant}
    fitting = fit_scores(scores, embedding, choices, machine, holdout or (), **options)
    with fitting as (result, source):
        save(result, output)
    noun = "contrast" if source.contrast else "condition"
    size = describe_size(source.is_sham, len(result.var), noun)
    say(f"Wrote {output}: {model}, {size}.", *_summary(header(result, FitHeader)))
    _say_what_evaluate_needs(source, machine.memory, holds_out=bool(holdout))


def _say_what_evaluate_needs(scores: "Scores", budget: int, *, holds_out: bool) -> None:
    """A batch job can then ask for it, and need not fail first."""
    from signwise.calling.inputs.size_limits import EvaluationNeeds

    needed = _AT_START + sum(EvaluationNeeds.of(scores, holds_out=holds_out))
    if needed > min(budget, _NOTEWORTHY):
        size = format_size(needed)
        say(f"`evaluate` will need about {size} of memory, and more for millions of calls.")


def _summary(details: "FitHeader") -> Iterator[str]:
    trained = f"Fitted to {listing(details['train_replicates'])}"
    if "rotations" in details:
        again = counted(len(details["rotations"]), "more time")
        yield f"{trained}, and {again} with some of them set aside to check the signs."
    elif details["holdout_replicates"]:
        yield f"{trained}; held out {listing(details['holdout_replicates'])}."
    else:
        yield f"{trained}; held out none, so `evaluate` cannot judge this fit."
    if "rank" in details:
        yield f"Rank {details['rank']}: the number of patterns in which genes move together."
    if "log_likelihood" in details:
        steps = counted(len(details["log_likelihood"]) - 1, "iteration")
        yield f"{'Converged' if details['converged'] else 'Not converged'} after {steps}."
    if details["inference"] == "approximate":
        groups = counted(details["n_groups"], "group")
        yield f"Approximate inference, in {groups} of similar conditions (see --inference)."
    if "lengthscales" in details:
        yield "Lengthscales (the shorter, the more a difference changes the response):"
        table = details["lengthscales"].sort_values("lengthscale", kind="stable")
        for row in table.head(_MOST_LENGTHSCALES).itertuples():
            yield f"  {row.name}: {row.lengthscale:.3g} (alpha {row.alpha:.3g})"
        if len(table) > _MOST_LENGTHSCALES:
            yield f"  and {len(table) - _MOST_LENGTHSCALES:,} longer ones, stored in the file"
    if "embedding_test" in details:
        yield details["embedding_verdict"]
        for row in details["embedding_test"].itertuples():
            share = f"{row.explained:.2%} of the responses"
            yield f"  {row.block}: explains {share}, p = {row.p_value:.3f}"
