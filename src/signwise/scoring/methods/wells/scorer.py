"""Scores and effect sizes of wells, a strip of genes at a time."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from signwise.progress import progress
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.effects.sizes import fold_changes, no_gains, paired
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.engine.plan import Needs
from signwise.scoring.genes import GeneChoice
from signwise.scoring.methods.scorer import ROW_BYTES, Scorer
from signwise.scoring.methods.wells.size_factors import median_ratio_sizes
from signwise.scoring.methods.wells.summaries import mean_by_row, median_of, members_by_label
from signwise.scoring.methods.wells.values import WELL_BYTES, Wells, WellValues, read_wells
from signwise.scoring.options import ScoreOptions

# z and the effect size.
_SCORE_BYTES = 8
# What a method learns from one strip of genes, and needs again once it has seen them all.
Notes = TypeVar("Notes")


class WellScorer(Scorer, Generic[Notes]):
    """Reads and scales the wells, averages repeated ones, and measures the effect sizes.

    A method for wells is a subclass with `compare`.
    """

    @abstractmethod
    def compare(self, values: np.ndarray, wells: Wells) -> tuple[np.ndarray, Notes]:
        """Each well's score, and any notes for `finish`. No replicate may enter another's scores.

        Args:
            values: Wells x a strip of genes, NaN where not measured. They may be overwritten.
            wells: Each well's place in the design.
        """

    def finish(self, z: np.ndarray, notes: list[Notes], wells: Wells) -> np.ndarray:
        """The final scores, from those of all the rows x genes and the notes of each strip."""
        return z

    def needs(self, grouping: Grouping, genes: int) -> Needs:
        design = grouping.design
        wells = len(design.size) if grouping.options.pseudobulk else int(design.size.sum())
        results = len(design.rows) * (genes * _SCORE_BYTES + ROW_BYTES)
        return Needs(results=results, gene=WELL_BYTES * wells, working=0)

    def score(self, job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[Scored, Grouping]:
        values, wells, settled = _read(job, grouping, genes)
        rows, spans = len(settled.design.rows), wells.spans(job, values.genes)
        strips = (_Strip(*span, values, wells, rows, job.options) for span in spans)
        result, notes = Scored.empty(rows, values.genes, [job.options.effect_layer]), []
        with progress("Scoring", total=len(spans)) as advance:
            for span, (scored, own) in zip(spans, job.map(self._score_strip, strips), strict=True):
                result.place(scored, span[0])
                notes.append(own)
                advance(1)
        return replace(result, z=self.finish(result.z, notes, wells)), settled

    def _score_strip(self, task: "_Strip") -> tuple[Scored, Notes]:
        wells, options = task.wells, task.options
        values = task.values.read(task.start, task.stop)
        values /= wells.size[:, None]
        effect, gains = _effects(task, values)
        if options.log_cpm:
            values = np.log2(1 + 1e6 * values)
        values, notes = self.compare(values, wells)
        z = mean_by_row(values, wells.row, task.rows).astype(np.float32)
        return Scored(z, {options.effect_layer: effect}, gains), notes


@dataclass
class _Strip:
    start: int
    stop: int
    values: WellValues
    wells: Wells
    rows: int
    options: ScoreOptions


def _read(job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[WellValues, Wells, Grouping]:
    if job.options.library_size != "median-ratio":
        values, settled = read_wells(job, grouping, genes.scored)
        return values, Wells.of(settled), settled
    # Like a sum, a size factor is over all the genes, whichever are scored.
    values, settled = read_wells(job, grouping, genes.all)
    wells = Wells.of(settled)
    wells = replace(wells, size=median_ratio_sizes(job, wells, values))
    if len(genes.scored.names) < len(genes.all.names):
        values, settled = read_wells(job, settled, genes.scored)
    return values, wells, settled


def _effects(task: _Strip, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row against the median of its reference wells, and the gains that `sizes` describes."""
    wells, gains = task.wells, no_gains(task.rows)
    if task.options.precomputed:  # They are differences already.
        return mean_by_row(values, wells.row, task.rows).astype(np.float32), gains
    stratum = np.unique(wells.stratum, return_inverse=True)[1]
    centre = np.full((stratum.max() + 1, values.shape[1]), np.nan)
    centre_size = np.zeros(len(centre))
    for i, own in enumerate(members_by_label(stratum)):
        if len(reference := own[wells.is_reference[own]]):
            centre[i], centre_size[i] = median_of(values[reference]), wells.size[reference].mean()
    if not task.options.counts:
        return mean_by_row(values - centre[stratum], wells.row, task.rows).astype(np.float32), gains
    treated = np.argsort(wells.row, kind="stable")[(wells.row < 0).sum() :]
    effect = np.empty((values.shape[1], task.rows), np.float32)
    size, control = np.concatenate([wells.size, centre_size]), len(values) + stratum[treated]
    pairs = paired(size, treated.astype(np.int32), control.astype(np.int32))
    fold_changes(
        np.ascontiguousarray(np.vstack([values, centre]).T),
        pairs,
        np.searchsorted(wells.row[treated], np.arange(task.rows + 1)),
        effect,
        gains,
    )
    return effect.T, gains
