"""Mann-Whitney scores in two passes: slabs become tiles, then blocks of genes are ranked."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from signwise.errors import InputError
from signwise.progress import progress
from signwise.scoring import rank_kernel
from signwise.scoring.design import Design
from signwise.scoring.genes import Genes
from signwise.scoring.job import Job
from signwise.scoring.options import ScoreOptions
from signwise.scoring.plan import BLOCK_BYTES
from signwise.scoring.slabs import Slab, add_totals, cut
from signwise.scoring.tiles import MemoryTile, Store, Tile
from signwise.scoring.values import Survey, survey

# A block's z and support for one row and gene: being computed, and waiting to be collected.
_RESULT_BYTES = 24
_GROUP_BYTES = 32
_CACHED_BLOCK_BYTES = 2**24


def gene_bytes(design: Design) -> int:
    """The most that ranking one gene can take."""
    cells = int(design.size.sum())
    return BLOCK_BYTES * cells + _RESULT_BYTES * len(design.rows) + _GROUP_BYTES * len(design.size)


@dataclass
class Tiles:
    """The tiles, the first and last gene that each holds, and each gene's number of keys."""

    tiles: list[tuple[Tile, int, int]]
    counts: np.ndarray


def read_tiles(job: Job, design: Design, genes: Genes, store: Store) -> Tiles:
    """Read each slab once. Depths that are still unknown are summed on the way."""
    if len(design.size) > rank_kernel.MOST_GROUPS:
        raise InputError(
            f"{job.samples.name} has {len(design.size):,} groups of condition, replicate and "
            f"batch; the limit is {rank_kernel.MOST_GROUPS:,}. Split it with --where, then merge."
        )

    def task(slab: Slab) -> _Scan:
        group, depth = job.of(slab, design.group), job.of(slab, job.depth)
        slots = genes.slots[slab.file][slab.genes]
        return _Scan(slab, group, depth, slots, len(genes.names), job.options, store)

    result = Tiles([], np.zeros(len(genes.names), np.int64))
    slabs = job.slabs_with(design.group >= 0, genes)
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


def rank_tiles(
    job: Job, tiles: Tiles, packed: Design, design: Design, genes: Genes
) -> tuple[np.ndarray, np.ndarray]:
    """z and support, rows x genes, for `design`: the `packed` one, less any empty cells."""
    groups = _Groups.of(packed, design, job.samples.files(), genes.present())
    rows = len(design.rows)
    z, support = (np.empty((rows, len(genes.names)), np.float32) for _ in range(2))
    cost = np.concatenate([[0], np.cumsum(tiles.counts * BLOCK_BYTES + rows * _RESULT_BYTES)])
    most = job.plan.task_bytes - _GROUP_BYTES * len(packed.size)
    if all(isinstance(tile, MemoryTile) for tile, _, _ in tiles.tiles):
        most = min(most, _CACHED_BLOCK_BYTES)
    blocks = cut(cost, most)
    tasks = (
        _Block(
            start,
            stop,
            [tile for tile, first, last in tiles.tiles if first < stop and last >= start],
            tiles.counts[start:stop],
            groups,
        )
        for start, stop in blocks
    )
    with progress("Ranking", total=int(cost[-1])) as advance:
        for (start, stop), scored in zip(blocks, job.map(_rank, tasks), strict=True):
            z[:, start:stop], support[:, start:stop] = scored[0].T, scored[1].T
            advance(int(cost[stop] - cost[start]))
    return z, support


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
    keys = np.empty(offsets[-1], np.uint64)
    fits = rank_kernel.pack_by_gene(*layout, size, offsets[:-1].copy(), keys)
    return found, depth, counts, task.store.put(offsets, keys) if fits else None


@dataclass
class _Groups:
    """The design as `score_genes` takes it, in the group numbers that the keys hold."""

    stratum: np.ndarray
    size: np.ndarray
    members: np.ndarray
    row_starts: np.ndarray
    panel: np.ndarray
    measured: np.ndarray

    @classmethod
    def of(cls, packed: Design, design: Design, file: np.ndarray, present: np.ndarray) -> "_Groups":
        used = np.flatnonzero(design.group >= 0)
        as_packed = np.zeros(len(design.size), np.int32)
        as_packed[design.group[used]] = packed.group[used]
        size = np.bincount(packed.group[used], minlength=len(packed.size)).astype(np.float64)
        row_starts = np.searchsorted(design.row[design.strata :], np.arange(len(design.rows) + 1))
        panel, measured = _stratum_panels(packed, file, present)
        return cls(packed.stratum, size, as_packed[design.strata :], row_starts, panel, measured)


def _stratum_panels(
    design: Design, file: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each stratum's panel, and panels x genes: the genes that all of a stratum's inputs have."""
    if present.all():
        return np.zeros(design.strata, np.int64), present[:1]
    used = design.group >= 0
    pairs = pd.unique(
        design.stratum[design.group[used]].astype(np.int64) * len(present) + file[used]
    )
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
    groups: _Groups


def _rank(block: _Block) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.concatenate([[0], np.cumsum(block.counts)])
    keys, cursor = np.empty(offsets[-1], np.uint64), offsets[:-1].copy()
    for tile in block.tiles:
        rank_kernel.interleave(*tile.piece(block.start, block.stop), cursor, keys)
    # NumPy's sort is vectorised, several times faster than numba's, and releases the GIL.
    for start, stop in pairwise(offsets.tolist()):
        keys[start:stop].sort()
    groups = block.groups
    shape = block.stop - block.start, len(groups.row_starts) - 1
    z, support = np.empty(shape, np.float32), np.empty(shape, np.float32)
    measured = np.ascontiguousarray(groups.measured[:, block.start : block.stop])
    design = groups.stratum, groups.size, groups.members, groups.row_starts, groups.panel
    rank_kernel.score_genes(keys, offsets, *design, measured, z, support)
    return z, support
