"""The first pass over single cells: each slab is read once, and becomes a tile."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from signwise.runtime.blocks.tiles import MemoryTile, Shared, Store, Tile
from signwise.scoring.genes import Genes
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading import records
from signwise.scoring.reading.job import Job
from signwise.scoring.reading.slabs import Slab, add_totals
from signwise.scoring.reading.survey import Survey, survey

# What the slabs report to a `Watch` is added up before it takes more room than this.
_PENDING_VALUES = 2**18


class PlacedTile(NamedTuple):
    tile: Tile
    # Its slab's samples among those of all inputs, and the span of the genes that it has values of.
    samples: slice
    genes: range


@dataclass
class Strip:
    """Some genes, from `start` on, and the tiles that hold their values."""

    start: int
    tiles: list[PlacedTile]
    # Each gene's number of records.
    lengths: np.ndarray
    # Each gene's highest count, or infinity where a tile of it holds other values than counts.
    highest: np.ndarray

    @property
    def stop(self) -> int:
        return self.start + len(self.lengths)

    @property
    def in_memory(self) -> bool:
        return all(isinstance(own.tile, MemoryTile) for own in self.tiles)

    def part(self, start: int, stop: int) -> "Strip":
        """The strip of these genes, counted from the first of all."""
        tiles = [own for own in self.tiles if own.genes.start < stop and own.genes.stop > start]
        genes = slice(start - self.start, stop - self.start)
        return Strip(start, tiles, self.lengths[genes], self.highest[genes])

    def pieces(self, per_sample: Shared) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each tile's offsets and records of these genes, and its part of `per_sample`."""
        for own in self.tiles:
            yield *own.tile.piece(self.start, self.stop), per_sample[own.samples]


class Watch(NamedTuple):
    """Asks which of all the `genes` hold over this `share` of a sample's depth."""

    # For each sample: what it is counted towards, or -1; and its depth, where that is known.
    unit: np.ndarray
    depth: np.ndarray
    share: float
    genes: Genes


def read_tiles(
    job: Job, used: np.ndarray, genes: Genes, watch: Watch | None = None
) -> tuple[Strip, np.ndarray, tuple[np.ndarray, ...]]:
    """Read these genes of the `used` samples.

    Returns:
        Their strip; the depths that were summed on the way; and the answer to `watch`: units, genes
        and the number of each unit's samples in which the gene holds that share.
    """

    def task(slab: Slab) -> _Scan:
        slots = genes.slots[slab.file][slab.genes]
        limits = (job.of(slab, watch.depth), watch.share) if watch else None
        width = len(genes.names)
        return _Scan(slab, job.of(slab, used), slots, width, limits, job.options, job.store)

    result = Strip(0, [], np.zeros(len(genes.names), np.int64), np.zeros(len(genes.names)))
    depth = np.full(len(used), np.nan)
    slabs, abundant = job.slabs_with(used, watch.genes if watch else genes), [np.zeros((2, 0), int)]
    for slab, (found, scanned) in job.run("Reading", _scan, slabs, task):
        job.note(slab, found)
        assert scanned, "A slab is only given up for a fault, which `note` refuses."
        if scanned.depth is not None:
            job.of(slab, depth)[:] = scanned.depth
        if watch:
            sample, gene = scanned.abundant
            gene = watch.genes.slots[slab.file][slab.genes][gene].astype(np.int64)
            # A unit is a stratum or a row, so there are at most twice as many as samples.
            keys = gene * len(used) * 2 + job.of(slab, watch.unit)[sample]
            abundant.append(np.stack([keys, np.ones_like(keys)]))
            if sum(own.size for own in abundant[1:]) > max(abundant[0].size, _PENDING_VALUES):
                abundant = [_added_up(abundant)]
        result.lengths += scanned.lengths
        np.maximum(result.highest, scanned.highest, out=result.highest)
        if len(held := np.flatnonzero(scanned.lengths)):
            samples = range(len(used))[job.samples.span(slab.file)][slab.samples]
            span = slice(samples.start, samples.stop)
            result.tiles.append(PlacedTile(scanned.tile, span, range(held[0], held[-1] + 1)))
    keys, samples_with = _added_up(abundant)
    return result, depth, (*np.divmod(keys, len(used) * 2)[::-1], samples_with)


def _added_up(parts: list[np.ndarray]) -> np.ndarray:
    """Each part has a row of keys and a row of numbers. In the result, no key repeats."""
    keys, numbers = np.hstack(parts)
    keys, same = np.unique(keys, return_inverse=True)
    return np.stack([keys, np.bincount(same, numbers).astype(np.int64)])


@dataclass
class _Scan:
    slab: Slab
    used: np.ndarray
    slots: np.ndarray
    genes: int
    # The depths and the share of a `Watch`.
    limits: tuple[np.ndarray, float] | None
    options: ScoreOptions
    store: Store


class _Scanned(NamedTuple):
    tile: Tile
    lengths: np.ndarray
    highest: np.ndarray
    depth: np.ndarray | None
    # The samples and genes of the values that are watched for.
    abundant: tuple[np.ndarray, ...]


def _scan(task: _Scan) -> tuple[Survey, _Scanned | None]:
    slab = task.slab
    content = slab.read()
    found = survey(slab, content, task.used, task.slots >= 0, task.options)
    if found.fault:
        return found, None
    totals = records.count_totals(content)
    counts = totals is not None
    summing = slab.by_sample and not task.options.size_column
    if summing and not counts:
        totals = np.zeros(len(task.used))
        add_totals(*content, True, totals)
    abundant: tuple[np.ndarray, ...] = ()
    if task.limits:
        depth, share = task.limits
        limit = np.where(
            task.used, share * (totals if summing and totals is not None else depth), np.inf
        )
        abundant = slab.locate(content, records.above(content, slab.by_sample, limit))
    offsets, packed = records.by_gene(
        content,
        slab.by_sample,
        task.used,
        task.slots,
        task.genes,
        counts=counts,
        positive=found.lowest > 0,
    )
    lengths = np.diff(offsets)
    highest = records.highest_values(offsets, packed) if counts else np.where(lengths, np.inf, 0)
    tile = task.store.put(offsets, packed)
    return found, _Scanned(tile, lengths, highest, totals if summing else None, abundant)
