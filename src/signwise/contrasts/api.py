"""`contrast`: from the scores of conditions to those of the differences between them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from anndata import AnnData

from signwise.contrasts.pipeline import Question, score_contrasts
from signwise.contrasts.questions.table import WeightSource
from signwise.io.sources import Source
from signwise.runtime.blocks.machine import Machine


def contrast(
    scores: Source,
    *,
    versus: Mapping[str, object] | str | Sequence[str] | None = None,
    versus_rest: str | None = None,
    synergy: str | None = None,
    trend: str | None = None,
    log: bool = False,
    pool: str | None = None,
    weights: WeightSource | None = None,
    threads: int | None = None,
    memory: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> AnnData:
    """Score how responses differ: between contexts or drugs, from additivity, or along a dose.

    A contrast is a weighted sum of conditions inside each replicate. Ask one question, and pass the
    result to `embed`, `fit` and `evaluate` in place of the scores.

    Args:
        scores: The result of `zscore`, or its file.
        versus: A column and its reference label, as `{"context": "3h"}` or `"context=3h"`. Each
            condition is compared with the one that differs from it only by having that label. With
            several columns, it has the reference label in each.
        versus_rest: A column. Each condition is compared with the mean of those that differ from it
            only there.
        synergy: The text between the agents of a combination, such as "+". Each combination is
            compared with the sum of its parts. They may also stand in separate treatment columns.
        trend: A column of doses or times. Each series gets its slope over their ranks, with the
            controls at rank 0, and `evaluate` then finds its benchmark doses.
        log: Whether that slope is over their logarithms instead, without the controls.
        pool: The column to pool over, such as the guide or the cell line, or one that groups its
            labels, such as the target. No single guide can carry the result.
        weights: Any named contrasts: a table with the columns "contrast", "condition" and "weight"
            (a path or a DataFrame), or a dict of each contrast's weights by `condition_id`.
        threads: The number of cores to use. By default, all that the job is allowed.
        memory: The most that the whole process may use, such as "8G" or a number of bytes. By
            default, what the job is allowed. The result is held in memory, so it must fit too.
        scratch: The folder for what does not fit in memory. The default is TMPDIR.

    Returns:
        Scores with a row for each contrast in each replicate. Their header says what "up" means.

    Raises:
        InputError: If there is not exactly one question, a column or a label does not exist, the
            scores hold no levels, or no contrast has all its arms.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=2, genes=40)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> trends = signwise.contrast(scores, trend="dose")
        >>> trends.obs["condition_id"].nunique()
        2
    """
    question = Question(versus, versus_rest, synergy, trend, pool, weights, log)
    machine = Machine.of(threads=threads, memory=memory, scratch=scratch, scheduler=None)
    with score_contrasts(scores, question, machine) as result:
        return result.to_anndata(machine.memory)
