"""Sorts the subsets into batches, and gathers what is found in them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from signwise.evaluation.result import Subsets
from signwise.evaluation.statistics.frames import stacked

# A subset with more pairs than this gains nothing from a batch, and is judged as the whole is.
MOST_BATCHED_PAIRS = 2**15
# A batch's arrays should fit the processor's cache. Even a tiny subset has a curve's points.
_PAIRS_AT_ONCE, _MOST_SUBSETS = 2**17, 500

T = TypeVar("T")


class Found(NamedTuple):
    """One estimator's results in some subsets, which the tables' `subset` numbers from 0.

    Attributes:
        counts: Each subset's row of subsets.tsv, from `pairs` on.
        curves: Their rows of subset_curves.tsv.
        calls: Their rows of subset_discoveries.tsv, if those were asked for.
    """

    counts: list[dict[str, Any]]
    curves: pd.DataFrame
    calls: pd.DataFrame | None


def judge_subsets(
    column: str,
    members: dict[str, np.ndarray],
    n_genes: int,
    estimators: dict[str, T],
    *,
    alone: Callable[[T, np.ndarray, bool], Found],
    together: Callable[[T, np.ndarray, bool], Found],
) -> tuple[Subsets, list[dict[str, Any]]]:
    """Return the tables, and the counts as summary.json has them.

    Args:
        column: The column that holds the labels.
        members: Each label's conditions.
        n_genes: The genes of each condition.
        estimators: By name. The first one's calls are listed.
        alone: Judges an estimator in one subset's conditions, and lists its calls if told to.
        together: The same for B x n conditions, a row for each subset.
    """
    labels, rows = np.array(list(members), object), list(members.values())
    counts: list[list[dict[str, Any]]] = [[] for _ in labels]
    curves: list[pd.DataFrame] = []
    calls: list[pd.DataFrame] = []
    for batch in _batches(rows, n_genes):
        block = np.stack([rows[i] for i in batch])
        for number, (name, estimator) in enumerate(estimators.items()):
            if block.shape[1] * n_genes > MOST_BATCHED_PAIRS:
                found = alone(estimator, block[0], number == 0)
            else:
                found = together(estimator, block, number == 0)
            for i, own in zip(batch, found.counts, strict=True):
                counts[i].append({"subset": labels[i], "estimator": name, **own})
            for tables, table in ((curves, found.curves), (calls, found.calls)):
                if table is not None:
                    table["subset"] = batch[table["subset"].to_numpy()]
                    tables.append(table)
    records = [own for subset in counts for own in subset]
    gathered = (_in_order(tables, labels) for tables in (curves, calls))
    return Subsets(column, pd.DataFrame(records), *gathered), records


def _batches(rows: Sequence[np.ndarray], n_genes: int) -> Iterator[np.ndarray]:
    by_size = defaultdict(list)
    for i, own in enumerate(rows):
        by_size[len(own) * n_genes].append(i)
    for pairs, subsets in by_size.items():
        step = 1 if pairs > MOST_BATCHED_PAIRS else min(_PAIRS_AT_ONCE // pairs, _MOST_SUBSETS)
        for start in range(0, len(subsets), step):
            yield np.array(subsets[start : start + step])


def _in_order(tables: list[pd.DataFrame], labels: np.ndarray) -> pd.DataFrame:
    table = stacked(tables)
    if not table["subset"].is_monotonic_increasing:
        table = table.sort_values("subset", kind="stable", ignore_index=True)
    table["subset"] = labels[table["subset"].to_numpy()]
    return table
