"""Reads the wells, as many genes at a time as the budget allows, and scores them."""

from dataclasses import dataclass

import numpy as np

from signwise.progress import progress
from signwise.scoring.design import Design
from signwise.scoring.genes import Genes
from signwise.scoring.job import Job, as_sparse
from signwise.scoring.options import ScoreOptions
from signwise.scoring.plan import SLAB_BYTES
from signwise.scoring.plates import mean_by_row, robust_z
from signwise.scoring.slabs import Slab
from signwise.scoring.values import Survey, survey

# A value in a block of wells x genes, with the copies that a median and a mean make of it.
_WELL_BYTES = 56


def gene_bytes(design: Design) -> int:
    """What scoring one gene takes, beside a slab being read."""
    return _WELL_BYTES * int(design.size.sum())


def score_wells(job: Job, design: Design, genes: Genes) -> np.ndarray:
    """z, rows x genes."""
    plan, used = job.plan, design.group >= 0
    spare = plan.room // plan.threads + plan.task_bytes - plan.slab_values * SLAB_BYTES
    width = min(max(1, spare // gene_bytes(design)), -(-len(genes.names) // plan.threads))
    well = np.where(used, np.cumsum(used) - 1, -1)
    starts = range(0, len(genes.names), width)

    def task(start: int) -> _Block:
        own = genes.keep(np.arange(len(genes.names)) // width == start // width)
        parts = [(s, job.of(s, well), own.slots[s.file]) for s in job.slabs_with(used, own)]
        return _Block(parts, len(own.names), job.depth[used], design, job.options)

    z = np.empty((len(design.rows), len(genes.names)), np.float32)
    with progress("Scoring", total=len(starts)) as advance:
        for start, (block, surveys) in zip(starts, job.map(_score, map(task, starts)), strict=True):
            for slab, found in surveys:
                job.note(slab, found)
            z[:, start : start + width] = block
            advance(1)
    return z


@dataclass
class _Block:
    # Each slab, with its samples' positions among the wells and its file's genes' in the block.
    parts: list[tuple[Slab, np.ndarray, np.ndarray]]
    genes: int
    depth: np.ndarray
    design: Design
    options: ScoreOptions


def _score(task: _Block) -> tuple[np.ndarray, list[tuple[Slab, Survey]]]:
    design, options = task.design, task.options
    values, surveys = np.full((len(task.depth), task.genes), np.nan), []
    for slab, well, file_slots in task.parts:
        block, slots = slab.read(), file_slots[slab.genes]
        surveys.append((slab, survey(slab, block, well >= 0, slots >= 0, options)))
        if surveys[-1][1].fault:
            return values[:0], surveys
        chosen = as_sparse(slab, block, len(well), len(file_slots))[well >= 0][:, slots >= 0]
        values[np.ix_(well[well >= 0], slots[slots >= 0])] = chosen.toarray()
    if options.library_size != "none":
        values /= task.depth[:, None]
    if options.log_cpm:
        values = np.log2(1 + 1e6 * values)
    group = design.group[design.group >= 0]
    if options.method == "robust":
        stratum = design.stratum[group]
        is_reference = (group < design.strata) | (options.reference == "plate")
        order = np.argsort(stratum, kind="stable")
        for wells in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
            values[wells] = robust_z(values[wells], is_reference[wells])
    return mean_by_row(values, design.row[group], len(design.rows)).astype(np.float32), surveys
