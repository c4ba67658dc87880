"""Wells, or sums of cells that stand for wells, and their values a strip of genes at a time."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.design.panels import stratum_panels
from signwise.scoring.engine.job import Job, as_sparse
from signwise.scoring.engine.records import add_to_sums
from signwise.scoring.engine.slabs import Slab
from signwise.scoring.engine.survey import Survey, survey
from signwise.scoring.engine.tiles import Shared, Store, Tile
from signwise.scoring.engine.transposing import Strip, read_tiles
from signwise.scoring.genes import Genes
from signwise.scoring.options import ScoreOptions

# A value in a strip of wells x genes, with the copies that scoring makes of it.
WELL_BYTES = 128


@dataclass
class Wells:
    """For each well: its place in the design, and what its values are divided by."""

    stratum: np.ndarray
    pool: np.ndarray
    row: np.ndarray  # -1 for controls
    size: np.ndarray
    is_reference: np.ndarray  # whether the others of its stratum are compared with it

    @classmethod
    def of(cls, grouping: Grouping) -> "Wells":
        design, options = grouping.design, grouping.options
        group, size = design.group[design.group >= 0], grouping.library_sizes[design.group >= 0]
        if options.pseudobulk:
            summed = np.flatnonzero(design.size)
            group, size = summed, np.bincount(group, size)[summed]
        stratum, row = design.stratum[group], design.row[group]
        is_reference = (row < 0) | (options.reference == "plate")
        return cls(stratum, design.pool[stratum], row, size, is_reference)

    def spans(self, job: Job, genes: int) -> list[tuple[int, int]]:
        """Strips of genes that fit a task, and are enough to keep the threads busy."""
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
    def of(cls, job: Job, design: Design, genes: Genes) -> "DenseValues":
        """Reads each slab once."""
        used, n_genes = design.group >= 0, len(genes.names)
        well = np.where(used, np.cumsum(used) - 1, -1)

        def scan(slab: Slab) -> _Scan:
            slots = genes.slots[slab.file]
            return _Scan(slab, job.of(slab, used), slots, n_genes, job.options, job.store)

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

    strip: Strip
    well_of_cell: Shared
    panel: np.ndarray  # of each well
    measured: np.ndarray  # panels x genes
    genes: int

    @classmethod
    def of(
        cls, job: Job, strip: Strip, as_read: Design, design: Design, genes: Genes
    ) -> "SummedValues":
        """The sums for `design`, from tiles that were read for `as_read`."""
        groups = design.numbers_in(as_read)[design.size > 0]
        well_of_group = np.full(len(as_read.size), -1, np.int32)
        well_of_group[groups] = np.arange(len(groups))
        panel, measured = stratum_panels(as_read, job.samples.files(), genes.present())
        well_of_cell = job.store.share(
            np.where(as_read.group >= 0, well_of_group[as_read.group], -1)
        )
        return cls(strip, well_of_cell, panel[as_read.stratum[groups]], measured, len(genes.names))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Sums x genes, NaN where not measured."""
        sums = np.zeros((stop - start, len(self.panel)))
        for piece in self.strip.part(start, stop).pieces(self.well_of_cell):
            add_to_sums(*piece, np.arange(stop - start), sums)
        return np.ascontiguousarray(np.where(self.measured[self.panel, start:stop], sums.T, np.nan))


WellValues: TypeAlias = DenseValues | SummedValues


def read_wells(job: Job, grouping: Grouping, genes: Genes) -> tuple[WellValues, Grouping]:
    """The values of these genes, and the grouping without any cells that turned out empty."""
    as_read = grouping.design
    if not job.options.pseudobulk:
        return DenseValues.of(job, as_read, genes), grouping
    strip, depth = read_tiles(job, as_read.group >= 0, genes)
    settled = grouping.with_depth(depth)
    return SummedValues.of(job, strip, as_read, settled.design, genes), settled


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
    content = slab.read()
    found = survey(slab, content, task.used, slots >= 0, task.options)
    dense = as_sparse(slab, content, len(task.used), len(task.file_slots)).toarray()
    del content
    order = np.argsort(slots)[(slots < 0).sum() :]
    values = np.ascontiguousarray(dense.T[np.ix_(order, task.used)], np.float64)
    counts = np.zeros(task.genes + 1, np.int64)
    counts[slots[order] + 1] = values.shape[1]
    return found, task.store.put(np.cumsum(counts), values.reshape(-1))
