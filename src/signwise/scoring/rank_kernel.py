"""The Mann-Whitney test of every group against its controls, in one sweep over each gene.

A stored value and its group share one 64-bit key that sorts by value, then by group:

    | sign: 1 | exponent: 9 | mantissa: 32 | group: 22 |

Controls have the lowest group numbers, so they lead each run of equal values. Zeros are never
stored: they enter afterwards as one tie. A tile's record is a key and, for the effect sizes, the
value before it was divided by the library size.
"""

import numpy as np

from signwise.scoring.compiled import kernel
from signwise.scoring.effects.sizes import effects_on_gene, paired

GROUP_BITS = 22
MOST_GROUPS = 2**GROUP_BITS
RECORD = np.dtype([("key", np.uint64), ("value", np.float32)])
# Nine bits of exponent reach from 2^-255 to 2^257.
VALUE_RANGE = "1e-76 to 1e76"

_SHIFT = np.uint64(GROUP_BITS)
_GROUP_MASK = np.uint64(MOST_GROUPS - 1)
_LEAST_EXPONENT = np.uint64(768 << 52)
_DROPPED_MANTISSA = np.uint64(20)
_POSITIVE = np.uint64(1 << 41)
FIRST_POSITIVE_KEY = np.uint64(1 << 63)
_ONE = np.uint64(1)
Array = np.ndarray


@kernel
def count_by_gene(
    indptr: Array,
    indices: Array,
    data: Array,
    by_sample: bool,
    group: Array,
    slot: Array,
    counts: Array,
) -> None:
    """Count, for each output gene `slot`, the non-zero values of the samples that have a group."""
    for line in range(len(indptr) - 1):
        if (group[line] if by_sample else slot[line]) < 0:
            continue
        for j in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
            other = np.uint32(indices[j])
            gene = slot[other] if by_sample else slot[line]
            if gene >= 0 and data[j] != 0 and (by_sample or group[other] >= 0):
                counts[np.uint32(gene)] += 1


@kernel
def pack_by_gene(
    indptr: Array,
    indices: Array,
    data: Array,
    by_sample: bool,
    group: Array,
    slot: Array,
    size: Array,
    cursor: Array,
    records: Array,
) -> bool:
    """Transpose by counting sort: write each value's record at its gene's cursor.

    Returns whether every quotient value / size fits a key.
    """
    overflow = np.uint64(0)
    for line in range(len(indptr) - 1):
        if (group[line] if by_sample else slot[line]) < 0:
            continue
        for j in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
            other = np.uint32(indices[j])
            cell = np.uint32(line) if by_sample else other
            gene = slot[other] if by_sample else slot[line]
            if gene < 0 or data[j] == 0 or group[cell] < 0:
                continue
            # One division: a reciprocal would round 3/30 and 1/10 apart.
            quotient = np.float64(data[j]) / size[cell]
            magnitude = np.float64(abs(quotient)).view(np.uint64) - _LEAST_EXPONENT
            magnitude >>= _DROPPED_MANTISSA
            overflow |= magnitude
            value = _POSITIVE + magnitude if quotient > 0 else _POSITIVE - _ONE - magnitude
            at = cursor[np.uint32(gene)]
            record = records[np.uint64(at)]
            record.key = (value << _SHIFT) | np.uint64(group[cell])
            record.value = data[j]
            cursor[np.uint32(gene)] = at + 1
    return bool(overflow < _POSITIVE)


@kernel
def interleave(offsets: Array, piece: Array, cursor: Array, keys: Array, values: Array) -> None:
    """Append each gene's run of `piece` at that gene's cursor in `keys` and `values`."""
    for gene in range(len(cursor)):
        source = piece[offsets[gene] - offsets[0] : offsets[gene + 1] - offsets[0]]
        own_keys, own_values = keys[cursor[gene] :], values[cursor[gene] :]
        for i in range(len(source)):
            own_keys[i], own_values[i] = source[i].key, source[i].value
        cursor[gene] += len(source)


@kernel
def add_to_sums(offsets: Array, piece: Array, column_of_group: Array, sums: Array) -> None:
    """Add the values of `piece` to `sums`, which has a row for each gene. -1 is no column."""
    for gene in range(len(sums)):
        for record in piece[offsets[gene] - offsets[0] : offsets[gene + 1] - offsets[0]]:
            column = column_of_group[record.key & _GROUP_MASK]
            if column >= 0:
                sums[gene, column] += record.value


@kernel
def measure_effects(
    keys: Array,
    values: Array,
    offsets: Array,
    stratum: Array,
    library: Array,
    members: Array,
    row_starts: Array,
    panel: Array,
    measured: Array,
    counts: bool,
    effect: Array,
    gains: Array,
) -> None:
    """Fill `effect`, genes x rows, from keys that are still in the order of the cells.

    That order does not depend on how the work was cut, and so neither does the rounding.
    """
    level, pairs = np.empty(len(stratum)), paired(library, members, stratum[members])
    for gene in range(len(offsets) - 1):
        level[:] = 0
        for i in range(np.uint64(offsets[gene]), np.uint64(offsets[gene + 1])):
            level[keys[i] & _GROUP_MASK] += values[i]
        for group in range(len(level)):
            level[group] /= library[group]
        for control in range(len(panel)):
            if not measured[panel[control], gene]:
                level[control] = np.nan
        effects_on_gene(level, pairs, row_starts, counts, gene, effect, gains)


@kernel
def _sweep(keys: Array, stratum: Array, strata: int, sums: Array, controls: Array) -> None:
    """Add to each group's sums: twice its U, its tie term, and its number of values.

    `controls` holds each stratum's controls so far, their latest value, and how many had it.
    The (t + 1)-th member of a tie raises the tie term t^3 - t by 3 t (t + 1).
    """
    previous = ~keys[0] if len(keys) else _ONE
    repeats = 0
    for key in keys:
        group = key & _GROUP_MASK
        value = np.int64(key >> _SHIFT)
        repeats = (repeats + 1) * (key == previous)
        previous = key
        own = np.uint32(stratum[group])
        if group < np.uint64(strata):
            controls[own, 0] += 1
            controls[own, 1] = value
            controls[own, 2] = repeats + 1
            tied = 0
        else:
            tied = controls[own, 2] * (controls[own, 1] == value)
        members = np.float64(tied + repeats)
        sums[group, 0] += 2 * controls[own, 0] - tied
        sums[group, 1] += members * (members + 1)
        sums[group, 2] += 1


@kernel
def stands_for_zero(lowest: float, zeros: float, cells: float, negative: bool) -> bool:
    """Whether a gene's `lowest` cells, which tie at a value other than 0, did not detect it.

    Scaling moves a gene's zeros to one negative value, and a pseudocount to a positive one.
    """
    if negative:
        return lowest > max(zeros, 1)
    return zeros == 0 and lowest >= max(cells / 2, 2)


@kernel
def _count_lowest(keys: Array, stratum: Array, floor: Array, lowest: Array) -> None:
    """Count each group's values that tie with the lowest stored value of its controls."""
    floor[:] = -1
    for key in keys:
        group, value = key & _GROUP_MASK, np.int64(key >> _SHIFT)
        own = np.uint32(stratum[group])
        if group < np.uint64(len(floor)) and floor[own] < 0:
            floor[own] = value
        lowest[group] += floor[own] == value


@kernel
def score_genes(
    keys: Array,
    offsets: Array,
    stratum: Array,
    size: Array,
    members: Array,
    row_starts: Array,
    panel: Array,
    measured: Array,
    z: Array,
    support: Array,
) -> None:
    """Fill z and support, genes x rows, from each gene's sorted keys.

    A row's groups, `members[row_starts[r] : row_starts[r + 1]]`, are pooled by van Elteren's
    weights 1 / (N + 1), over the strata whose `panel` of genes has the gene `measured`.
    """
    sums = np.empty((len(stratum), 4))
    controls = np.empty((len(panel), 3), np.int64)
    floor, lowest = np.empty(len(panel), np.int64), np.zeros(len(stratum))
    shifted = np.empty(len(panel), np.bool_)
    for gene in range(len(offsets) - 1):
        own = keys[offsets[gene] : offsets[gene + 1]]
        sums[:] = 0
        controls[:] = 0
        negatives = 0
        while negatives < len(own) and own[negatives] < FIRST_POSITIVE_KEY:
            sums[own[negatives] & _GROUP_MASK, 3] += 1
            negatives += 1
        _sweep(own, stratum, len(panel), sums, controls)
        may_be_shifted = negatives > 0
        for control in range(len(panel)):
            may_be_shifted |= 0 < sums[control, 2] == size[control]
        shifted[:] = False
        if may_be_shifted:
            lowest[:] = 0
            _count_lowest(own, stratum, floor, lowest)
            for control in range(len(panel)):
                m, negative = size[control], sums[control, 3] > 0
                shifted[control] = stands_for_zero(
                    lowest[control], m - sums[control, 2], m, negative
                )
        for row in range(len(row_starts) - 1):
            shift = variance = detected = expected = 0.0
            tested = False
            for member in range(row_starts[row], row_starts[row + 1]):
                group = members[member]
                control = stratum[group]
                n, m = size[group], size[control]
                if n == 0 or m == 0 or not measured[panel[control], gene]:
                    continue
                tested = True
                zeros, control_zeros = n - sums[group, 2], m - sums[control, 2]
                twice_u = sums[group, 0] + 2 * control_zeros * (sums[group, 2] - sums[group, 3])
                twice_u += zeros * (2 * sums[control, 3] + control_zeros)
                total, tied = n + m, zeros + control_zeros
                # (N^3 - N) - (t^3 - t) for the t zeros, factored so that nothing cancels.
                untied = (total - tied) * (total * total + total * tied + tied * tied - 1)
                untied -= 3 * (sums[group, 1] + sums[control, 1])
                shift += (twice_u - n * m) / (2 * (total + 1))
                variance += n * m * max(untied, 0.0) / (12 * total * (total - 1) * (total + 1) ** 2)
                if shifted[control]:
                    zeros, control_zeros = lowest[group], lowest[control]
                detected += n - zeros
                expected += n * (m - control_zeros) / m
            score = shift / np.sqrt(variance) if variance > 0 else 0.0
            z[gene, row] = score if tested else np.nan
            support[gene, row] = max(detected, expected) if tested else np.nan
