"""Wells, or sums of cells that stand for wells, and their values a strip of genes at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from signwise.runtime.blocks.tiles import Shared, Store, Tile
from signwise.runtime.summaries import members_by_label
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.design.panels import stratum_panels
from signwise.scoring.genes import Genes
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading.job import Job, as_sparse
from signwise.scoring.reading.records import add_to_sums
from signwise.scoring.reading.slabs import Slab
from signwise.scoring.reading.survey import Survey, survey
from signwise.scoring.reading.transposing import Strip, read_tiles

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
    group: np.ndarray
    example: np.ndarray  # its sample, or one of its cells
    strata: int

    @classmethod
    def of(cls, grouping: Grouping) -> "Wells":
        design, options = grouping.design, grouping.options
        example = np.flatnonzero(design.group >= 0)
        group, size = design.group[example], grouping.library_sizes[example]
        if options.pseudobulk:
            summed, first = np.unique(group, return_index=True)
            group, size, example = summed, np.bincount(group, size)[summed], example[first]
        stratum, row = design.stratum[group], design.row[group]
        is_reference = (row < 0) | (options.reference == "plate")
        pool, size = design.pool[stratum], size * _reads_per_unit(grouping)
        return cls(stratum, pool, row, size, is_reference, group, example, design.strata)

    def with_shams(self, grouping: Grouping) -> tuple["Wells", np.ndarray]:
        """These wells and then those of the shams, and which of these wells each of all is.

        Args:
            grouping: The result of `with_shams`.
        """
        design, entry = grouping.design, np.flatnonzero(grouping.design.group >= 0)
        if grouping.roles.sample is None:
            return self, np.arange(len(self.row))
        well, group = (
            np.searchsorted(self.example, grouping.roles.sample[entry]),
            design.group[entry],
        )
        is_reference = self.is_reference[well] & ~grouping.roles.is_sham[entry]
        kept = self.size[well], is_reference, group, self.example[well], self.strata
        return Wells(self.stratum[well], self.pool[well], design.row[group], *kept), well

    @property
    def rows(self) -> int:
        return int(self.row.max()) + 1

    def of_sample(self, grouping: Grouping) -> np.ndarray:
        """The well of each sample, or -1."""
        group = grouping.design.group
        summed = grouping.options.pseudobulk
        well = np.searchsorted(self.group, group) if summed else np.cumsum(group >= 0) - 1
        return np.where(group >= 0, well, -1)

    def pool_of(self, label: np.ndarray) -> np.ndarray:
        """The pool of each row, group or stratum, given the wells' `label`."""
        pool = np.zeros(int(label.max()) + 1, np.int64)
        pool[label[label >= 0]] = self.pool[label >= 0]
        return pool

    @cached_property
    def references(self) -> dict[int, np.ndarray]:
        """The reference wells of each stratum that has any."""
        wells = np.flatnonzero(self.is_reference)
        groups = (wells[own] for own in members_by_label(self.stratum[wells]))
        return {int(self.stratum[own[0]]): own for own in groups if len(own)}

    def reference_sizes_by_pool(self) -> list[float]:
        """For each pool that has wells, the mean size of its strata's references."""
        return [
            max(self.is_reference[own].sum() / len(np.unique(self.stratum[own])), 1)
            for own in members_by_label(self.pool)
        ]

    @cached_property
    def common_size(self) -> np.ndarray:
        """For each stratum: the typical size of its wells or, if that is less, of its reference."""
        size = pd.Series(self.size)
        sides = [
            own.groupby(self.stratum[own.index]).median() for own in (size, size[self.is_reference])
        ]
        return np.asarray(pd.concat(sides, axis=1).min(axis=1).reindex(range(self.strata)))

    @cached_property
    def row_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number of wells, and of reference wells."""
        first = np.unique(self.group, return_index=True)[1]
        first = first[self.row[first] >= 0]
        references = np.bincount(self.stratum, self.is_reference)[self.stratum[first]]
        return np.bincount(self.row + 1)[1:], np.bincount(self.row[first], references)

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
    factor: np.ndarray | float = 1.0

    @classmethod
    def of(cls, job: Job, grouping: Grouping, genes: Genes) -> "DenseValues":
        """Reads each slab once."""
        used, n_genes = grouping.design.group >= 0, len(genes.names)
        well = np.where(used, np.cumsum(used) - 1, -1)

        def scan(slab: Slab) -> _WellScan:
            slots = genes.slots[slab.file]
            return _WellScan(slab, job.of(slab, used), slots, n_genes, job.options, job.store)

        tiles = []
        for slab, (found, tile) in job.run("Reading", _scan, job.slabs_with(used, genes), scan):
            job.note(slab, found)
            tiles.append((tile, job.of(slab, well)[job.of(slab, used)]))
        return cls(tiles, int(used.sum()), n_genes, _reads_per_unit(grouping))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Wells x genes, NaN where not measured."""
        values = np.full((self.wells, stop - start), np.nan)
        for tile, wells in self.tiles:
            offsets, piece = tile.piece(start, stop)
            held = np.flatnonzero(np.diff(offsets))
            place = wells if len(held) == stop - start else np.ix_(wells, held)
            values[place] = piece.reshape(len(held), len(wells)).T
        if np.ndim(self.factor):
            values *= np.reshape(self.factor, (-1, 1))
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
            add_to_sums(*piece, sums)
        return np.ascontiguousarray(np.where(self.measured[self.panel, start:stop], sums.T, np.nan))


WellValues: TypeAlias = DenseValues | SummedValues


def _reads_per_unit(grouping: Grouping) -> np.ndarray | float:
    """For each well, what makes its values numbers of reads.

    Where a stratum's wells sum to 1 or to 100, they are proportions, and stand for a million reads.
    """
    if grouping.options.pseudobulk or not grouping.options.summed:
        return 1.0
    used = grouping.design.group >= 0
    depth = pd.Series(grouping.depth[used])
    strata = depth.groupby(grouping.design.stratum[grouping.design.group[used]])
    least, most = strata.transform("min"), strata.transform("max")
    are_proportions = (most < 1.01) | ((least > 99.5) & (most < 100.5))
    return np.where(are_proportions, 1e6 / depth, 1) if are_proportions.any() else 1.0


def logarithms(values: np.ndarray) -> np.ndarray:
    """The log2, with NaN for a value that has none."""
    return np.log2(np.where(values > 0, values, np.nan))


def read_wells(job: Job, grouping: Grouping, genes: Genes) -> tuple[WellValues, Grouping]:
    """The values of these genes, and the grouping without any cells that turned out empty."""
    as_read = grouping.design
    if not job.options.pseudobulk:
        return DenseValues.of(job, grouping, genes), grouping
    strip, depth, _ = read_tiles(job, as_read.group >= 0, genes)
    settled = grouping.with_depth(depth)
    return SummedValues.of(job, strip, as_read, settled.design, genes), settled


@dataclass
class _WellScan:
    slab: Slab
    used: np.ndarray
    file_slots: np.ndarray
    genes: int
    options: ScoreOptions
    store: Store


def _scan(task: _WellScan) -> tuple[Survey, Tile]:
    """The tile holds the values of all the slab's used wells, for each gene."""
    slab, slots = task.slab, task.file_slots[task.slab.genes]
    content = slab.read()
    found = survey(slab, content, task.used, slots >= 0, task.options)
    dense = as_sparse(slab, content, len(task.used), len(task.file_slots)).toarray()
    del content
    order = np.argsort(slots)[(slots < 0).sum() :]
    exact = np.promote_types(dense.dtype, np.float32)
    values = np.ascontiguousarray(dense.T[np.ix_(order, task.used)], exact)
    found.without_log = task.options.log and bool((values <= 0).any())
    counts = np.zeros(task.genes + 1, np.int64)
    counts[slots[order] + 1] = values.shape[1]
    return found, task.store.put(np.cumsum(counts), values.reshape(-1))
