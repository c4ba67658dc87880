"""Whether each pair was called, judged and not called, or not judged, and why."""

from enum import IntEnum

import numpy as np

from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.samples import counts_reads
from signwise.calling.record import Record
from signwise.runtime.blocks.lazy import Large, kept, lazily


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


def pair_status(record: Record) -> Large:
    """Each pair's `Status`, as conditions x genes. It is judged if any rotation judged it."""
    scores, summary, fit = record.scores, record.summary, record.fits[0]
    # A fit that held replicates out is treated as a single rotation.
    rounds = fit.rotations or {tuple(summary["holdout_replicates"]): fit.estimate}
    trains = np.isin(scores.replicates, summary["train_replicates"])
    z, has_support = scores.profiles(scores.replicates), "support" in scores.data.layers
    support = scores.profiles(scores.replicates, "support") if has_support else z
    rare, least = Status.FEW_READS if counts_reads(scores) else Status.RARE, summary["min_support"]
    order = np.argsort(record.called_pairs[0], kind="stable")
    row, gene = (own[order].astype(np.int32) for own in record.called_pairs)

    def of_some(rows: np.ndarray, priority: np.ndarray, *estimates: np.ndarray) -> np.ndarray:
        seen = (own := z[rows]).holding(~np.isnan(own.values))
        # In some rotation the pair was: judged; measured on both sides; short of support; not so.
        judged, checked, scarce, ample = np.zeros((4, *priority.shape), bool)
        for names, estimate in zip(rounds, estimates, strict=True):
            hidden = np.isin(scores.replicates, names)
            can_judge = seen.take(hidden).total()
            checked |= can_judge & seen.take(trains & ~hidden).total()
            if has_support:
                mean = support.take(trains & ~hidden, rows).mean()
                scarce |= mean < least
                ample |= mean >= least
                can_judge &= ~(mean < least)
            judged |= can_judge & (np.abs(estimate) > 0)
        if not fit.rotations:
            judged &= priority >= 0

        # Where several reasons hold, the later one stands.
        status = np.full(judged.shape, Status.NO_ESTIMATE, np.int8)
        status[~checked] = Status.UNCHECKED
        status[judged] = Status.NOT_CALLED
        status[:, ~record.genes] = Status.UNLISTED
        status[scarce & ~judged & (checked | ~ample)] = rare
        status[~seen.total()] = Status.UNMEASURED
        calls = slice(*np.searchsorted(row, np.array([rows[0], rows[-1] + 1], np.int32)))
        status[row[calls] - rows[0], gene[calls]] = Status.CALLED
        return status

    return kept(of_some, np.arange(len(z)), fit.priority, *rounds.values())


def is_too_rare(status: np.ndarray) -> np.ndarray:
    return np.asarray((status == Status.RARE) | (status == Status.FEW_READS))


def signed_statistic(fit: Estimator, status: Large) -> Large:
    """The priority with the estimate's sign. It is 0 for a pair that no data support."""

    def signed(
        estimate: np.ndarray, priority: np.ndarray, status: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        statistic = np.sign(estimate) * priority
        statistic[np.isnan(statistic) | is_too_rare(status) | (status == Status.UNMEASURED)] = 0
        size = np.abs(statistic)
        return statistic, size.max(axis=1), size.max(axis=1, initial=1, where=size < np.inf)

    statistic, peak, finite_peak = kept(signed, fit.estimate, fit.priority, status)
    if np.isinf(peak).any():
        return lazily(lambda own: own.clip(-finite_peak.max(), finite_peak.max()), statistic)
    return statistic
