"""The second pass of the rank test: strips of genes are gathered from the tiles, and ranked."""

from typing import Protocol

import numpy as np

from signwise.progress import progress
from signwise.scoring.design.groups import Design
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.engine.plan import STRIP_BYTES
from signwise.scoring.engine.slabs import cut
from signwise.scoring.engine.transposing import Strip
from signwise.scoring.options import ScoreOptions

# A strip's z and layers for one row and gene: being computed, and waiting to be collected.
_RESULT_BYTES = 36
# A group's tallies, and the gains of a row.
_GROUP_BYTES = 160
# A group's summed values of one gene.
_SUM_BYTES = 8
_CACHED_STRIP_BYTES = 2**25


def gene_bytes(design: Design, options: ScoreOptions) -> int:
    """The most that ranking one gene can take."""
    cells = int(design.size[: design.strata if options.each else None].sum())
    per_cell, per_group = STRIP_BYTES + 8 * options.each, _GROUP_BYTES + _SUM_BYTES
    return per_cell * cells + _RESULT_BYTES * len(design.rows) + per_group * len(design.size)


class Comparison(Protocol):
    """Who is ranked against whom."""

    row_starts: np.ndarray
    stratum: np.ndarray

    def score(self, strip: Strip, out: Scored) -> None:
        """Fill `out`, which is genes x rows."""


def rank_genes(job: Job, genes: Strip, comparison: Comparison) -> Scored:
    """z, support and the effect size, rows x genes."""
    rows, layers = len(comparison.row_starts) - 1, ["support", job.options.effect_layer]
    result = Scored.empty(rows, len(genes.lengths), layers)
    groups = len(comparison.stratum)
    each_gene = rows * _RESULT_BYTES + groups * _SUM_BYTES
    cost = np.append(0, np.cumsum(genes.lengths * STRIP_BYTES + each_gene))
    most = job.plan.task_bytes - _GROUP_BYTES * groups - 8 * len(job.samples) * job.options.each
    spans = cut(cost, min(most, _CACHED_STRIP_BYTES) if genes.in_memory else most)
    tasks = ((genes.part(*span), comparison, layers) for span in spans)
    with progress("Ranking", total=int(cost[-1])) as advance:
        for (start, stop), scored in zip(spans, job.map(_rank, tasks), strict=True):
            result.place(scored, start)
            advance(int(cost[stop] - cost[start]))
    return result


def _rank(task: tuple[Strip, Comparison, list[str]]) -> Scored:
    strip, comparison, layers = task
    rows = len(comparison.row_starts) - 1
    scored = Scored.empty(rows, len(strip.lengths), layers, by_gene=True)
    comparison.score(strip, scored)
    return scored.transposed()
