"""The second pass of the rank test: blocks of genes are gathered from the tiles, and ranked."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from signwise.errors import InputError
from signwise.progress import progress
from signwise.scoring.design.groups import Design
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.engine.plan import BLOCK_BYTES
from signwise.scoring.engine.records import add_to_sums
from signwise.scoring.engine.slabs import cut
from signwise.scoring.engine.tiles import Shared, Store
from signwise.scoring.engine.transposing import Block
from signwise.scoring.genes import Genes
from signwise.scoring.methods.ranks.keys import MOST_GROUPS, Keys, describe_cells
from signwise.scoring.methods.ranks.lookup import RankedCounts, RankTable
from signwise.scoring.methods.ranks.tallies import measure_effects, score_genes
from signwise.scoring.options import ScoreOptions

# A block's z and layers for one row and gene: being computed, and waiting to be collected.
_RESULT_BYTES = 36
# A group's tallies, and the gains of a row.
_GROUP_BYTES = 160
# A group's summed values of one gene.
_SUM_BYTES = 8
_CACHED_BLOCK_BYTES = 2**25


def gene_bytes(design: Design, options: ScoreOptions) -> int:
    """The most that ranking one gene can take."""
    cells = int(design.size[: design.strata if options.each else None].sum())
    per_cell, per_group = BLOCK_BYTES + 8 * options.each, _GROUP_BYTES + _SUM_BYTES
    return per_cell * cells + _RESULT_BYTES * len(design.rows) + per_group * len(design.size)


def require_few_groups(name: str, design: Design) -> None:
    if len(design.size) > MOST_GROUPS:
        raise InputError(
            f"{name} has {len(design.size):,} groups of condition, replicate and batch; the limit "
            f"is {MOST_GROUPS:,}. Split it with --where, then merge."
        )


class Comparison(Protocol):
    """Who is ranked against whom."""

    row_starts: np.ndarray
    stratum: np.ndarray

    def score(self, block: Block, out: Scored) -> None:
        """Fill `out`, which is genes x rows."""


def rank_genes(job: Job, genes: Block, comparison: Comparison) -> Scored:
    """z, support and the effect size, rows x genes."""
    rows, layers = len(comparison.row_starts) - 1, ["support", job.options.effect_layer]
    result = Scored.empty(rows, len(genes.lengths), layers)
    groups = len(comparison.stratum)
    each_gene = rows * _RESULT_BYTES + groups * _SUM_BYTES
    cost = np.append(0, np.cumsum(genes.lengths * BLOCK_BYTES + each_gene))
    most = job.plan.task_bytes - _GROUP_BYTES * groups - 8 * len(job.samples) * job.options.each
    spans = cut(cost, min(most, _CACHED_BLOCK_BYTES) if genes.in_memory else most)
    tasks = ((genes.part(*span), comparison, layers) for span in spans)
    with progress("Ranking", total=int(cost[-1])) as advance:
        for (start, stop), scored in zip(spans, job.map(_rank, tasks), strict=True):
            result.place(scored, start)
            advance(int(cost[stop] - cost[start]))
    return result


def _rank(task: tuple[Block, Comparison, list[str]]) -> Scored:
    block, comparison, layers = task
    rows = len(comparison.row_starts) - 1
    scored = Scored.empty(rows, len(block.lengths), layers, by_gene=True)
    comparison.score(block, scored)
    return scored.transposed()


@dataclass
class Groups:
    """Each group against its controls, in the group numbers that the keys hold."""

    name: str
    cells: Shared
    table: RankTable
    stratum: np.ndarray
    size: np.ndarray
    library: np.ndarray
    members: np.ndarray
    row_starts: np.ndarray
    panel: np.ndarray
    measured: np.ndarray
    counts: bool

    @classmethod
    def of(
        cls, job: Job, block: Block, packed: Design, design: Design, genes: Genes, store: Store
    ) -> "Groups":
        """For `design`, which is the `packed` one less any empty cells."""
        used = design.group >= 0
        group, groups = packed.group[used], len(packed.size)
        cells = describe_cells(packed.group, job.library_sizes())
        table = RankTable.of(cells, block)
        return cls(
            job.samples.name,
            store.share(cells),
            table,
            packed.stratum,
            np.bincount(group, minlength=groups).astype(np.float64),
            np.bincount(group, job.library_sizes()[used], groups),
            as_packed(packed, design)[design.strata :],
            design.row_starts(),
            *stratum_panels(packed, job.samples.files(), genes.present()),
            job.options.counts,
        )

    def score(self, block: Block, out: Scored) -> None:
        most_compared = int((self.size + self.size[self.stratum]).max())
        words = self.table.words_for(block, len(self.panel), most_compared)
        counts = RankedCounts(self.table, block.lengths * (words > 0))
        keys = Keys(self.name, block.lengths * (words == 0))
        sums = np.zeros((len(words), len(self.stratum)))
        for offsets, piece, cells in block.pieces(self.cells):
            counts.add(offsets, piece, cells)
            if len(keys.genes):
                keys.add(offsets, piece, cells)
                add_to_sums(offsets, piece, cells["group"], keys.genes, sums)
        keys.sort()
        measured = np.ascontiguousarray(self.measured[:, block.start : block.stop])
        rows = self.members, self.row_starts, self.panel, measured
        support, effect = out.layers.values()
        score_genes(
            (keys.keys, keys.offsets),
            (counts.entries, counts.offsets, words),
            (self.stratum, self.size, np.argsort(self.stratum, kind="stable")),
            rows,
            out.z,
            support,
            sums,
        )
        measure_effects(sums, self.stratum, self.library, *rows, self.counts, effect, out.gains)


def as_packed(packed: Design, design: Design) -> np.ndarray:
    """The number in `packed` of each group of `design`, which has some of its samples."""
    used = design.group >= 0
    numbers = np.zeros(len(design.size), np.int32)
    numbers[design.group[used]] = packed.group[used]
    return numbers


def stratum_panels(
    design: Design, file: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each stratum's panel, and panels x genes: the genes that all of a stratum's inputs have."""
    if present.all():
        return np.zeros(design.strata, np.int64), present[:1]
    group = design.group[: len(file)]
    used = group >= 0
    pairs = pd.unique(design.stratum[group[used]].astype(np.int64) * len(present) + file[used])
    files: list[list[int]] = [[] for _ in range(design.strata)]
    for pair in sorted(pairs):
        files[pair // len(present)].append(pair % len(present))
    panels: dict[tuple[int, ...], int] = {}
    panel = np.array([panels.setdefault(tuple(own), len(panels)) for own in files])
    return panel, np.array([present[list(own)].all(axis=0) for own in panels])
