"""The Mann-Whitney test of every group against its controls, from each gene's tallies.

They come from `lookup`, or from one sweep over the gene's sorted keys. Controls have the lowest
group numbers, so they lead each run of equal values. Zeros are never stored: they enter afterwards
as one tie.
"""

from typing import Any

import numpy as np

from signwise.runtime.compiled import compiled
from signwise.scoring.methods.ranks.keys import FIRST_POSITIVE_KEY, GROUP_BITS, MOST_GROUPS
from signwise.scoring.methods.ranks.lookup import (
    DETECTED,
    LOWEST,
    NEGATIVE,
    TIES,
    TWICE_U,
    look_up,
    workspace,
)

_SHIFT, _GROUP_MASK = np.uint64(GROUP_BITS), np.uint64(MOST_GROUPS - 1)
Array = np.ndarray


def scratch_for(offsets: Array, words: Array, groups: int, strata: int) -> tuple[Any, ...]:
    """The arrays that `score_genes` works in, for a strip's ranked counts."""
    by_stratum = np.empty((strata, 3), np.int64), np.empty(strata, np.bool_)
    return np.empty((groups, 5)), *by_stratum, workspace(offsets, words, groups)


@compiled
def sweep(keys: Array, stratum: Array, size: Array, controls: Array, tallies: Array) -> None:
    """Add one gene's sorted keys to its tallies.

    `controls` holds each stratum's controls so far, their latest value, and how many had it.
    The (t + 1)-th member of a tie raises the tie term t^3 - t by 3 t (t + 1).
    """
    controls[:] = 0
    negatives = 0
    while negatives < len(keys) and keys[negatives] < FIRST_POSITIVE_KEY:
        tallies[keys[negatives] & _GROUP_MASK, NEGATIVE] += 1
        negatives += 1
    previous = ~keys[0] if len(keys) else np.uint64(1)
    repeats = 0
    for key in keys:
        group = key & _GROUP_MASK
        value = np.int64(key >> _SHIFT)
        repeats = (repeats + 1) * (key == previous)
        previous = key
        own = np.uint32(stratum[group])
        if group < np.uint64(len(controls)):
            controls[own, 0] += 1
            controls[own, 1] = value
            controls[own, 2] = repeats + 1
            tied = 0
        else:
            tied = controls[own, 2] * (controls[own, 1] == value)
        members = np.float64(tied + repeats)
        tallies[group, TWICE_U] += 2 * controls[own, 0] - tied
        tallies[group, TIES] += members * (members + 1)
        tallies[group, DETECTED] += 1
    may_be_shifted = negatives > 0
    for control in range(len(controls)):
        may_be_shifted |= 0 < tallies[control, DETECTED] == size[control]
    if may_be_shifted:
        _count_lowest(keys, stratum, controls[:, 0], tallies)


@compiled
def stands_for_zero(lowest: float, zeros: float, cells: float, negative: bool) -> bool:
    """Whether a gene's `lowest` cells, which tie at a value other than 0, did not detect it.

    Scaling moves a gene's zeros to one negative value, and a pseudocount to a positive one.
    """
    if negative:
        return lowest > max(zeros, 1)
    return zeros == 0 and lowest >= max(cells / 2, 2)


@compiled
def _count_lowest(keys: Array, stratum: Array, floor: Array, tallies: Array) -> None:
    """Count each group's values that tie with the lowest stored value of its controls."""
    floor[:] = -1
    for key in keys:
        group, value = key & _GROUP_MASK, np.int64(key >> _SHIFT)
        own = np.uint32(stratum[group])
        if group < np.uint64(len(floor)) and floor[own] < 0:
            floor[own] = value
        tallies[group, LOWEST] += floor[own] == value


@compiled
def score_genes(
    sorted_keys: tuple[Array, Array],
    ranked_counts: tuple[Array, Array, Array, Array],
    by_group: tuple[Array, Array, Array],
    by_row: tuple[Array, Array, Array],
    out: tuple[Array, Array, Array, Array],
    scratch: tuple[Any, ...],
) -> None:
    """Fill the shift, deviation and support of a `Tallied`.

    A gene with `words` is looked up, which also fills its `sums`. Any other is swept.

    A row's groups, from `row_starts[r]` to `row_starts[r + 1]`, are pooled by van Elteren's
    weights 1 / (N + 1), over the strata whose `panel` of genes has the gene `measured`.
    """
    keys, offsets = sorted_keys
    entries, entry_offsets, words, quotients = ranked_counts
    stratum, size, by_stratum = by_group
    row_starts, panel, measured = by_row
    shifts, deviations, support, sums = out
    tallies, controls, shifted, space = scratch
    strata = len(panel)
    for gene in range(len(shifts)):
        tallies[:] = 0
        if words[gene]:
            done = entry_offsets[gene]
            ranked = entries[done : entry_offsets[gene + 1]]
            look_up(
                ranked, done, by_stratum, strata, words[gene], space, quotients, tallies, sums[gene]
            )
        else:
            sweep(keys[offsets[gene] : offsets[gene + 1]], stratum, size, controls, tallies)
        for i in range(strata):
            own, m = tallies[i], size[i]
            shifted[i] = stands_for_zero(own[LOWEST], m - own[DETECTED], m, own[NEGATIVE] > 0)
        for row in range(len(row_starts) - 1):
            shift = variance = detected = expected = 0.0
            tested = False
            for group in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                control = np.uint32(stratum[group])
                n, m = size[group], size[control]
                if n == 0 or m == 0 or not measured[panel[control], gene]:
                    continue
                tested = True
                zeros, control_zeros = n - tallies[group, DETECTED], m - tallies[control, DETECTED]
                positives = tallies[group, DETECTED] - tallies[group, NEGATIVE]
                twice_u = tallies[group, TWICE_U] + 2 * control_zeros * positives
                twice_u += zeros * (2 * tallies[control, NEGATIVE] + control_zeros)
                total, tied = n + m, zeros + control_zeros
                # (N^3 - N) - (t^3 - t) for the t zeros, factored so that nothing cancels.
                untied = (total - tied) * (total * total + total * tied + tied * tied - 1)
                untied -= 3 * (tallies[group, TIES] + tallies[control, TIES])
                shift += (twice_u - n * m) / (2 * (total + 1))
                variance += n * m * max(untied, 0.0) / (12 * total * (total - 1) * (total + 1) ** 2)
                if shifted[control]:
                    zeros, control_zeros = tallies[group, LOWEST], tallies[control, LOWEST]
                detected += n - zeros
                expected += n * (m - control_zeros) / m
            shifts[gene, row] = shift if tested else np.nan
            deviations[gene, row] = np.sqrt(variance)
            support[gene, row] = max(detected, expected) if tested else np.nan
