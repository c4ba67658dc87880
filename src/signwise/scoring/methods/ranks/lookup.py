"""The rank test of low counts, without sorting.

Low counts and library sizes make few pairs, whose order is the same for every gene, so they are
ranked once. A gene's controls then mark their ranks in a set of bits, and counting the bits below a
treated cell's rank finds its place among them. The ranks come from the keys, so values tie just as
they do when keys are sorted, and the tallies are the same whole numbers.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.runtime.compiled import compiled
from signwise.scoring.methods.ranks.keys import GROUP_BITS, MOST_GROUPS, numbered_keys
from signwise.scoring.reading.transposing import Strip

# A row of the tallies, which `tallies.sweep` also fills.
TWICE_U, TIES, DETECTED, NEGATIVE, LOWEST = range(5)
# The table must be cheap beside the values that it serves, and mostly stay in the cache.
_FEWEST_RANKS, _MOST_RANKS, _VALUES_PER_RANK = 2**12, 2**19, 64
# Each stratum counts its way through the whole set of bits. Sorting a value costs as much as this
# many words of it.
_WORDS_PER_VALUE = 8
# Up to this many cells, the sweep's tie term is exact in floating point, as ours always is.
_MOST_COMPARED = 2**18
# A ranked count has its rank in the high bits, and the count itself in the rest.
_COUNT_BITS, _MOST_COUNT = np.uint64(13), 2**13 - 1
_ENTRY = np.dtype([("ranked", np.uint32), ("group", np.uint32)])
_ONE = np.uint64(1)
Array = np.ndarray


@dataclass
class RankTable:
    # Counts from 1 on x library sizes, ranked by their quotient. Those that tie share a rank.
    ranked: Array
    # For each count from 0 on: the 64-bit words that hold a bit for every rank up to that count's.
    words: Array
    # That of each rank.
    quotients: Array

    @classmethod
    def of(cls, cells: Array, genes: Strip) -> "RankTable":
        """For the strip of all genes. Also fills in the `column` of the cells."""
        cells["column"], sizes = pd.factorize(cells["library"])
        room = np.clip(genes.lengths.sum() // _VALUES_PER_RANK, _FEWEST_RANKS, _MOST_RANKS)
        reach = min(room // len(sizes), _MOST_COUNT)
        highest = int(genes.highest[genes.highest <= reach].max(initial=0))
        keys = numbered_keys(highest, sizes)
        if keys is None:  # Sorting refuses those that occur.
            keys = np.empty((0, len(sizes)), np.uint64)
        ordered = np.sort(keys, axis=None)
        values, ranks = ordered >> np.uint64(GROUP_BITS), np.empty(keys.shape, np.uint32)
        is_new = np.diff(values, prepend=values[:1]) > 0
        ranks.reshape(-1)[ordered & np.uint64(MOST_GROUPS - 1)] = np.cumsum(is_new)
        counts = np.arange(1, len(ranks) + 1, dtype=np.uint32)[:, None]
        quotients = np.empty(ranks.size, np.float32)
        quotients[ranks] = counts / sizes
        words = np.append(0, ranks.max(axis=1) // 64 + 1)
        return cls(ranks << np.uint32(_COUNT_BITS) | counts, words, quotients)

    def words_for(self, strip: Strip, strata: int, most_compared: int) -> Array:
        """The words that each gene's lookup needs, or 0 for a gene whose keys must be sorted.

        Args:
            strip: The genes.
            strata: The number of sets of controls.
            most_compared: The most cells that a group and its controls have together.
        """
        covered = strip.highest <= len(self.ranked)
        words = self.words[np.where(covered, strip.highest, 0).astype(np.int64)]
        is_cheaper = words * strata <= strip.lengths * _WORDS_PER_VALUE
        return words * (is_cheaper & (np.minimum(strip.lengths, most_compared) <= _MOST_COMPARED))


class RankedCounts:
    """A strip's counts, gene after gene, with their groups. A gene of length 0 is left out."""

    def __init__(self, table: RankTable, lengths: Array) -> None:
        self.offsets = np.append(0, np.cumsum(lengths))
        self.entries = np.empty(self.offsets[-1], _ENTRY)
        self._table, self._cursor = table, self.offsets[:-1].copy()
        self._genes = np.flatnonzero(lengths)

    def add(self, offsets: Array, piece: Array, cells: Array) -> None:
        """Take in one of the strip's pieces."""
        if len(self._genes):
            table = self._table.ranked
            _append(offsets, piece, cells, table, self._genes, self._cursor, self.entries)


@compiled
def _append(
    offsets: Array,
    piece: Array,
    cells: Array,
    table: Array,
    genes: Array,
    cursor: Array,
    entries: Array,
) -> None:
    for gene in genes:
        records = piece[offsets[gene] - offsets[0] : offsets[gene + 1] - offsets[0]]
        own = entries[cursor[gene] :]
        for i in range(len(records)):
            cell = cells[records[i].sample]
            group, ranked = cell.group, table[np.uint64(records[i].value) - _ONE, cell.column]
            own[i].group, own[i].ranked = group, ranked
        cursor[gene] += len(records)


def workspace(offsets: Array, words: Array, groups: int) -> tuple[Array, ...]:
    """For `look_up` on the genes of a strip, in their order."""
    longest, most = int(np.diff(offsets).max(initial=0)), int(words.max(initial=0))
    return (
        np.empty(longest, np.uint32),
        np.empty(groups + 2, np.uint32),
        np.empty(most, np.uint64),
        np.empty(most, np.uint32),
        np.empty(longest + 2, np.uint32),
        np.zeros(64 * most, np.uint32 if offsets[-1] < 2**32 else np.int64),
    )


@compiled
def _set_bits(word: np.uint64) -> np.uint64:
    """The compiler knows this idiom, and makes it one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@compiled
def _by_group(entries: Array, grouped: Array, starts: Array) -> None:
    """A counting sort, after which group g lies from `starts[g]` to `starts[g + 1]`."""
    starts[:] = 0
    lengths, cursor = starts[2:], starts[1:]
    for i in range(len(entries)):
        lengths[entries[i].group] += 1
    for group in range(1, len(lengths)):
        lengths[group] += lengths[group - 1]
    for i in range(len(entries)):
        group, ranked = entries[i].group, entries[i].ranked
        at = cursor[group]
        cursor[group] = at + 1
        grouped[at] = ranked


@compiled
def _bit_of(ranked: np.uint32) -> tuple[np.uint64, np.uint64]:
    rank = np.uint64(ranked) >> _COUNT_BITS
    return rank >> np.uint64(6), _ONE << (rank & np.uint64(63))


@compiled
def _square(ranked: np.uint32, quotient: np.float32) -> float:
    """A count's square over its cell's size, rounded as it is for sorted keys."""
    return float(np.float64(ranked & _MOST_COUNT) * np.float64(quotient))


@compiled
def _mark_controls(ranked: Array, marked: Array, before: Array, below: Array) -> int:
    """Returns the controls' tie term over 3.

    `marked` gets a bit for each of their ranks, `before` the set bits before each of its words, and
    `below` the number of controls below each marked rank, in order.
    """
    marked[:] = 0
    for i in range(len(ranked)):
        word, bit = _bit_of(ranked[i])
        marked[word] |= bit
    distinct = np.int64(0)
    for at in range(len(marked)):
        before[at] = distinct
        distinct += np.int64(_set_bits(marked[at]))
    below[: distinct + 2] = 0
    for i in range(len(ranked)):
        word, bit = _bit_of(ranked[i])
        below[before[word] + _set_bits(marked[word] & (bit - _ONE)) + _ONE] += 1
    ties = np.int64(0)
    for at in range(distinct):
        tied = np.int64(below[at + 1])
        ties += tied * (tied * tied - 1)
        below[at + 1] += below[at]
    return int(ties // 3)


@compiled
def look_up(
    entries: Array,
    done: np.int64,
    by_stratum: Array,
    strata: int,
    words: int,
    space: tuple[Array, ...],
    quotients: Array,
    tallies: Array,
    sums: Array,
) -> None:
    """Fill one gene's tallies, and its `sums` of a `Tallied`.

    `by_stratum` lists each group of controls, followed by the groups that are compared with it.
    `done` is the number of the strip's entries before this gene's.
    """
    grouped, starts, marked, before, below, repeats = space
    _by_group(entries, grouped, starts)
    for group in by_stratum:
        first, last = np.uint64(starts[group]), np.uint64(starts[group + 1])
        tallies[group, DETECTED] = last - first
        total, squares = np.int64(0), 0.0
        if group < strata:
            for i in range(first, last):
                total += np.int64(grouped[i] & _MOST_COUNT)
                squares += _square(grouped[i], quotients[grouped[i] >> _COUNT_BITS])
            sums[group, 0], sums[group, 1] = total, squares
            tallies[group, TIES] = _mark_controls(
                grouped[first:last], marked[:words], before, below
            )
            tallies[group, LOWEST] = below[1]
            continue
        twice_u = ties = lowest = np.int64(0)
        for i in range(first, last):
            ranked = grouped[i]
            word, bit = _bit_of(ranked)
            place = before[word] + _set_bits(marked[word] & (bit - _ONE))
            is_tied = np.uint64(marked[word] & bit != 0)
            lower, not_higher = np.int64(below[place]), np.int64(below[place + is_tied])
            lowest += is_tied > place
            # Each group counts on from `done`, which no earlier one has passed, so none must clear.
            rank = ranked >> _COUNT_BITS
            so_far, quotient = np.maximum(repeats[rank], done), quotients[rank]
            repeats[rank] = so_far + 1
            # As in the sweep: the controls that it ties with, and those of its group so far.
            members = not_higher - lower + so_far - done
            twice_u += lower + not_higher
            ties += members * (members + 1)
            total += np.int64(ranked & _MOST_COUNT)
            squares += _square(ranked, quotient)
        done += np.int64(last - first)
        tallies[group, TWICE_U], tallies[group, TIES] = twice_u, ties
        tallies[group, LOWEST], sums[group, 0], sums[group, 1] = lowest, total, squares
