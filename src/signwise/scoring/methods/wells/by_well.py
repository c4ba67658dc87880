"""The values of all the genes, a few wells at a time: strips are stored, and read back by well."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from signwise.runtime.blocks.tiles import Store, Tile
from signwise.scoring.reading.job import Job

# From a strip's first and last gene: its wells x genes, and anything else that it learnt.
Read = Callable[[int, int], tuple[np.ndarray, Any]]


@dataclass
class WellBlock:
    """Some wells, by their positions in the order of storing."""

    tiles: list[Tile]
    start: int
    stop: int

    def read(self) -> np.ndarray:
        """Wells x all the genes."""
        pieces = [tile.piece(self.start, self.stop)[1] for tile in self.tiles]
        return np.hstack([piece.reshape(self.stop - self.start, -1) for piece in pieces])


def store_by_well(
    job: Job, spans: list[tuple[int, int]], read: Read, order: np.ndarray
) -> tuple[list[Tile], list[Any]]:
    """The tiles for `WellBlock`, and what each strip learnt.

    Args:
        job: The run.
        spans: The strips of genes.
        read: It must be a method or a function, so that it can be sent to a worker.
        order: The wells, in the order in which they will be read back.
    """
    tiles, learnt = zip(*job.map(_store, ((read, s, order, job.store) for s in spans)), strict=True)
    return list(tiles), list(learnt)


def _store(task: tuple[Read, tuple[int, int], np.ndarray, Store]) -> tuple[Tile, Any]:
    read, span, order, store = task
    values, learnt = read(*span)
    return store.put(np.arange(len(order) + 1) * values.shape[1], values[order].reshape(-1)), learnt
