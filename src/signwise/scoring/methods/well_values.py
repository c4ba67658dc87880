"""Wells, or sums of cells that stand for wells, and their values a block of genes at a time."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from signwise.scoring.design.groups import Design
from signwise.scoring.engine.job import Job, as_sparse
from signwise.scoring.engine.records import add_to_sums
from signwise.scoring.engine.slabs import Slab
from signwise.scoring.engine.survey import Survey, survey
from signwise.scoring.engine.tiles import Shared, Store, Tile
from signwise.scoring.engine.transposing import Block
from signwise.scoring.genes import Genes
from signwise.scoring.methods.ranks.strips import as_packed, stratum_panels
from signwise.scoring.options import ScoreOptions

# A value in a block of wells x genes, with the copies that scoring makes of it.
WELL_BYTES = 128


@dataclass
class Wells:
    """For each well: its place in the design, and what its values are divided by."""

    stratum: np.ndarray
    pool: np.ndarray
    row: np.ndarray  # -1 for controls
    size: np.ndarray

    @classmethod
    def of(cls, job: Job, design: Design) -> "Wells":
        group, size = design.group[design.group >= 0], job.library_sizes()[design.group >= 0]
        if job.options.pseudobulk:
            summed = np.flatnonzero(design.size)
            group, size = summed, np.bincount(group, size)[summed]
        stratum = design.stratum[group]
        return cls(stratum, design.pool[stratum], design.row[group], size)

    def spans(self, job: Job, genes: int) -> list[tuple[int, int]]:
        """Blocks of genes that fit a task, and are enough to keep the threads busy."""
        fitting = job.plan.task_bytes // (WELL_BYTES * len(self.size))
        width = max(1, min(fitting, genes // job.plan.threads))
        return [(start, min(start + width, genes)) for start in range(0, genes, width)]


@dataclass
class DenseValues:
    # Each tile, with the positions of its wells among all.
    tiles: list[tuple[Tile, np.ndarray]]
    wells: int
    genes: int

    @classmethod
    def of(cls, job: Job, design: Design, genes: Genes, store: Store) -> "DenseValues":
        """Reads each slab once."""
        used, n_genes = design.group >= 0, len(genes.names)
        well = np.where(used, np.cumsum(used) - 1, -1)

        def scan(slab: Slab) -> _Scan:
            slots = genes.slots[slab.file]
            return _Scan(slab, job.of(slab, used), slots, n_genes, job.options, store)

        tiles = []
        for slab, (found, tile) in job.run("Reading", _scan, job.slabs_with(used, genes), scan):
            job.note(slab, found)
            tiles.append((tile, job.of(slab, well)[job.of(slab, used)]))
        return cls(tiles, int(used.sum()), n_genes)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Wells x genes, NaN where not measured."""
        values = np.full((self.wells, stop - start), np.nan)
        for tile, wells in self.tiles:
            offsets, piece = tile.piece(start, stop)
            held = np.flatnonzero(np.diff(offsets))
            values[np.ix_(wells, held)] = piece.reshape(len(held), len(wells)).T
        return values


@dataclass
class SummedValues:
    """`--pseudobulk`: the rank test's tiles, summed over each group's cells in their order."""

    block: Block
    well_of_cell: Shared
    panel: np.ndarray  # of each well
    measured: np.ndarray  # panels x genes
    genes: int

    @classmethod
    def of(
        cls, job: Job, block: Block, packed: Design, design: Design, genes: Genes, store: Store
    ) -> "SummedValues":
        """The sums for `design`, from tiles that were read for `packed`."""
        groups = as_packed(packed, design)[design.size > 0]
        well_of_group = np.full(len(packed.size), -1, np.int32)
        well_of_group[groups] = np.arange(len(groups))
        panel, measured = stratum_panels(packed, job.samples.files(), genes.present())
        well_of_cell = store.share(np.where(packed.group >= 0, well_of_group[packed.group], -1))
        return cls(block, well_of_cell, panel[packed.stratum[groups]], measured, len(genes.names))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Sums x genes, NaN where not measured."""
        sums = np.zeros((stop - start, len(self.panel)))
        for piece in self.block.part(start, stop).pieces(self.well_of_cell):
            add_to_sums(*piece, np.arange(stop - start), sums)
        return np.ascontiguousarray(np.where(self.measured[self.panel, start:stop], sums.T, np.nan))


WellValues: TypeAlias = DenseValues | SummedValues


@dataclass
class _Scan:
    slab: Slab
    used: np.ndarray
    file_slots: np.ndarray
    genes: int
    options: ScoreOptions
    store: Store


def _scan(task: _Scan) -> tuple[Survey, Tile]:
    """The tile holds the values of all the slab's used wells, for each gene."""
    slab, slots = task.slab, task.file_slots[task.slab.genes]
    block = slab.read()
    found = survey(slab, block, task.used, slots >= 0, task.options)
    dense = as_sparse(slab, block, len(task.used), len(task.file_slots)).toarray()
    del block
    order = np.argsort(slots)[(slots < 0).sum() :]
    values = np.ascontiguousarray(dense.T[np.ix_(order, task.used)], np.float64)
    counts = np.zeros(task.genes + 1, np.int64)
    counts[slots[order] + 1] = values.shape[1]
    return found, task.store.put(np.cumsum(counts), values.reshape(-1))
