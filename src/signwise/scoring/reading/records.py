"""A slab's non-zero values as records of a sample and its value, in the order of the genes.

Nearly all single-cell data are small whole counts, whose record takes four bytes.
"""

import numpy as np

from signwise.io.screens.matrix import Compressed
from signwise.runtime.compiled import compiled, prefetch

Array = np.ndarray
_MOST_IN_TWO_BYTES = 2**16 - 1


def count_totals(content: Compressed) -> Array | None:
    """Each line's sum, or None unless all the values are whole counts that fit two bytes."""
    totals = np.empty(len(content.indptr) - 1)
    return totals if _sum_counts(content.indptr, content.data, totals) else None


def by_gene(
    content: Compressed,
    by_sample: bool,
    used: Array,
    slots: Array,
    genes: int,
    *,
    counts: bool,
    positive: bool,
) -> tuple[Array, Array]:
    """Transpose by counting sort. Returns where each gene's records start, and the records.

    Args:
        content: The slab's values.
        by_sample: Whether its lines are samples.
        used: Which of its samples to keep.
        slots: The output gene of each of its genes, or -1.
        genes: The number of output genes.
        counts: Whether `count_totals` found counts.
        positive: Whether all the values are known to be above 0.
    """
    scored = slots >= 0
    lines, others = (used, scored) if by_sample else (scored, used)
    # The loops below run twice as fast for not having to ask this of each value.
    if not others.all() or not (positive or content.data.all()):
        content = Compressed(*_non_zero_among(*content, lines, others))
    lengths = np.zeros(len(slots), np.uint32) if by_sample else np.diff(content.indptr)
    if by_sample:
        _count_genes(content.indptr, content.indices, used, lengths)
    offsets = np.zeros(genes + 1, np.int64)
    offsets[slots[scored] + 1] = lengths[scored]
    np.cumsum(offsets, out=offsets)
    sample = np.uint16 if len(used) <= _MOST_IN_TWO_BYTES + 1 else np.uint32
    value = np.uint16 if counts else np.float32 if content.data.dtype == np.float32 else np.float64
    records = np.empty(offsets[-1], [("sample", sample), ("value", value)])
    if by_sample:
        _scatter(*content, used, offsets[slots], records)
    else:
        _copy(*content, scored, offsets[slots], records)
    return offsets, records


@compiled
def _sum_counts(indptr: Array, data: Array, totals: Array) -> bool:
    """Integers add up exactly in any order, so this loop can be vectorised."""
    for line in range(len(totals)):
        own = data[indptr[line] : indptr[line + 1]]
        total, others = np.int64(0), 0
        for j in range(len(own)):
            fits = (own[j] >= 0) & (own[j] <= _MOST_IN_TWO_BYTES)
            count = np.int32(own[j] if fits else 0)
            total += count
            others += count != own[j]
        if others:
            return False
        totals[line] = total
    return True


@compiled
def _non_zero_among(
    indptr: Array, indices: Array, data: Array, lines: Array, others: Array
) -> tuple[Array, Array, Array]:
    ends = np.zeros(len(indptr), np.int64)
    kept_indices, kept_data = np.empty(len(data), np.int32), np.empty(len(data), data.dtype)
    kept = np.uint64(0)
    for line in range(len(lines)):
        if lines[line]:
            for j in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
                # Written always and kept by advancing: a branch here would be mispredicted.
                kept_indices[kept], kept_data[kept] = indices[j], data[j]
                kept += np.uint64(others[np.uint32(indices[j])] & (data[j] != 0))
        ends[line + 1] = kept
    return ends, kept_indices[:kept], kept_data[:kept]


@compiled
def _count_genes(indptr: Array, indices: Array, used: Array, lengths: Array) -> None:
    for line in range(len(used)):
        if used[line]:
            for j in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
                lengths[np.uint32(indices[j])] += 1


@compiled
def _scatter(
    indptr: Array, indices: Array, data: Array, used: Array, cursor: Array, records: Array
) -> None:
    """`cursor` starts as each gene's first record."""
    for line in range(len(used)):
        if used[line]:
            for j in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
                gene, value = np.uint32(indices[j]), data[j]
                at = cursor[gene]
                cursor[gene] = at + 1
                # The processor cannot foresee thousands of runs at once.
                prefetch(records, at + 8)
                record = records[np.uint64(at)]
                record.sample, record.value = line, value


@compiled
def _copy(
    indptr: Array, indices: Array, data: Array, scored: Array, starts: Array, records: Array
) -> None:
    for line in range(len(scored)):
        if scored[line]:
            span, own = slice(indptr[line], indptr[line + 1]), records[starts[line] :]
            samples, values = indices[span], data[span]
            for j in range(len(values)):
                own[j].sample, own[j].value = samples[j], values[j]


def above(content: Compressed, by_sample: bool, limit: Array) -> Array:
    """The positions of the values that pass their sample's `limit`."""
    passes = np.empty(len(content.data), np.bool_)
    _mark_above(*content, by_sample, limit.astype(np.float32), passes)
    return np.flatnonzero(passes)


@compiled
def _mark_above(
    indptr: Array, indices: Array, data: Array, by_sample: bool, limit: Array, passes: Array
) -> None:
    for line in range(len(indptr) - 1):
        span = slice(indptr[line], indptr[line + 1])
        samples, values, own = indices[span], data[span], passes[span]
        if by_sample:  # Kept apart, so that it is vectorised.
            least = limit[line]
            for j in range(len(values)):
                own[j] = values[j] > least
        else:
            for j in range(len(values)):
                own[j] = values[j] > limit[samples[j]]


def highest_values(offsets: Array, records: Array) -> Array:
    """Each gene's highest count, or 0 if it has no record."""
    highest = np.empty(len(offsets) - 1)
    _fill_highest(offsets, records, highest)
    return highest


@compiled
def _fill_highest(offsets: Array, records: Array, highest: Array) -> None:
    for gene in range(len(highest)):
        own, most = records[offsets[gene] : offsets[gene + 1]], np.uint16(0)
        for i in range(len(own)):
            most = max(most, own[i].value)
        highest[gene] = most


@compiled
def add_to_sums(offsets: Array, piece: Array, column_of_sample: Array, sums: Array) -> None:
    """Add the values of `piece` to `sums`, genes x columns. -1 is no column.

    They are added in the order of the samples. That does not depend on how the work was cut, and
    so neither does the rounding.
    """
    for gene in range(len(sums)):
        own, row = piece[offsets[gene] - offsets[0] : offsets[gene + 1] - offsets[0]], sums[gene]
        for i in range(len(own)):
            column = column_of_sample[own[i].sample]
            if column >= 0:
                row[np.uint32(column)] += np.float32(own[i].value)


@compiled
def append_records(
    offsets: Array, piece: Array, number: Array, cursor: Array, numbers: Array, values: Array
) -> None:
    """Write each record's value, and the `number` of its sample, at its gene's cursor."""
    for gene in range(len(cursor)):
        own, at = piece[offsets[gene] - offsets[0] : offsets[gene + 1] - offsets[0]], cursor[gene]
        for i in range(len(own)):
            numbers[at + i], values[at + i] = number[own[i].sample], own[i].value
        cursor[gene] += len(own)
