"""Scores for wells in two passes: slabs become dense tiles, then blocks of genes are scored."""

from dataclasses import dataclass

import numpy as np

from signwise.progress import progress
from signwise.scoring.design import Design
from signwise.scoring.differences import Spread, differences, noise_scale
from signwise.scoring.genes import Genes
from signwise.scoring.job import Job, as_sparse
from signwise.scoring.options import ScoreOptions
from signwise.scoring.plates import mean_by_row, robust_z
from signwise.scoring.slabs import Slab
from signwise.scoring.tiles import Store, Tile
from signwise.scoring.values import Survey, survey

# A value in a block of wells x genes, with the copies that a median and a mean make of it.
_WELL_BYTES = 64


def gene_bytes(design: Design) -> int:
    """The most that scoring one gene can take."""
    return _WELL_BYTES * int(design.size.sum())


def score_wells(job: Job, design: Design, genes: Genes, store: Store) -> np.ndarray:
    """z, rows x genes. Each slab is read once."""
    used, n_genes = design.group >= 0, len(genes.names)
    well = np.where(used, np.cumsum(used) - 1, -1)

    def scan(slab: Slab) -> _Scan:
        return _Scan(slab, job.of(slab, used), genes.slots[slab.file], n_genes, job.options, store)

    tiles = []
    for slab, (found, tile) in job.run("Reading", _scan, job.slabs_with(used, genes), scan):
        job.note(slab, found)
        tiles.append((tile, job.of(slab, well)[job.of(slab, used)]))

    width = max(1, min(job.plan.task_bytes // gene_bytes(design), n_genes // job.plan.threads))
    spans = [(start, min(start + width, n_genes)) for start in range(0, n_genes, width)]
    depth = job.depth[used]
    blocks = (_Block(*span, tiles, depth, design, job.options) for span in spans)
    z = np.empty((len(design.rows), n_genes), np.float32)
    spreads = []
    with progress("Scoring", total=len(spans)) as advance:
        for (start, stop), (block, spread) in zip(spans, job.map(_score, blocks), strict=True):
            z[:, start:stop] = block
            spreads.append(spread)
            advance(1)
    if job.options.method == "difference":
        _divide_by_noise(z, spreads, design)
    return z


def _divide_by_noise(z: np.ndarray, spreads: list[dict[int, Spread]], design: Design) -> None:
    """`spreads` holds, for each block of genes, the spread in each replicate and context."""
    pool_of_row = np.empty(len(z), np.int64)
    pool_of_row[design.row[design.strata :]] = design.pool[design.stratum[design.strata :]]
    for pool in np.unique(pool_of_row).tolist():
        parts = zip(*(vars(block[pool]).values() for block in spreads), strict=True)
        z[pool_of_row == pool] /= noise_scale(Spread(*map(np.concatenate, parts)))


@dataclass
class _Scan:
    slab: Slab
    used: np.ndarray
    file_slots: np.ndarray
    genes: int
    options: ScoreOptions
    store: Store


def _scan(task: _Scan) -> tuple[Survey, Tile]:
    """The tile's keys are the bits of the values: all the slab's used wells, for each gene."""
    slab, slots = task.slab, task.file_slots[task.slab.genes]
    block = slab.read()
    found = survey(slab, block, task.used, slots >= 0, task.options)
    dense = as_sparse(slab, block, len(task.used), len(task.file_slots)).toarray()
    del block
    order = np.argsort(slots)[(slots < 0).sum() :]
    values = np.ascontiguousarray(dense.T[np.ix_(order, task.used)], np.float64)
    counts = np.zeros(task.genes + 1, np.int64)
    counts[slots[order] + 1] = values.shape[1]
    return found, task.store.put(np.cumsum(counts), values.reshape(-1).view(np.uint64))


@dataclass
class _Block:
    start: int
    stop: int
    # Each tile, with the positions of its wells among all.
    tiles: list[tuple[Tile, np.ndarray]]
    depth: np.ndarray
    design: Design
    options: ScoreOptions


def _score(task: _Block) -> tuple[np.ndarray, dict[int, Spread]]:
    design, options = task.design, task.options
    values = np.full((len(task.depth), task.stop - task.start), np.nan)
    for tile, wells in task.tiles:
        offsets, bits = tile.piece(task.start, task.stop)
        held = np.flatnonzero(np.diff(offsets))
        values[np.ix_(wells, held)] = bits.view(np.float64).reshape(len(held), len(wells)).T
    if options.library_size != "none":
        values /= task.depth[:, None]
    if options.log_cpm:
        values = np.log2(1 + 1e6 * values)
    group = design.group[design.group >= 0]
    stratum = design.stratum[group]
    is_reference = (group < design.strata) | (options.reference == "plate")
    spreads = {}
    if options.method == "robust":
        for wells in _members(stratum):
            values[wells] = robust_z(values[wells], is_reference[wells])
    elif options.method == "difference":
        pool = design.pool[stratum]
        for wells in _members(pool):
            values[wells], spreads[int(pool[wells[0]])] = differences(
                values[wells], is_reference[wells], stratum[wells]
            )
    return mean_by_row(values, design.row[group], len(design.rows)).astype(np.float32), spreads


def _members(label: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
