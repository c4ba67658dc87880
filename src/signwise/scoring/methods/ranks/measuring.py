"""What follows from the groups' sums: effect sizes, levels, and the depth's part in the ranks."""

from dataclasses import dataclass

import numpy as np

from signwise.io.stored.scores import LEVEL, VARIANCE
from signwise.runtime.compiled import compiled
from signwise.scoring.adjustments.depth_bias import DepthBias, expected_excess
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.design.panels import stratum_panels
from signwise.scoring.effects.sizes import PRIOR_COUNT, effects_on_gene, paired
from signwise.scoring.genes import Genes
from signwise.scoring.reading.job import Job, Scored
from signwise.scoring.reading.transposing import Strip

Array = np.ndarray
# Values with less than this share of Poisson's variance are no counts, and have no depth.
_LEAST_NOISE = 0.25
_LOG2_SQUARED = float(np.log(2) ** 2)


@dataclass
class Tallied:
    """What ranking a strip leaves. The first three are genes x rows.

    Attributes:
        shift: The pooled rank statistic, less its mean. NaN where nothing was tested.
        deviation: Its standard deviation.
        support: The treated cells that detect the gene, or are expected to.
        sums: Genes x groups x 2: the sum of the values, and of their squares over the cells' sizes.
    """

    shift: Array
    deviation: Array
    support: Array
    sums: Array

    @classmethod
    def empty(cls, genes: int, rows: int, groups: int) -> "Tallied":
        shift, deviation = np.empty((2, genes, rows))
        return cls(
            shift, deviation, np.empty((genes, rows), np.float32), np.zeros((genes, groups, 2))
        )


@dataclass
class GroupLayout:
    """The groups of a rank test. The first `len(panel)` are the controls of the strata."""

    stratum: Array
    row: Array
    cells: Array
    library: Array
    row_starts: Array
    # Where each stratum of the scores starts among these strata, which covariates may have split.
    stratum_starts: Array
    panel: Array
    measured: Array
    bias: DepthBias | None
    counts: bool
    # Whether a group's controls include its own cells, as with --multiple each.
    among_controls: bool
    effect_layer: str

    @classmethod
    def of(
        cls, job: Job, grouping: Grouping, design: Design, whole: Array, genes: Genes
    ) -> "GroupLayout":
        """`design` and `whole` are from `matched_design`."""
        options, member = job.options, design.group >= 0
        group, size = design.group[member], grouping.roles.by_entry(grouping.library_sizes)[member]
        panel, measured = stratum_panels(grouping.design, job.samples.files(), genes.present())
        return cls(
            design.stratum,
            design.row,
            design.size.astype(np.float64),
            np.bincount(group, size, len(design.size)),
            design.strata + design.row_starts(),
            np.searchsorted(whole, np.arange(grouping.design.strata + 1)),
            panel[whole],
            measured,
            DepthBias.of(group, size, design.stratum, among=options.each)
            if options.corrects_depth
            else None,
            options.counts,
            options.each,
            options.effect_layer,
        )

    def measured_in(self, strip: Strip) -> Array:
        """Panels x the strip's genes."""
        return np.ascontiguousarray(self.measured[:, strip.start : strip.stop])

    def scored(self, strip: Strip, found: Tallied) -> Scored:
        genes, groups, rows = len(strip.lengths), len(self.stratum), len(self.row_starts) - 1
        by_group = self.stratum, self.cells, self.library
        if self.bias and len(self.bias.groups):
            bias = self.bias.groups, self.row[self.bias.groups], self.bias.median, self.bias.excess
            _less_depth_bias(found.sums, by_group, bias, self.among_controls, found.shift)
        z = np.divide(found.shift, found.deviation, out=found.shift, where=found.deviation > 0)
        # The library sizes of the groups, and then of the controls of each.
        size = np.append(
            self.library, self.library[self.stratum] - self.among_controls * self.library
        )
        treated = np.arange(groups, dtype=np.int32)
        strata, starts = (
            len(self.stratum_starts) - 1,
            np.append(self.stratum_starts, self.row_starts[1:]),
        )
        effect, variance, controls = (
            np.empty((genes, n), np.float32) for n in (rows, strata + rows, strata)
        )
        _measure(
            found.sums,
            (self.stratum, self.cells, size),
            (self.row_starts, starts, self.panel, self.measured_in(strip)),
            paired(size, treated, treated + np.int32(groups)),
            (self.counts, self.among_controls),
            (effect, variance, controls, np.empty(2 * groups)),
        )
        layers = {
            "support": found.support.T,
            self.effect_layer: effect.T,
            VARIANCE: variance.T[strata:],
        }
        return Scored(
            z.astype(np.float32).T, layers, {LEVEL: controls.T, VARIANCE: variance.T[:strata]}
        )


@compiled
def _less_depth_bias(
    sums: Array, by_group: tuple[Array, ...], bias: tuple[Array, ...], among: bool, shift: Array
) -> None:
    stratum, cells, library = by_group
    groups, row, median, excess = bias
    for gene in range(len(sums)):
        for i, group in enumerate(groups):
            # The rate and dispersion that the two sides share if nothing happened.
            control, own = stratum[group], 0.0 if among else 1.0
            total = cells[control] + own * cells[group]
            size = library[control] + own * library[group]
            rate = (sums[gene, control, 0] + own * sums[gene, group, 0]) / size
            squares = sums[gene, control, 1] + own * sums[gene, group, 1]
            if rate > 0 and squares - rate * rate * size > _LEAST_NOISE * (total - 1) * rate:
                dispersion = (squares - total * rate) / (rate * rate * size) - 1
                beyond = expected_excess(excess[i], rate * median[i], dispersion)
                shift[gene, row[i]] -= beyond * cells[group] * cells[control] / (total + 1)


@compiled
def _level_variance(total: float, size: float, squares: float, dof: float, counts: bool) -> float:
    """From summed values and sizes, and the squared deviations over the sizes, with their `dof`."""
    if not size > 0:
        return np.nan
    if not counts:
        return max(squares, 0.0) / (dof * size)
    # That of the logarithm. Counts vary at least as Poisson's do.
    poisson = dof * total
    ratio, poisson = (squares * size, poisson) if squares * size > poisson > 0 else (1.0, 1.0)
    return ratio / (poisson * (total + PRIOR_COUNT) * _LOG2_SQUARED)


@compiled
def _measure(
    sums: Array,
    by_group: tuple[Array, ...],
    by_row: tuple[Array, ...],
    pairs: tuple[Array, ...],
    kind: tuple[bool, bool],
    out: tuple[Array, Array, Array, Array],
) -> None:
    stratum, cells, size = by_group
    row_starts, starts, panel, measured = by_row
    (counts, among), (effect, variance, controls, level) = kind, out
    groups = len(stratum)
    for gene in range(len(sums)):
        own = sums[gene]
        for group in range(groups):
            control = np.uint32(stratum[group])
            level[group] = own[group, 0] / size[group] if measured[panel[control], gene] else np.nan
            level[groups + group] = (
                (own[control, 0] - own[group, 0]) / size[groups + group]
                if among
                else level[control]
            )
        effects_on_gene(level, pairs, row_starts, counts, gene, effect)
        # The strata of the scores come first among the groups, and then the rows.
        for unit in range(len(starts) - 1):
            total = summed = squares = dof = 0.0
            for member in range(np.uint64(starts[unit]), np.uint64(starts[unit + 1])):
                if level[member] == level[member]:
                    total += own[member, 0]
                    summed += size[member]
                    squares += own[member, 1] - own[member, 0] * level[member]
                    dof += cells[member] - 1
            variance[gene, unit] = _level_variance(total, summed, squares, dof, counts)
            if unit < controls.shape[1]:
                mean = np.log2(1e6 * (total + PRIOR_COUNT) / summed) if counts else total / summed
                controls[gene, unit] = mean if summed > 0 else np.nan
