"""`signwise contrast`."""

from pathlib import Path
from textwrap import fill
from typing import Annotated

from signwise.cli.shared import (
    Memory,
    Output,
    ScoresFile,
    Scratch,
    Threads,
    describe_scores,
    flag,
    option,
    save,
    say,
)

_QUESTIONS = "The question (choose one)"

EXAMPLE = """
signwise contrast scores.h5ad -o contrasts.h5ad --versus time=3h
"""


def contrast(
    scores: ScoresFile,
    output: Output,
    versus: Annotated[
        list[str] | None,
        option(
            "COL=LABEL",
            "Compare each condition with the one that differs only by having this label. On a "
            "context, that is the interaction; on a treatment, drug against drug. Repeat the "
            "option if the reference has its own label in several columns, such as its dose.",
            panel=_QUESTIONS,
        ),
    ] = None,
    versus_rest: Annotated[
        str | None,
        option(
            "COL",
            "Compare each condition with the mean of those that differ only in this column, to "
            "find what is specific to one cell type or line.",
            panel=_QUESTIONS,
        ),
    ] = None,
    synergy: Annotated[
        str | None,
        option(
            "SEPARATOR",
            "Compare each combination, such as A+B, with the sum of its parts alone. Give the text "
            "between the parts. If they stand in separate treatment columns, any text will do.",
            panel=_QUESTIONS,
        ),
    ] = None,
    trend: Annotated[
        str | None,
        option(
            "COL",
            "Find the slope over the ranks of the doses or times in this column, with the controls "
            "at rank 0. `evaluate` then also writes benchmark doses and points of departure.",
            panel=_QUESTIONS,
        ),
    ] = None,
    log: Annotated[
        bool,
        flag(
            "--log",
            "With --trend, find the slope over their logarithms instead, without the controls.",
            panel=_QUESTIONS,
        ),
    ] = False,
    pool: Annotated[
        str | None,
        option(
            "COL",
            "Pool over this column, such as the guide or the cell line, or name one that groups "
            "its labels, such as the target. Failed guides count less, and no single guide can "
            "carry a result.",
            panel=_QUESTIONS,
        ),
    ] = None,
    weights: Annotated[
        Path | None,
        option(
            "TABLE",
            "Read any named contrasts from this table, which has the columns contrast, condition "
            "and weight. Each condition stands for its change from its controls.",
            panel=_QUESTIONS,
        ),
    ] = None,
    threads: Threads = None,
    memory: Memory = None,
    scratch: Scratch = None,
) -> None:
    """Ask how responses differ: between contexts or drugs, from additivity, or along a dose.

    This step is optional. It writes scores, so pass its output to `embed`, `fit` and `evaluate` in
    place of those of `zscore`.
    """
    from signwise.contrasts.pipeline import Question, score_contrasts
    from signwise.io.stored.output import check_output
    from signwise.runtime.blocks.machine import Machine

    check_output(output, [scores, weights])
    question = Question(versus or None, versus_rest, synergy, trend, pool, weights, log)
    machine = Machine.of(threads=threads, memory=memory, scratch=scratch, scheduler=None)
    with score_contrasts(scores, question, machine) as contrasts:
        save(contrasts, output)
    meaning = contrasts.uns["signwise"]["contrast"]["meaning"]
    say(describe_scores(contrasts, output, "contrast"), fill(meaning, 100))
