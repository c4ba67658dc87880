"""`--library-size median-ratio`: DESeq2's size factors, inside each replicate and context.

A well's factor is the median, over the genes that every well detects, of its count over the gene's
geometric mean. Strips of genes give the ratios, which are stored and read back by well.
"""

import logging
from dataclasses import dataclass

import numpy as np

from signwise.errors import counted
from signwise.scoring.engine.job import Job
from signwise.scoring.engine.tiles import Store, Tile
from signwise.scoring.methods.wells.summaries import members_by_label
from signwise.scoring.methods.wells.values import Wells, WellValues

logger = logging.getLogger(__name__)

# A ratio as read, joined, and sorted.
_RATIO_BYTES = 32
_FEW_GENES = 50


def median_ratio_sizes(job: Job, wells: Wells, values: WellValues) -> np.ndarray:
    """Each well's size factor, scaled to the typical library size of its replicate and context.

    Args:
        job: The run.
        wells: Their summed counts stand in where no gene is detected throughout.
        values: The counts of all the genes, scored or not.
    """
    spans = wells.spans(job, values.genes)
    tiles = list(
        job.map(_log_ratios, (_Genes(*span, values, wells.pool, job.store) for span in spans))
    )
    step = max(1, job.plan.task_bytes // (_RATIO_BYTES * values.genes))
    count = len(wells.size)
    tasks = ((tiles, start, min(start + step, count)) for start in range(0, count, step))
    logs, usable = map(np.concatenate, zip(*job.map(_medians, tasks), strict=True))
    size = wells.size.copy()
    for own in members_by_label(wells.pool):
        if usable[own[0]]:
            size[own] = np.exp(logs[own] + np.log(wells.size[own]).mean())
    if (fewest := int(usable.min())) < min(_FEW_GENES, values.genes / 2):
        outcome = "its size factors are noisy" if fewest else "it is scaled by summed counts"
        logger.warning(
            f"{job.samples.name}: one replicate has {counted(fewest, 'gene')} that all its "
            f"samples detect, so {outcome}. Leave out the shallow samples with "
            f"{'--min-cells' if job.options.pseudobulk else '--min-depth'}, or use "
            "--library-size sum."
        )
    return size


@dataclass
class _Genes:
    start: int
    stop: int
    values: WellValues
    pool: np.ndarray
    store: Store


def _log_ratios(task: _Genes) -> Tile:
    """Wells x genes, NaN for a gene that some well of the pool lacks."""
    counts = task.values.read(task.start, task.stop)
    logs = np.log(np.where(counts > 0, counts, np.nan))
    for own in members_by_label(task.pool):
        # Summed well by well, so that the width of the strip cannot change a bit.
        logs[own] -= np.cumsum(logs[own], axis=0)[-1] / len(own)
    return task.store.put(np.arange(len(logs) + 1) * logs.shape[1], logs.reshape(-1))


def _medians(task: tuple[list[Tile], int, int]) -> tuple[np.ndarray, np.ndarray]:
    tiles, start, stop = task
    logs = np.hstack([tile.piece(start, stop)[1].reshape(stop - start, -1) for tile in tiles])
    logs.sort(axis=1)
    usable, wells = (~np.isnan(logs)).sum(axis=1), np.arange(len(logs))
    return (logs[wells, np.maximum(usable - 1, 0) // 2] + logs[wells, usable // 2]) / 2, usable
