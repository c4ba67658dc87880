"""Scores, effect sizes and levels of wells, a strip of genes at a time."""

from abc import abstractmethod
from typing import Generic, TypeVar

import numpy as np

from signwise.io.stored.scores import LEVEL, VARIANCE
from signwise.runtime.progress import progress
from signwise.runtime.summaries import mean_by_row
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.effects.levels import SPREAD, level_bytes
from signwise.scoring.genes import GeneChoice
from signwise.scoring.methods.scorer import ROW_BYTES, Scorer
from signwise.scoring.methods.wells.comparing import (
    against_reference,
    count_effects,
    reference_spread,
    scatter,
    with_sham_values,
)
from signwise.scoring.methods.wells.plates import PLATE_BYTES
from signwise.scoring.methods.wells.preparing import Prepared, prepare
from signwise.scoring.methods.wells.skew import less_lean, symmetrise_tails
from signwise.scoring.methods.wells.values import WELL_BYTES, Wells
from signwise.scoring.reading.job import Job, Needs, Scored

# z, the effect size and the support.
_SCORE_BYTES = 12
_CONTROL_SCORES = "scores"
# What a method learns from one strip of genes, and needs again once it has seen them all.
Notes = TypeVar("Notes")


class WellScorer(Scorer, Generic[Notes]):
    """Reads and adjusts the wells, averages repeated ones, and measures effect sizes and levels.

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

    def well_variance(self, plain: np.ndarray, notes: list[Notes], wells: Wells) -> np.ndarray:
        """Pools x genes: the variance of one well. `plain` is that among a group's wells."""
        return plain

    def needs(self, grouping: Grouping, genes: int) -> Needs:
        design = grouping.with_shams().design
        wells = len(design.size) if grouping.options.pseudobulk else int(design.size.sum())
        results = len(design.rows) * (genes * _SCORE_BYTES + ROW_BYTES) + level_bytes(design, genes)
        # The controls' own scores are kept for `symmetrise_tails`.
        controls = (
            design.strata if grouping.options.pseudobulk else design.size[: design.strata].sum()
        )
        results += 8 * genes * int(controls)
        plate = np.bincount(grouping.places.plate + 1)[1:].max() if grouping.places else 0
        return Needs(results, max(WELL_BYTES * wells, PLATE_BYTES * int(plate) * genes), working=0)

    def score(self, job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[Scored, Grouping]:
        prepared, settled = prepare(job, grouping, genes)
        settled, width = settled.with_shams(), prepared.values.genes
        wells, well = prepared.wells.with_shams(settled)
        spans, result, notes = wells.spans(job, width), None, []
        with progress("Scoring", total=len(spans)) as advance:
            strips = job.map(self._score_strip, ((prepared, wells, well, *span) for span in spans))
            for span, (scored, own) in zip(spans, strips, strict=True):
                result = result or scored.widened(width)
                result.place(scored, span[0])
                notes.append(own)
                advance(1)
        assert result, "There is at least one gene."
        result.z = self.finish(result.z, notes, wells)
        if controls := result.controls:
            symmetrise_tails(result.z, controls.pop(_CONTROL_SCORES), controls[LEVEL], wells)
            _spread_variance(result, self.well_variance(controls[VARIANCE], notes, wells), wells)
        result.plate_map, result.slopes_learnt_in = prepared.plate_map, prepared.slopes_learnt_in
        return result, settled

    def _score_strip(
        self, task: tuple[Prepared, Wells, np.ndarray, int, int]
    ) -> tuple[Scored, Notes]:
        """The task holds the result of `Wells.with_shams`. The shams have no say in the noise."""
        prepared, wells, well, start, stop = task
        real, options = prepared.wells, prepared.options

        def by_row(values: np.ndarray) -> np.ndarray:
            return mean_by_row(values, wells.row, wells.rows).astype(np.float32)

        def with_shams(values: np.ndarray) -> np.ndarray:
            return with_sham_values(values, wells, well)

        as_read = prepared.values.read(start, stop)
        values = prepared.scaled(as_read)
        if options.precomputed:  # They are differences already.
            layers = {options.effect_layer: by_row(values[well])}
            scores, notes = self.compare(values, real)
            return Scored(by_row(scores[well]), layers), notes
        if (nuisance := prepared.nuisance(values, start)) is not None:
            values = values - nuisance
        shifted, centre = against_reference(with_shams(values), wells)
        layers = {LEVEL: by_row(shifted)}
        del shifted
        layers[options.effect_layer] = layers[LEVEL]
        if np.isnan(centre).any():
            # A gene that the controls lack has no score, and its level shows that it switched on.
            is_alone = np.isnan(by_row(centre[wells.stratum]))
            layers[LEVEL] = np.where(is_alone, by_row(with_shams(values)), layers[LEVEL])
        if options.counts:
            shares = np.maximum(values, 0) if nuisance is not None else values
            if options.log_cpm:
                shares = as_read / real.size[:, None] / (1 if nuisance is None else 2**nuisance)
            effects = count_effects(np.maximum(with_shams(shares), 0), as_read[well], wells)
            layers[options.effect_layer], layers["support"] = effects
        # Until `score` has seen all the genes, the variance is that of one well of each pool.
        controls = {LEVEL: centre, VARIANCE: scatter(values, real)[0]}
        controls[SPREAD] = reference_spread(values, real)
        scores, notes = self.compare(values, real)
        controls[_CONTROL_SCORES] = scores[real.row < 0]
        return Scored(by_row(less_lean(with_shams(scores), wells)), layers, controls), notes


def _spread_variance(result: Scored, of_one_well: np.ndarray, wells: Wells) -> None:
    """Give each row, and each stratum's reference, the variance of its level."""
    treated = wells.row >= 0
    for owner, pool, members, label in (
        (result.layers, wells.pool_of(wells.row), treated, wells.row),
        (result.controls, wells.pool_of(wells.stratum), wells.is_reference, wells.stratum),
    ):
        owner[VARIANCE] = of_one_well[pool]
        owner[VARIANCE] /= np.maximum(np.bincount(label[members], minlength=len(pool)), 1)[:, None]
