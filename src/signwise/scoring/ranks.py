"""Mann-Whitney scores in two passes: slabs become tiles, then blocks of genes are ranked."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
import pandas as pd

from signwise.errors import InputError
from signwise.progress import progress
from signwise.scoring import rank_kernel
from signwise.scoring.design import Design
from signwise.scoring.genes import Genes
from signwise.scoring.job import Job, Scored
from signwise.scoring.options import ScoreOptions
from signwise.scoring.plan import BLOCK_BYTES
from signwise.scoring.slabs import Slab, add_totals, cut
from signwise.scoring.tiles import MemoryTile, Store, Tile
from signwise.scoring.values import Survey, survey

# A block's z and layers for one row and gene: being computed, and waiting to be collected.
_RESULT_BYTES = 36
# A group's sums, and the gains of a row.
_GROUP_BYTES = 160
_CACHED_BLOCK_BYTES = 2**24


def gene_bytes(design: Design, options: ScoreOptions) -> int:
    """The most that ranking one gene can take."""
    cells = int(design.size[: design.strata if options.each else None].sum())
    per_cell = BLOCK_BYTES + 8 * options.each
    return per_cell * cells + _RESULT_BYTES * len(design.rows) + _GROUP_BYTES * len(design.size)


@dataclass
class Tiles:
    """The tiles, the first and last gene that each holds, and each gene's number of keys."""

    tiles: list[tuple[Tile, int, int]]
    counts: np.ndarray

    def holding(self, start: int, stop: int) -> list[Tile]:
        return [tile for tile, first, last in self.tiles if first < stop and last >= start]


class Comparison(Protocol):
    """Who is ranked against whom."""

    row_starts: np.ndarray
    stratum: np.ndarray

    def score(
        self, keys: np.ndarray, values: np.ndarray, offsets: np.ndarray, start: int, out: Scored
    ) -> None:
        """Fill `out`, genes x rows, from the unsorted keys of the genes from `start` on."""


def read_tiles(job: Job, groups: np.ndarray, genes: Genes, store: Store) -> Tiles:
    """Read each slab once. Depths that are still unknown are summed on the way.

    `groups` is what the keys hold for each sample, or -1 to leave it out.
    """
    if groups.max() >= rank_kernel.MOST_GROUPS:
        raise InputError(
            f"{job.samples.name} has {groups.max() + 1:,} groups of condition, replicate and "
            f"batch; the limit is {rank_kernel.MOST_GROUPS:,}. Split it with --where, then merge."
        )

    def task(slab: Slab) -> _Scan:
        group, depth = job.of(slab, groups), job.of(slab, job.depth)
        slots = genes.slots[slab.file][slab.genes]
        return _Scan(slab, group, depth, slots, len(genes.names), job.options, store)

    result = Tiles([], np.zeros(len(genes.names), np.int64))
    slabs = job.slabs_with(groups >= 0, genes)
    for slab, (found, depth, counts, tile) in job.run("Reading", _scan, slabs, task):
        job.note(slab, found)
        if tile is None:
            raise InputError(
                f"{job.samples.screens[slab.file].name} has values whose size, over the library "
                f"size, is outside {rank_kernel.VALUE_RANGE}. Rescale them."
            )
        if slab.by_sample:
            job.of(slab, job.depth)[:] = depth
        result.counts += counts
        if len(held := np.flatnonzero(counts)):
            result.tiles.append((tile, int(held[0]), int(held[-1])))
    return result


def rank_tiles(job: Job, tiles: Tiles, comparison: Comparison) -> Scored:
    """z, support and the effect size, rows x genes."""
    rows, layers = len(comparison.row_starts) - 1, ["support", job.options.effect_layer]
    result = Scored.empty(rows, len(tiles.counts), layers)
    cost = np.concatenate([[0], np.cumsum(tiles.counts * BLOCK_BYTES + rows * _RESULT_BYTES)])
    most = job.plan.task_bytes - _GROUP_BYTES * len(comparison.stratum)
    most -= 8 * len(job.samples) * job.options.each
    if all(isinstance(tile, MemoryTile) for tile, _, _ in tiles.tiles):
        most = min(most, _CACHED_BLOCK_BYTES)
    blocks = cut(cost, most)
    tasks = (
        _Block(
            start, stop, tiles.holding(start, stop), tiles.counts[start:stop], comparison, layers
        )
        for start, stop in blocks
    )
    with progress("Ranking", total=int(cost[-1])) as advance:
        for (start, stop), scored in zip(blocks, job.map(_rank, tasks), strict=True):
            result.place(scored, start)
            advance(int(cost[stop] - cost[start]))
    return result


@dataclass
class _Scan:
    slab: Slab
    group: np.ndarray
    depth: np.ndarray
    slots: np.ndarray
    genes: int
    options: ScoreOptions
    store: Store


def _scan(task: _Scan) -> tuple[Survey, np.ndarray, np.ndarray, Tile | None]:
    slab, options = task.slab, task.options
    block = slab.read()
    found = survey(slab, block, task.group >= 0, task.slots >= 0, options)
    counts = np.zeros(task.genes, np.int64)
    depth = task.depth if slab.by_sample else task.depth[:0]
    if found.fault:
        return found, depth, counts, None
    if slab.by_sample and not options.size_column:
        depth = np.zeros(len(depth))
        add_totals(*block, True, depth)
    size = depth if slab.by_sample else task.depth
    if options.library_size == "none":
        size = np.ones(len(size))
    layout = *block, slab.by_sample, task.group, task.slots
    rank_kernel.count_by_gene(*layout, counts)
    offsets = np.concatenate([[0], np.cumsum(counts)])
    records = np.empty(offsets[-1], rank_kernel.RECORD)
    fits = rank_kernel.pack_by_gene(*layout, size, offsets[:-1].copy(), records)
    return found, depth, counts, task.store.put(offsets, records) if fits else None


@dataclass
class Groups:
    """Each group against its controls, in the group numbers that the keys hold."""

    stratum: np.ndarray
    size: np.ndarray
    library: np.ndarray
    members: np.ndarray
    row_starts: np.ndarray
    panel: np.ndarray
    measured: np.ndarray
    counts: bool

    @classmethod
    def of(cls, job: Job, packed: Design, design: Design, genes: Genes) -> "Groups":
        """For `design`, which is the `packed` one less any empty cells."""
        used = design.group >= 0
        group, groups = packed.group[used], len(packed.size)
        return cls(
            packed.stratum,
            np.bincount(group, minlength=groups).astype(np.float64),
            np.bincount(group, job.library_sizes()[used], groups),
            as_packed(packed, design)[design.strata :],
            design.row_starts(),
            *stratum_panels(packed, job.samples.files(), genes.present()),
            job.options.counts,
        )

    def score(
        self, keys: np.ndarray, values: np.ndarray, offsets: np.ndarray, start: int, out: Scored
    ) -> None:
        measured = np.ascontiguousarray(self.measured[:, start : start + len(offsets) - 1])
        rows = self.members, self.row_starts, self.panel, measured
        support, effect = out.layers.values()
        rank_kernel.measure_effects(
            keys, values, offsets, self.stratum, self.library, *rows, self.counts, effect, out.gains
        )
        sort_each_gene(keys, offsets)
        rank_kernel.score_genes(keys, offsets, self.stratum, self.size, *rows, out.z, support)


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


@dataclass
class _Block:
    start: int
    stop: int
    tiles: list[Tile]
    counts: np.ndarray
    comparison: Comparison
    layers: list[str]


def _rank(block: _Block) -> Scored:
    offsets = np.concatenate([[0], np.cumsum(block.counts)])
    keys, values = np.empty(offsets[-1], np.uint64), np.empty(offsets[-1], np.float32)
    cursor = offsets[:-1].copy()
    for tile in block.tiles:
        rank_kernel.interleave(*tile.piece(block.start, block.stop), cursor, keys, values)
    rows = len(block.comparison.row_starts) - 1
    scored = Scored.empty(rows, len(block.counts), block.layers, by_gene=True)
    block.comparison.score(keys, values, offsets, block.start, scored)
    return scored.transposed()


def sort_each_gene(keys: np.ndarray, offsets: np.ndarray) -> None:
    # NumPy's sort is vectorised, several times faster than numba's, and releases the GIL.
    for start, stop in pairwise(offsets.tolist()):
        keys[start:stop].sort()
