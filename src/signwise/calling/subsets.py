"""`--by`: the rule, applied afresh inside each label."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from signwise.calling.frames import stacked
from signwise.calling.inputs.request import Request
from signwise.calling.partition import Partition
from signwise.calling.record import Subsets
from signwise.calling.summary.entries import SubsetCounts, SubsetRow

_Estimator = TypeVar("_Estimator")


class InSubsets(NamedTuple):
    """One estimator's results in the subsets. The tables' `subset` column holds their numbers.

    Attributes:
        counts: Each subset's counts.
        curves: Their rows of subset_curves.tsv.
        calls: Makes their rows of subset_discoveries.tsv, which lists only the first estimator's.
    """

    counts: list[SubsetCounts]
    curves: pd.DataFrame
    calls: Callable[[], pd.DataFrame]


class SubsetResults(NamedTuple):
    """The tables of all the subsets, and the rows of their counts as summary.json has them."""

    tables: Subsets
    rows: list[SubsetRow]


def judge_subsets(
    request: Request,
    estimators: dict[str, _Estimator],
    judge: Callable[[_Estimator, Partition], InSubsets],
) -> SubsetResults | None:
    """Judge every estimator inside each label of `request.by`. Without that, return None.

    Args:
        request: What was asked.
        estimators: By name, in whatever form `judge` takes.
        judge: Applies the rule to one of them.
    """
    if not request.by:
        return None
    labels, partition = list(request.subsets), Partition.of(request.subsets.values())
    found = {name: judge(estimator, partition) for name, estimator in estimators.items()}
    rows: list[SubsetRow] = [
        {"subset": label, "estimator": name, **own.counts[i]}
        for i, label in enumerate(labels)
        for name, own in found.items()
    ]
    curves = stacked([own.curves for own in found.values()])
    curves = curves.sort_values("subset", kind="stable", ignore_index=True)
    calls = next(iter(found.values())).calls()
    for table in (curves, calls):
        table["subset"] = np.array(labels, object)[table["subset"].to_numpy()]
    return SubsetResults(Subsets(request.by, pd.DataFrame(rows), curves, calls), rows)
