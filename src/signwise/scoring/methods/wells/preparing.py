"""Wells as they are compared: sized, on the log scale if asked, and less place and covariates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from signwise.runtime.messages import InputError, counted, flag, inform, listing
from signwise.runtime.summaries import mean_by_row, mean_of, median_of, members_by_label
from signwise.scoring.adjustments.log_counts import log_counts
from signwise.scoring.adjustments.slopes import Regression
from signwise.scoring.design.covariates import refuse_confounded
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.genes import GeneChoice
from signwise.scoring.methods.wells.plates import plate_trends
from signwise.scoring.methods.wells.size_factors import median_sizes
from signwise.scoring.methods.wells.values import (
    DenseValues,
    Wells,
    WellValues,
    logarithms,
    read_wells,
)
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading.job import Job

# For each slope: the wells with which a replicate fits its own, and the fewest in the whole screen.
_ENOUGH_WELLS, _FEWEST_WELLS = 5, 2
# No stratum counts as having less than this share of the usual noise.
_QUIETEST = 0.25


@dataclass
class Prepared:
    values: WellValues
    wells: Wells
    options: ScoreOptions
    shift: np.ndarray | None = None
    trend: DenseValues | None = None
    regressions: list[Regression] = field(default_factory=list)
    # For the scores file.
    plate_map: pd.DataFrame | None = None
    slopes_learnt_in: str | None = None

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """A strip of values as read, on the scale on which they are compared."""
        wells = self.wells
        if self.options.log_cpm and self.options.corrects_depth:
            return log_counts(
                values, wells.size, wells.stratum, wells.is_reference, wells.common_size
            )
        values = values / wells.size[:, None]
        if self.options.log_cpm:
            return np.log2(1 + 1e6 * values)
        values = logarithms(values) if self.options.log else values
        return values if self.shift is None else values - self.shift[:, None]

    def nuisance(self, scaled: np.ndarray, start: int) -> np.ndarray | None:
        """What the place and the covariates add to a strip, whose first gene is `start`."""
        if not (self.trend or self.regressions):
            return None
        stop = start + scaled.shape[1]
        found = self.trend.read(start, stop) if self.trend else np.zeros_like(scaled)
        for own in self.regressions:
            found[own.wells] += own.explained(scaled[own.wells] - found[own.wells])
        return found

    def well_noise(self, span: tuple[int, int]) -> np.ndarray:
        """Strata x a strip of genes: how far the wells lie apart, whichever of them was treated.

        It is relative to the gene's mean over the strata.
        """
        scaled, stratum, strata = (
            self.scaled(self.values.read(*span)),
            self.wells.stratum,
            self.wells.strata,
        )
        apart = np.abs(scaled - mean_by_row(scaled, stratum, strata)[stratum])
        with np.errstate(invalid="ignore"):
            return np.asarray(mean_by_row(apart, stratum, strata) / mean_of(apart), np.float32)

    def read_scaled(self, start: int, stop: int) -> tuple[np.ndarray, None]:
        """For `store_by_well`. Each gene is centred first, since single precision is kept."""
        scaled = self.scaled(self.values.read(start, stop))
        for own in members_by_label(self.wells.stratum):
            scaled[own] -= np.fmin.reduce(scaled[own], axis=0)
        return scaled.astype(np.float32), None


def prepare(job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[Prepared, Grouping]:
    """Read the wells, and learn what is to be taken out of them."""
    options = job.options
    by_median = options.centre or options.library_size in ("stable", "median-ratio")
    # Like a sum, a size factor is over all the genes, whichever are scored.
    first = (genes.for_size or genes.all) if by_median else genes.scored
    values, grouping = read_wells(job, grouping, first)
    wells, shift = Wells.of(grouping), None
    if options.centre:
        shift = median_sizes(job, wells, values)
    elif by_median:
        wells = replace(wells, size=median_sizes(job, wells, values))
    if first.names != genes.scored.names:
        values, grouping = read_wells(job, grouping, genes.scored)
    prepared = Prepared(values, wells, options, shift)
    if grouping.covariates:
        _add_regressions(job, grouping, prepared)
    if grouping.places:
        prepared.trend, prepared.plate_map = plate_trends(
            job, grouping, wells, prepared.read_scaled, values.genes
        )
    return prepared, grouping


def _add_regressions(job: Job, grouping: Grouping, prepared: Prepared) -> None:
    """One for each of the narrowest sets of wells that are large enough."""
    wells, replicate = prepared.wells, grouping.roles.replicate.codes[prepared.wells.example]
    columns = {own.name: own.columns(wells.of_sample(grouping)) for own in grouping.covariates}
    condition, everyone = grouping.conditions()[wells.example], np.arange(len(replicate))
    refuse_confounded(grouping.name, columns, wells.stratum, condition)
    design = np.hstack(list(columns.values())), wells.stratum, condition
    prepared.slopes_learnt_in, even = "each replicate", np.ones(len(everyone))
    for label in (wells.pool, replicate):
        prepared.regressions = [
            Regression.of(own, *design, even) for own in members_by_label(label)
        ]
        if min(own.wells_per_slope for own in prepared.regressions) >= _ENOUGH_WELLS:
            return
    whole, replicates = Regression.of(everyone, *design, even), len(prepared.regressions)
    if whole.wells_per_slope < _FEWEST_WELLS:
        raise InputError(
            f"{grouping.name}: {counted(len(everyone), 'sample')} in "
            f"{counted(replicates, 'replicate')} are too few to fit the "
            f"{counted(whole.basis.shape[1], 'slope')} of {listing(columns)}. Drop a "
            f"{flag('covariate')}."
        )
    if replicates == 1:
        return
    inform(
        "A replicate has too few samples to fit the covariates, so their slopes are learnt from "
        "all the replicates together."
    )
    # A noisy replicate counts for little in the scores. Its noise must not reach the others'
    # through the slopes, where it would look like an effect that they all share.
    prepared.slopes_learnt_in = "all replicates"
    spans = wells.spans(job, prepared.values.genes)
    noise = median_of(np.hstack(list(job.map(prepared.well_noise, spans))).T)
    weight = 1 / np.fmax(noise, _QUIETEST)[wells.stratum]
    prepared.regressions = [Regression.of(everyone, *design, weight, is_shared=True)]
