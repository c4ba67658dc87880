"""The numbers that the page's scripts draw from, thinned to fit in a file that can be mailed.

The page holds some genes whole: in every condition, with each replicate. If those are not all,
it also holds each condition's strongest other genes, without the replicates.
"""

import base64
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from signwise.report.view import View
from signwise.runtime.blocks.lazy import Large, each_block
from signwise.runtime.messages import shorten

_MANTISSAS, _LOWEST_POWER, _HIGHEST_POWER = 900, -17, 18
_UNCERTAINTY = ("ci_low", "ci_high", "q_value", "t")
# The code of NaN.
MISSING = -(2**15)
# The effect, the two ends of its interval, the q-value, t and the statistic take two bytes each,
# and the state one.
_PAIR_BYTES, _GENE_BYTES = 13, 4
# The second bounds the characters of all the labels in one list.
_LONGEST_LABEL, _LABEL_CHARACTERS = 120, 2_000_000


class Thinned(TypedDict):
    """What a thinned page holds: the genes that are whole, and the pairs and calls in all."""

    genes: int
    pairs: int
    calls: int


def short_label(text: str) -> str:
    return shorten(text, _LONGEST_LABEL)


def short_labels(names: Any) -> list[str]:
    """The names, cut short. The more there are, the shorter they get."""
    most = int(np.clip(_LABEL_CHARACTERS // max(1, len(names)), 24, _LONGEST_LABEL))
    return [shorten(name, most) for name in names]


def rounded(values: Any) -> list[Any]:
    """To the three digits that the page shows; None for NaN."""
    return [float(f"{x:.3g}") if np.isfinite(x) else None for x in np.asarray(values, float)]


def three_digits(values: np.ndarray) -> np.ndarray:
    """Each value to three significant digits, as the page shows it, in a signed 16-bit code.

    A code's size is 0 for zero, or else 1 + 900 (power of ten + 17) + (the digits - 100).
    """
    size = np.abs(np.nan_to_num(values).astype(np.float64))
    size = size.clip(max=9.99 * 10.0**_HIGHEST_POWER)
    tiny = size < 10.0**_LOWEST_POWER
    size[tiny] = 1
    power = np.floor(np.log10(size))
    code = 1 + _MANTISSAS * (power - _LOWEST_POWER) + np.round(size / 10 ** (power - 2)) - 100
    return np.where(np.isnan(values), MISSING, np.sign(values) * code * ~tiny).astype("<i2")


def pair_payload(view: View, budget: int) -> tuple[dict[str, str], Thinned | None]:
    """Pack the pairs' numbers into about `budget` bytes of text.

    Returns:
        Each array in base64, under the name that data.js knows it by. Then what they hold, or None
        if that is every pair.
    """
    n_conditions, n_genes = view.call.shape
    rows, by_replicate = zip(*view.replicates.values(), strict=True)
    profiles = _profile_lists(rows, n_conditions)
    # Base64 takes four characters for three bytes.
    room = budget * 3 // 4 - sum(own.nbytes for own in profiles.values())
    gene_bytes = n_conditions * _PAIR_BYTES + 2 * sum(map(len, rows))
    if gene_bytes * n_genes <= room:
        whole, row, gene = np.arange(n_genes), *np.zeros((2, 0), np.int64)
    else:
        whole = np.sort(view.gene_order[: max(1, room // 2 // gene_bytes)])
        spare = max(0, room - len(whole) * gene_bytes) // (_PAIR_BYTES + _GENE_BYTES)
        row, gene = _strongest_others(view, whole, spare)

    def held(values: Large) -> np.ndarray:
        return np.concatenate([values[:, whole].ravel(), values[row, gene]])

    call = held(view.call)
    arrays = {
        "wholeGenes": whole.astype("<i4"),
        "otherGenes": gene.astype("<i4"),
        "otherStarts": np.searchsorted(row, np.arange(n_conditions + 1)).astype("<i4"),
        # The status, negated for a call down.
        "state": np.where(call < 0, -1, held(view.status)).astype("i1"),
        "effect": three_digits(held(view.effect)),
        **{name: three_digits(held(view.results.layers[name])) for name in _UNCERTAINTY},
        "statistic": three_digits(held(view.statistic)),
        "byReplicate": np.concatenate([three_digits(own[:, whole]) for own in by_replicate]),
        **profiles,
        "geneOrder": view.gene_order.astype("<i4"),
        "geneUps": view.gene_calls[0].astype("<i4"),
        "geneDowns": view.gene_calls[1].astype("<i4"),
    }
    payload = {name: base64.b64encode(own.tobytes()).decode() for name, own in arrays.items()}
    thinned = Thinned(genes=len(whole), pairs=len(call), calls=int(np.count_nonzero(call)))
    return payload, thinned if len(call) < view.call.size else None


def _profile_lists(rows: Sequence[np.ndarray], n_conditions: int) -> dict[str, np.ndarray]:
    """The condition and replicate of each row of `byReplicate`, unless it holds every pairing."""
    sizes = list(map(len, rows))
    if all(np.array_equal(own, np.arange(n_conditions)) for own in rows):
        return {}
    return {
        "profileRows": np.concatenate(rows).astype("<i4"),
        "profileReplicates": np.repeat(np.arange(len(rows)), sizes).astype("<i4"),
    }


def _strongest_others(view: View, whole: np.ndarray, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose at most `spare` pairs outside the `whole` genes, as positions of conditions and genes.

    A quarter of that room is shared equally among the conditions. The rest goes to calls, as evenly
    as it can.
    """
    others = np.setdiff1d(np.arange(len(view.genes)), whole)
    calls = view.n_calls - np.count_nonzero(view.call[:, whole], axis=1)
    base = spare // 4 // len(calls)
    low, high = 0, len(others)
    while low < high:
        cap = (low + high + 1) // 2
        low, high = (cap, high) if np.minimum(calls + base, cap).sum() <= spare else (low, cap - 1)
    quota = np.minimum(calls + base, low)
    quota = np.minimum(quota + (spare - quota.sum()) // len(quota), len(others))

    def strongest(statistic: np.ndarray, call: np.ndarray, quota: np.ndarray) -> list[np.ndarray]:
        strength = np.abs(statistic[:, others], dtype=np.float64)
        strength += (call[:, others] != 0) * (strength.max(axis=1, keepdims=True, initial=0) + 1)
        return [
            np.sort(others[np.argpartition(-own, count - 1)[:count]]) if count else others[:0]
            for own, count in zip(strength, quota, strict=True)
        ]

    found = each_block(strongest, view.statistic, view.call, quota)
    chosen = [genes for _, own in found for genes in own]
    return np.repeat(np.arange(len(quota)), quota), np.concatenate(chosen)
