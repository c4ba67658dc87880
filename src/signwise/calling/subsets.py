"""`--by`: the rule, applied afresh inside each label.

Thousands of small subsets would spend their time on starting array operations. So subsets with
equally many conditions are judged together, in a bundle of B subsets x M pairs. A large subset is
judged alone, as the whole screen is, and so is every subset under a rule that has no bundled form.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from signwise.calling.frames import stacked
from signwise.calling.inputs.request import Request
from signwise.calling.record import Subsets
from signwise.calling.summary import SubsetCounts, SubsetRow

# These three only affect speed. A subset with more pairs than this gains nothing from a bundle.
MOST_BUNDLED_PAIRS = 2**15
# A bundle's arrays should fit the processor's cache. Even a tiny subset has a curve's points.
_PAIRS_AT_ONCE, _MOST_SUBSETS = 2**17, 500

_Estimator = TypeVar("_Estimator")


class Found(NamedTuple):
    """One estimator's results in some subsets. The tables' `subset` column numbers those from 0.

    Attributes:
        counts: Each subset's counts.
        curves: Their rows of subset_curves.tsv.
        calls: Their rows of subset_discoveries.tsv, if those were asked for.
    """

    counts: list[SubsetCounts]
    curves: pd.DataFrame
    calls: pd.DataFrame | None


class SubsetResults(NamedTuple):
    """The tables of all the subsets, and the rows of their counts as summary.json has them."""

    tables: Subsets
    rows: list[SubsetRow]


def judge_subsets(
    request: Request,
    estimators: dict[str, _Estimator],
    *,
    alone: Callable[[_Estimator, np.ndarray, bool], Found],
    together: Callable[[_Estimator, np.ndarray, bool], Found] | None,
) -> SubsetResults | None:
    """Judge every estimator inside each label of `request.by`. Without that, return None.

    Args:
        request: What was asked.
        estimators: By name, in whatever form the two functions take. Only the first one's calls are
            listed.
        alone: Given an estimator, the positions of one subset's conditions, and whether to list the
            calls, it judges that subset.
        together: Does the same for B x n positions, with a row for each subset. None if the rule
            has no bundled form.
    """
    if not request.by:
        return None
    labels, members = np.array(list(request.subsets), object), list(request.subsets.values())
    n_genes = len(request.scores.var)
    most_pairs = MOST_BUNDLED_PAIRS if together else 0
    counts: list[list[SubsetRow]] = [[] for _ in labels]
    curves: list[pd.DataFrame] = []
    calls: list[pd.DataFrame] = []
    for bundle in _bundles(members, n_genes, most_pairs):
        rows = np.stack([members[i] for i in bundle])
        for number, (name, estimator) in enumerate(estimators.items()):
            if together and rows.shape[1] * n_genes <= most_pairs:
                found = together(estimator, rows, number == 0)
            else:
                found = alone(estimator, rows[0], number == 0)
            for i, own in zip(bundle, found.counts, strict=True):
                counts[i].append({"subset": labels[i], "estimator": name, **own})
            for tables, table in ((curves, found.curves), (calls, found.calls)):
                if table is not None:
                    # From its number in the bundle to its number among all the subsets.
                    table["subset"] = bundle[table["subset"].to_numpy()]
                    tables.append(table)
    records = [own for subset in counts for own in subset]
    gathered = (_in_order(tables, labels) for tables in (curves, calls))
    return SubsetResults(Subsets(request.by, pd.DataFrame(records), *gathered), records)


def _bundles(members: Sequence[np.ndarray], n_genes: int, most_pairs: int) -> Iterator[np.ndarray]:
    """The numbers of each bundle's subsets. One with over `most_pairs` pairs comes by itself."""
    by_size = defaultdict(list)
    for i, own in enumerate(members):
        by_size[len(own) * n_genes].append(i)
    for pairs, subsets in by_size.items():
        step = 1 if pairs > most_pairs else min(_PAIRS_AT_ONCE // pairs, _MOST_SUBSETS)
        for start in range(0, len(subsets), step):
            yield np.array(subsets[start : start + step])


def _in_order(tables: list[pd.DataFrame], labels: np.ndarray) -> pd.DataFrame:
    """One table, sorted by subset, with each subset's label in place of its number."""
    table = stacked(tables)
    if not table["subset"].is_monotonic_increasing:
        table = table.sort_values("subset", kind="stable", ignore_index=True)
    table["subset"] = labels[table["subset"].to_numpy()]
    return table
