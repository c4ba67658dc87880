"""Whether each pair was called, judged and not called, or not judged, and why."""

from enum import IntEnum

import numpy as np

from signwise.calling.inputs.estimators import Estimator, replicate_mean
from signwise.calling.inputs.samples import counts_reads
from signwise.calling.record import Record


class Status(IntEnum):
    """The codes of the layer `status` in results.h5ad. A pair was judged if it has 0 or 1."""

    NOT_CALLED = 0
    CALLED = 1
    UNMEASURED = 2
    RARE = 3
    UNLISTED = 4
    UNCHECKED = 5
    NO_ESTIMATE = 6
    FEW_READS = 7


TOO_RARE = (Status.RARE, Status.FEW_READS)
# What each status means, in the order of their numbers.
STATUS_TEXTS = (
    "not called",
    "called",
    "not judged: not measured",
    "not judged: too few cells detect the gene",
    "not judged: the gene is not in --genes",
    "not judged: no other replicate to check it against",
    "not judged: no estimate",
    "not judged: too few reads of the gene",
)


def pair_status(record: Record) -> np.ndarray:
    """Each pair's `Status`, as conditions x genes. It is judged if any rotation judged it."""
    scores, summary, fit = record.scores, record.summary, record.fits[0]
    held = zip(scores.replicates, scores.each_replicate(scores.replicates), strict=True)
    measured = {own: (conditions, ~np.isnan(values)) for own, (conditions, values) in held}
    # A fit that held replicates out is treated as a single rotation.
    rounds = fit.rotations or {tuple(summary["holdout_replicates"]): fit.estimate}
    # In some rotation the pair was: judged; measured on both sides; short of support; not short.
    judged, checked, scarce, ample = np.zeros((4, *fit.estimate.shape), bool)

    def in_any(replicates: list[str]) -> np.ndarray:
        found = np.zeros(fit.estimate.shape, bool)
        for conditions, seen in (measured[own] for own in replicates):
            found[conditions] |= seen
        return found

    for hidden, estimate in rounds.items():
        train = [own for own in summary["train_replicates"] if own not in hidden]
        can_judge = in_any(list(hidden))
        checked |= can_judge & in_any(train)
        if "support" in scores.data.layers:
            support = replicate_mean(scores, train, "support")
            too_few = support < summary["min_support"]
            scarce |= too_few
            ample |= support >= summary["min_support"]
            can_judge &= ~too_few
        judged |= can_judge & (np.abs(estimate) > 0)
    if not fit.rotations:
        judged &= fit.priority >= 0

    # Where several reasons hold, the later one stands.
    status = np.full(judged.shape, Status.NO_ESTIMATE, np.int8)
    status[~checked] = Status.UNCHECKED
    status[judged] = Status.NOT_CALLED
    status[:, ~record.genes] = Status.UNLISTED
    rare = Status.FEW_READS if counts_reads(scores) else Status.RARE
    status[scarce & ~judged & (checked | ~ample)] = rare
    status[~in_any(scores.replicates)] = Status.UNMEASURED
    status[record.called_pairs] = Status.CALLED
    return status


def signed_statistic(fit: Estimator, status: np.ndarray) -> np.ndarray:
    """The priority with the estimate's sign. It is 0 for a pair that no data support."""
    statistic = np.sign(fit.estimate) * fit.priority
    unsupported = np.isin(status, [*TOO_RARE, Status.UNMEASURED])
    statistic[np.isnan(statistic) | unsupported] = 0
    if (infinite := np.isinf(statistic)).any():
        largest = np.abs(statistic[~infinite]).max(initial=1)
        statistic[infinite] = largest * np.sign(statistic[infinite])
    return np.asarray(statistic, np.float32)
