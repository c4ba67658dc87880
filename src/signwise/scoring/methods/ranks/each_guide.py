"""`--multiple each`: the rank test of each guide's cells against all the other cells.

Every guide of a stratum is tested on the same cells, so one ranking of a gene serves them all. The
keys hold a cell's number in place of a group, and each non-zero value adds its rank to the groups
of its cell. The work grows with the guides in a cell, not with the guides in the screen.
"""

from dataclasses import dataclass

import numpy as np

from signwise.runtime.blocks.tiles import Shared
from signwise.runtime.compiled import compiled
from signwise.runtime.messages import InputError, flag
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.methods.ranks.keys import (
    FIRST_POSITIVE_KEY,
    GROUP_BITS,
    MOST_GROUPS,
    StripKeys,
    describe_cells,
)
from signwise.scoring.methods.ranks.measuring import GroupLayout, Tallied
from signwise.scoring.methods.ranks.tallies import stands_for_zero
from signwise.scoring.reading.job import Job, Scored
from signwise.scoring.reading.records import append_records
from signwise.scoring.reading.transposing import Strip

Array = np.ndarray
_SHIFT, _CELL_MASK = np.uint64(GROUP_BITS), np.uint64(MOST_GROUPS - 1)
# For each stratum and gene, counts of cells: non-zero, negative, ranked so far, in the current tie.
_DETECTED, _NEGATIVE, _RANKED, _TIED = range(4)


def cell_numbers(job: Job, design: Design) -> Array:
    """What the keys hold for each sample, or -1."""
    used = design.group[: len(job.samples)] >= 0
    if used.sum() > MOST_GROUPS:
        raise InputError(
            f"{job.samples.name} has {used.sum():,} cells, and {flag('multiple', 'each')} takes "
            f"{MOST_GROUPS:,} at once. Score each replicate with {flag('where')}, then merge."
        )
    return np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)


@dataclass
class Guides:
    """The design as `_score_genes` takes it. The first groups are whole strata."""

    name: str
    by_sample: Shared
    cell_stratum: Array
    cell_starts: Array  # where each cell's groups start in `cell_groups`
    cell_groups: Array
    cell_sizes: Array
    layout: GroupLayout

    @classmethod
    def of(
        cls, job: Job, number: Array, grouping: Grouping, design: Design, layout: GroupLayout
    ) -> "Guides":
        """`number` is from `cell_numbers`, and `design` from `matched_design`."""
        sample, sizes = grouping.roles.by_entry(np.arange(len(job.samples))), grouping.library_sizes
        pairs = design.group >= design.strata
        cell_stratum = design.group[: len(number)][number >= 0].astype(np.int32)
        return cls(
            job.samples.name,
            job.store.share(describe_cells(number, sizes)),
            cell_stratum,
            np.searchsorted(number[sample[pairs]], np.arange(len(cell_stratum) + 1)),
            design.group[pairs].astype(np.int32),
            sizes[number >= 0],
            layout,
        )

    def score(self, strip: Strip) -> Scored:
        layout, keys = self.layout, StripKeys(self.name, strip.lengths)
        cell, values = np.empty(len(keys.keys), np.uint32), np.empty(len(keys.keys), np.float32)
        cursor = keys.offsets[:-1].copy()
        for offsets, piece, cells in strip.pieces(self.by_sample):
            keys.add(offsets, piece, cells, None)
            append_records(offsets, piece, cells["group"], cursor, cell, values)
        keys.sort()
        found = Tallied.empty(len(strip.lengths), len(layout.row_starts) - 1, len(layout.stratum))
        _score_genes(
            (keys.keys, cell, values, keys.offsets),
            (self.cell_stratum, self.cell_starts, self.cell_groups),
            self.cell_sizes,
            (layout.stratum, layout.cells, layout.row_starts, layout.panel),
            layout.measured_in(strip),
            (found.shift, found.deviation, found.support, found.sums),
        )
        return layout.scored(strip, found)


@compiled
def _rank_cells(
    keys: Array, cell_stratum: Array, cells: Array, tally: Array, ties: Array, rank: Array
) -> None:
    """For each non-zero cell, twice the distance from the mid-rank of its stratum's zeros to its
    own. `ties` gets each stratum's sum of t^3 - t over its non-zero values."""
    tally[:] = 0
    ties[:] = 0
    for key in keys:
        own = cell_stratum[key & _CELL_MASK]
        tally[own, _DETECTED] += 1
        tally[own, _NEGATIVE] += key < FIRST_POSITIVE_KEY
    start = 0
    while start < len(keys):
        stop = start
        while stop < len(keys) and keys[stop] >> _SHIFT == keys[start] >> _SHIFT:
            tally[cell_stratum[keys[stop] & _CELL_MASK], _TIED] += 1
            stop += 1
        side = -1 if keys[start] < FIRST_POSITIVE_KEY else 1
        for i in range(start, stop):
            cell = keys[i] & _CELL_MASK
            own = cell_stratum[cell]
            beyond = 2 * (tally[own, _RANKED] - tally[own, _NEGATIVE]) + tally[own, _TIED]
            rank[cell] = beyond + side * (cells[own] - tally[own, _DETECTED])
        for i in range(start, stop):
            own = cell_stratum[keys[i] & _CELL_MASK]
            tied = tally[own, _TIED]
            ties[own] += tied * (tied * tied - 1)
            tally[own, _RANKED] += tied
            tally[own, _TIED] = 0
        start = stop


@compiled
def _count_lowest(keys: Array, by_cell: tuple[Array, ...], floor: Array, lowest: Array) -> None:
    """Count each group's values that tie with the lowest stored value of its stratum."""
    cell_stratum, cell_starts, cell_groups = by_cell
    floor[:] = -1
    lowest[:] = 0
    for key in keys:
        cell, value = np.int64(key & _CELL_MASK), np.int64(key >> _SHIFT)
        own = cell_stratum[cell]
        if floor[own] < 0:
            floor[own] = value
        if floor[own] == value:
            lowest[own] += 1
            for j in range(cell_starts[cell], cell_starts[cell + 1]):
                lowest[cell_groups[j]] += 1


@compiled
def _score_genes(
    strip: tuple[Array, ...],
    by_cell: tuple[Array, ...],
    cell_sizes: Array,
    by_group: tuple[Array, ...],
    measured: Array,
    out: tuple[Array, ...],
) -> None:
    """As `tallies.score_genes`, with each group's controls being the rest of its stratum."""
    keys, cell_of_value, values, offsets = strip
    cell_stratum, cell_starts, cell_groups = by_cell
    stratum, cells, row_starts, panel = by_group
    shifts, deviations, support, value_sums = out
    strata, groups = len(panel), len(stratum)
    tally, ties, rank = np.empty((strata, 4)), np.empty(strata), np.empty(len(cell_stratum))
    sums = np.empty((groups, 4))  # of ranks, of non-zero cells, and the two of a `Tallied`
    floor, lowest = np.empty(strata, np.int64), np.zeros(groups)
    for gene in range(len(offsets) - 1):
        own_keys = keys[offsets[gene] : offsets[gene + 1]]
        _rank_cells(own_keys, cell_stratum, cells, tally, ties, rank)
        may_be_shifted = False
        for own in range(strata):
            may_be_shifted |= tally[own, _NEGATIVE] > 0 or 0 < tally[own, _DETECTED] == cells[own]
        if may_be_shifted:
            _count_lowest(own_keys, by_cell, floor, lowest)
        sums[:] = 0
        for i in range(offsets[gene], offsets[gene + 1]):
            cell, value = cell_of_value[i], np.float64(values[i])
            own_rank, square = rank[cell], value * value / cell_sizes[cell]
            sums[cell_stratum[cell], 2] += value
            sums[cell_stratum[cell], 3] += square
            for j in range(np.uint64(cell_starts[cell]), np.uint64(cell_starts[cell + 1])):
                member = np.uint32(cell_groups[j])
                sums[member, 0] += own_rank
                sums[member, 1] += 1
                sums[member, 2] += value
                sums[member, 3] += square
        for group in range(groups):
            value_sums[gene, group, 0], value_sums[gene, group, 1] = sums[group, 2], sums[group, 3]
        for row in range(len(row_starts) - 1):
            shift = variance = detected = expected = 0.0
            tested = False
            for group in range(row_starts[row], row_starts[row + 1]):
                own = stratum[group]
                total, n = cells[own], cells[group]
                if n == total or not measured[panel[own], gene]:
                    continue
                tested = True
                zeros = total - tally[own, _DETECTED]
                untied = (total - zeros) * (total * total + total * zeros + zeros * zeros - 1)
                untied = max(untied - ties[own], 0.0)
                # Twice the distance from the middle rank to that of the zeros.
                zero_rank = 2 * tally[own, _NEGATIVE] + zeros - total
                shift += (sums[group, 0] + n * zero_rank) / (2 * (total + 1))
                variance += n * (total - n) * untied / (12 * total * (total - 1) * (total + 1) ** 2)
                in_group, in_stratum = sums[group, 1], tally[own, _DETECTED]
                negative = tally[own, _NEGATIVE] > 0
                if may_be_shifted and stands_for_zero(lowest[own], zeros, total, negative):
                    in_group, in_stratum = n - lowest[group], total - lowest[own]
                detected += in_group
                expected += n * (in_stratum - in_group) / (total - n)
            shifts[gene, row] = shift if tested else np.nan
            deviations[gene, row] = np.sqrt(variance)
            support[gene, row] = max(detected, expected) if tested else np.nan
