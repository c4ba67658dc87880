"""The first pass over single cells: each slab is read once, and becomes a tile."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from signwise.scoring.engine import records
from signwise.scoring.engine.job import Job
from signwise.scoring.engine.slabs import Slab, add_totals
from signwise.scoring.engine.survey import Survey, survey
from signwise.scoring.engine.tiles import MemoryTile, Shared, Store, Tile
from signwise.scoring.genes import Genes
from signwise.scoring.options import ScoreOptions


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


def read_tiles(job: Job, used: np.ndarray, genes: Genes) -> tuple[Strip, np.ndarray]:
    """The strip of all genes for the `used` samples, and the depths that were summed on the way."""

    def task(slab: Slab) -> _Scan:
        slots = genes.slots[slab.file][slab.genes]
        return _Scan(slab, job.of(slab, used), slots, len(genes.names), job.options, job.store)

    result = Strip(0, [], np.zeros(len(genes.names), np.int64), np.zeros(len(genes.names)))
    depth = np.full(len(used), np.nan)
    for slab, (found, scanned) in job.run("Reading", _scan, job.slabs_with(used, genes), task):
        job.note(slab, found)
        assert scanned, "A slab is only given up for a fault, which `note` refuses."
        if scanned.depth is not None:
            job.of(slab, depth)[:] = scanned.depth
        result.lengths += scanned.lengths
        np.maximum(result.highest, scanned.highest, out=result.highest)
        if len(held := np.flatnonzero(scanned.lengths)):
            samples = range(len(used))[job.samples.span(slab.file)][slab.samples]
            span = slice(samples.start, samples.stop)
            result.tiles.append(PlacedTile(scanned.tile, span, range(held[0], held[-1] + 1)))
    return result, depth


@dataclass
class _Scan:
    slab: Slab
    used: np.ndarray
    slots: np.ndarray
    genes: int
    options: ScoreOptions
    store: Store


class _Scanned(NamedTuple):
    tile: Tile
    lengths: np.ndarray
    highest: np.ndarray
    depth: np.ndarray | None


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
    offsets, packed = records.by_gene(
        content, slab.by_sample, task.used, task.slots, task.genes, counts=counts
    )
    lengths = np.diff(offsets)
    highest = records.highest_values(offsets, packed) if counts else np.where(lengths, np.inf, 0)
    tile = task.store.put(offsets, packed)
    return found, _Scanned(tile, lengths, highest, totals if summing else None)
