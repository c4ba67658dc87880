"""The rank test of each group of cells against its controls."""

from dataclasses import dataclass

import numpy as np

from signwise.errors import InputError
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.design.panels import stratum_panels
from signwise.scoring.effects.sizes import paired
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.engine.records import add_to_sums
from signwise.scoring.engine.tiles import Shared
from signwise.scoring.engine.transposing import Strip
from signwise.scoring.genes import Genes
from signwise.scoring.methods.ranks.keys import MOST_GROUPS, Keys, describe_cells
from signwise.scoring.methods.ranks.lookup import RankedCounts, RankTable
from signwise.scoring.methods.ranks.tallies import measure_effects, score_genes, scratch_for


def require_few_groups(name: str, design: Design) -> None:
    if len(design.size) > MOST_GROUPS:
        raise InputError(
            f"{name} has {len(design.size):,} groups of condition, replicate and batch; the limit "
            f"is {MOST_GROUPS:,}. Split it with --where, then merge."
        )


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
        cls, job: Job, strip: Strip, as_read: Design, grouping: Grouping, genes: Genes
    ) -> "Groups":
        """The tiles of `strip` were made for `as_read`, from which `grouping` drops empty cells."""
        design, sizes = grouping.design, grouping.library_sizes
        used = design.group >= 0
        group, groups = as_read.group[used], len(as_read.size)
        cells = describe_cells(as_read.group, sizes)
        table = RankTable.of(cells, strip)
        return cls(
            job.samples.name,
            job.store.share(cells),
            table,
            as_read.stratum,
            np.bincount(group, minlength=groups).astype(np.float64),
            np.bincount(group, sizes[used], groups),
            design.numbers_in(as_read)[design.strata :],
            design.row_starts(),
            *stratum_panels(as_read, job.samples.files(), genes.present()),
            job.options.counts,
        )

    def score(self, strip: Strip, out: Scored) -> None:
        most_compared = int((self.size + self.size[self.stratum]).max())
        words = self.table.words_for(strip, len(self.panel), most_compared)
        counts = RankedCounts(self.table, strip.lengths * (words > 0))
        keys = Keys(self.name, strip.lengths * (words == 0))
        sums = np.zeros((len(words), len(self.stratum)))
        for offsets, piece, cells in strip.pieces(self.cells):
            counts.add(offsets, piece, cells)
            if len(keys.genes):
                keys.add(offsets, piece, cells)
                add_to_sums(offsets, piece, cells["group"], keys.genes, sums)
        keys.sort()
        measured = np.ascontiguousarray(self.measured[:, strip.start : strip.stop])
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
            scratch_for(counts.offsets, words, len(self.stratum), len(self.panel)),
        )
        pairs = paired(self.library, self.members, self.stratum[self.members])
        measure_effects(sums, self.library, pairs, *rows[1:], self.counts, effect, out.gains)
