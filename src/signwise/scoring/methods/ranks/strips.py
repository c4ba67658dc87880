"""The second pass of the rank test: strips of genes are gathered from the tiles, and ranked."""

from typing import Protocol

import numpy as np

from signwise.runtime.blocks.plan import cut
from signwise.runtime.progress import progress
from signwise.scoring.design.groups import Design
from signwise.scoring.methods.ranks.measuring import GroupLayout
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading.job import Job, Scored
from signwise.scoring.reading.transposing import Strip

# A strip's z and layers for one row and gene: being computed, and waiting to be collected.
_RESULT_BYTES = 64
# A record in a strip, and once more while it is read from scratch.
_RECORD_BYTES = 24
# A group's tallies.
_GROUP_BYTES = 160
# A group's sums for one gene.
_SUM_BYTES = 16
_CACHED_STRIP_BYTES = 2**25


def gene_bytes(design: Design, options: ScoreOptions) -> int:
    """The most that ranking one gene can take."""
    cells = int(design.size[: design.strata if options.each else None].sum())
    per_cell, per_group = _RECORD_BYTES + 8 * options.each, _GROUP_BYTES + _SUM_BYTES
    return per_cell * cells + _RESULT_BYTES * len(design.rows) + per_group * len(design.size)


class Comparison(Protocol):
    """Who is ranked against whom."""

    layout: GroupLayout

    def score(self, strip: Strip) -> Scored:
        """The scores of a strip of genes."""


def rank_genes(job: Job, genes: Strip, comparison: Comparison) -> Scored:
    """The scores of all the genes."""
    rows, groups = len(comparison.layout.row_starts) - 1, len(comparison.layout.stratum)
    each_gene = rows * _RESULT_BYTES + groups * _SUM_BYTES
    cost = np.append(0, np.cumsum(genes.lengths * _RECORD_BYTES + each_gene))
    most = job.plan.task_bytes - _GROUP_BYTES * groups - 8 * len(job.samples) * job.options.each
    spans = cut(cost, min(most, _CACHED_STRIP_BYTES) if genes.in_memory else most)
    result, tasks = None, (genes.part(*span) for span in spans)
    with progress("Ranking", total=int(cost[-1])) as advance:
        for (start, stop), scored in zip(spans, job.map(comparison.score, tasks), strict=True):
            result = result or scored.widened(len(genes.lengths))
            result.place(scored, start)
            advance(int(cost[stop] - cost[start]))
    assert result, "There is at least one gene."
    return result
