"""Scores and effect sizes of wells, a block of genes at a time."""

from dataclasses import dataclass

import numpy as np

from signwise.progress import progress
from signwise.scoring.design.groups import Design
from signwise.scoring.effects.sizes import fold_changes, no_gains
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.methods.difference import Spread, differences, noise_scale
from signwise.scoring.methods.plates import mean_by_row, median_of, members_by_label, robust_z
from signwise.scoring.methods.well_values import WELL_BYTES, Wells, WellValues
from signwise.scoring.options import ScoreOptions


def gene_bytes(design: Design, options: ScoreOptions) -> int:
    """The most that scoring one gene can take."""
    return WELL_BYTES * (len(design.size) if options.pseudobulk else int(design.size.sum()))


def score_wells(job: Job, wells: Wells, values: WellValues, rows: int) -> Scored:
    spans = wells.spans(job, values.genes)
    blocks = (_Block(*span, values, wells, rows, job.options) for span in spans)
    result = Scored.empty(rows, values.genes, [job.options.effect_layer])
    spreads = []
    with progress("Scoring", total=len(spans)) as advance:
        for (start, _), (block, spread) in zip(spans, job.map(_score, blocks), strict=True):
            result.place(block, start)
            spreads.append(spread)
            advance(1)
    if job.options.method == "difference":
        _divide_by_noise(result.z, spreads, wells)
    return result


def _divide_by_noise(z: np.ndarray, spreads: list[dict[int, Spread]], wells: Wells) -> None:
    """`spreads` holds, for each block of genes, the spread in each replicate and context."""
    pool_of_row = np.empty(len(z), np.int64)
    pool_of_row[wells.row[wells.row >= 0]] = wells.pool[wells.row >= 0]
    for rows in members_by_label(pool_of_row):
        pool = int(pool_of_row[rows[0]])
        parts = zip(*(vars(block[pool]).values() for block in spreads), strict=True)
        scale = noise_scale(Spread(*map(np.concatenate, parts)))
        for row in rows:  # One at a time, since all at once would be copied.
            z[row] /= scale


@dataclass
class _Block:
    start: int
    stop: int
    values: WellValues
    wells: Wells
    rows: int
    options: ScoreOptions


def _score(task: _Block) -> tuple[Scored, dict[int, Spread]]:
    wells, options = task.wells, task.options
    values = task.values.read(task.start, task.stop)
    values /= wells.size[:, None]
    is_reference = (wells.row < 0) | (options.reference == "plate")
    effect, gains = _effects(task, values, is_reference)
    if options.log_cpm:
        values = np.log2(1 + 1e6 * values)
    spreads = {}
    if options.method == "robust":
        for own in members_by_label(wells.stratum):
            values[own] = robust_z(values[own], is_reference[own])
    elif options.method == "difference":
        for own in members_by_label(wells.pool):
            values[own], spreads[int(wells.pool[own[0]])] = differences(
                values[own], is_reference[own], wells.stratum[own]
            )
    z = mean_by_row(values, wells.row, task.rows).astype(np.float32)
    return Scored(z, {options.effect_layer: effect}, gains), spreads


def _effects(
    task: _Block, values: np.ndarray, is_reference: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row against the median of its reference wells, and the gains that `sizes` describes."""
    wells, gains = task.wells, no_gains(task.rows)
    if task.options.method == "precomputed":  # They are differences already.
        return mean_by_row(values, wells.row, task.rows).astype(np.float32), gains
    stratum = np.unique(wells.stratum, return_inverse=True)[1]
    centre = np.full((stratum.max() + 1, values.shape[1]), np.nan)
    centre_size = np.zeros(len(centre))
    for i, own in enumerate(members_by_label(stratum)):
        if len(reference := own[is_reference[own]]):
            centre[i], centre_size[i] = median_of(values[reference]), wells.size[reference].mean()
    if not task.options.counts:
        return mean_by_row(values - centre[stratum], wells.row, task.rows).astype(np.float32), gains
    treated = np.argsort(wells.row, kind="stable")[(wells.row < 0).sum() :]
    effect = np.empty((values.shape[1], task.rows), np.float32)
    fold_changes(
        np.ascontiguousarray(np.vstack([values, centre]).T),
        np.concatenate([wells.size, centre_size]),
        treated.astype(np.int32),
        (len(values) + stratum[treated]).astype(np.int32),
        np.searchsorted(wells.row[treated], np.arange(task.rows + 1)),
        effect,
        gains,
    )
    return effect.T, gains
