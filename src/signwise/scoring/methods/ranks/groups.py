"""The rank test of each group of cells against its controls."""

from dataclasses import dataclass

import numpy as np

from signwise.runtime.blocks.tiles import Shared
from signwise.runtime.messages import InputError, flag
from signwise.scoring.design.groups import Design
from signwise.scoring.methods.ranks.keys import MOST_GROUPS, StripKeys, describe_cells
from signwise.scoring.methods.ranks.lookup import RankedCounts, RankTable
from signwise.scoring.methods.ranks.measuring import GroupLayout, Tallied
from signwise.scoring.methods.ranks.tallies import score_genes, scratch_for
from signwise.scoring.reading.job import Job, Scored
from signwise.scoring.reading.transposing import Strip


def require_few_groups(name: str, design: Design) -> None:
    if len(design.size) >= MOST_GROUPS:
        raise InputError(
            f"{name} has {len(design.size):,} groups of condition, replicate and batch; the limit "
            f"is {MOST_GROUPS - 1:,}. Split it with {flag('where')}, then merge."
        )


@dataclass
class Groups:
    """Each group against its controls."""

    name: str
    cells: Shared
    table: RankTable
    layout: GroupLayout

    @classmethod
    def of(
        cls, job: Job, strip: Strip, group: np.ndarray, sizes: np.ndarray, layout: GroupLayout
    ) -> "Groups":
        """`group` and `sizes` are those of each cell."""
        # A cell that was read, and then lost its condition, joins a last group that has no row.
        used = group >= 0
        cells = describe_cells(np.where(used, group, len(layout.stratum)), np.where(used, sizes, 1))
        table = RankTable.of(cells, strip)
        return cls(job.samples.name, job.store.share(cells), table, layout)

    def score(self, strip: Strip) -> Scored:
        layout, strata = self.layout, len(self.layout.panel)
        stratum, size = np.append(layout.stratum, np.int32(0)), layout.cells
        words = self.table.words_for(strip, strata, int((size + size[layout.stratum]).max()))
        counts = RankedCounts(self.table, strip.lengths * (words > 0))
        keys = StripKeys(self.name, strip.lengths * (words == 0))
        found = Tallied.empty(len(words), len(layout.row_starts) - 1, len(stratum))
        for offsets, piece, cells in strip.pieces(self.cells):
            counts.add(offsets, piece, cells)
            keys.add(offsets, piece, cells, found.sums)
        keys.sort()
        score_genes(
            (keys.keys, keys.offsets),
            (counts.entries, counts.offsets, words, self.table.quotients),
            (stratum, size, np.argsort(layout.stratum, kind="stable")),
            (layout.row_starts, layout.panel, layout.measured_in(strip)),
            (found.shift, found.deviation, found.support, found.sums),
            scratch_for(counts.offsets, words, len(stratum), strata),
        )
        return layout.scored(strip, found)
