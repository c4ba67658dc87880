"""Each well's size or centre: its median, over the genes, against a profile of its pool.

- `stable` takes the ratios to the pool's summed counts. Rare genes are added together until a
  well expects enough counts of them, so that zeros do no harm.
- `median-ratio` is DESeq2's: the ratios to the geometric mean, of the genes that all wells detect.
- `--centre` takes the differences from the pool's mean.
"""

from dataclasses import dataclass

import numpy as np

from signwise.io.screens.screen import ID_COLUMN
from signwise.runtime.messages import InputError, counted, flag, listing, warn
from signwise.runtime.summaries import (
    MAD_TO_SD,
    mean_of,
    median_of,
    members_by_label,
    sum_by_row,
    total_of,
)
from signwise.scoring.methods.wells.by_well import WellBlock, store_by_well
from signwise.scoring.methods.wells.values import Wells, WellValues, logarithms
from signwise.scoring.reading.job import Job

# A value as read, joined, added up and sorted.
_RATIO_BYTES = 64
_FEW_GENES = 50
# The counts that a bin of genes is to hold in all but this share of a pool's wells.
_BIN_COUNTS, _SHALLOW_SHARE = 10, 0.1
# A ratio this many standard deviations from the median is a response.
_OUTLIER = 3
# The median of a Poisson count lies about this far under its mean.
_MEDIAN_SHORTFALL = 1 / 6


def median_sizes(job: Job, wells: Wells, values: WellValues) -> np.ndarray:
    """Each well's library size, on the scale of its summed counts; or, with `--centre`, its shift.

    Args:
        job: The run.
        wells: Their `size` holds the summed counts.
        values: Of the genes that give the size, scored or not.
    """
    options, order = job.options, np.argsort(wells.pool, kind="stable")
    kind = "centre" if options.centre else str(options.library_size)
    profiler = _Profiler(values, wells, kind, options.log)
    tiles, profiles = store_by_well(job, wells.spans(job, values.genes), profiler.read, order)
    profile, pools = np.hstack(profiles), members_by_label(wells.pool)
    pool, depth = np.empty(len(order), int), wells.size.copy()
    for number, own in enumerate(pools):
        # Wells share their bins, so that skew moves them alike. A far shallower one gets its own.
        pool[own], shallow = number, np.quantile(depth[own], _SHALLOW_SHARE)
        depth[own] = shallow * 2 ** np.minimum(np.round(np.log2(depth[own] / shallow)), 0)
    step = max(1, job.plan.task_bytes // (_RATIO_BYTES * values.genes))

    def block(start: int) -> _SizeTask:
        own = order[start : start + step]
        first, last = pool[own[[0, -1]]]
        stored = WellBlock(tiles, start, start + len(own))
        return _SizeTask(stored, kind, pool[own] - first, depth[own], profile[first : last + 1])

    tasks = map(block, range(0, len(order), step))
    medians = np.concatenate(list(job.map(_medians, tasks)))[np.argsort(order)]
    if kind == "median-ratio":
        return _as_library_sizes(job, wells, medians, profile)
    if options.size_genes is not None and np.isnan(medians).any():
        ids = job.samples.labels(ID_COLUMN, "the sample ids")[wells.example[np.isnan(medians)]]
        raise InputError(
            f"{job.samples.name}: none of the {flag('size_genes')} is measured in "
            f"{'the sums that hold ' * options.pseudobulk}{listing(ids, 3)}. Name more genes, or "
            f"leave those samples out with {flag('where')}."
        )
    return np.nan_to_num(medians) if options.centre else medians


def _as_library_sizes(job: Job, wells: Wells, logs: np.ndarray, profile: np.ndarray) -> np.ndarray:
    size = wells.size.copy()
    for own in members_by_label(wells.pool):
        if not np.isnan(logs[own[0]]):
            size[own] = 2 ** (logs[own] + np.log2(wells.size[own]).mean())
    fewest = int((~np.isnan(profile)).sum(axis=1).min())
    if fewest < min(_FEW_GENES, profile.shape[1] / 2):
        outcome = "its size factors are noisy" if fewest else "it is scaled by summed counts"
        warn(
            f"{job.samples.name}: one replicate has {counted(fewest, 'gene')} that all its samples "
            f"detect, so {outcome}. Leave out the shallow samples with "
            f"{flag('min_cells' if job.options.pseudobulk else 'min_depth')}."
        )
    return size


@dataclass
class _Profiler:
    values: WellValues
    wells: Wells
    kind: str
    log: bool

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The wells' values, and the profile of each pool."""
        values, pools = self.values.read(start, stop), members_by_label(self.wells.pool)
        if self.kind == "stable":
            sizes, missing = self.wells.size[:, None], np.isnan(values)
            sizes = np.where(missing, np.nan, sizes) if missing.any() else sizes
            with np.errstate(invalid="ignore"):
                rates = [mean_of(values[own]) / mean_of(sizes[own]) for own in pools]
            return values.astype(np.float32), np.array(rates)
        if self.kind == "centre":
            values = logarithms(values) if self.log else values
            return values, np.array([mean_of(values[own]) for own in pools])
        values = logarithms(values)
        return values, np.array([total_of(values[own]) / len(own) for own in pools])


@dataclass
class _SizeTask:
    wells: WellBlock
    kind: str
    pool: np.ndarray
    depth: np.ndarray
    profile: np.ndarray


def _medians(task: _SizeTask) -> np.ndarray:
    values = task.wells.read()
    if task.kind != "stable":
        median = median_of if task.kind == "median-ratio" else _median_of_the_bulk
        return median((values - task.profile[task.pool]).T)
    sizes = np.empty(len(values))
    for pool in members_by_label(task.pool):
        for own in (pool[alike] for alike in members_by_label(task.depth[pool])):
            sizes[own] = stable_sizes(
                values[own], task.profile[task.pool[own[0]]], task.depth[own[0]]
            )
    return sizes


def stable_sizes(counts: np.ndarray, rate: np.ndarray, depth: float) -> np.ndarray:
    """Each well's median ratio of its counts to `rate`, over bins of genes. NaN if it has no count.

    Args:
        counts: Wells x genes, NaN where not measured.
        rate: Each gene's expected count for each unit of size.
        depth: The size for which the bins are to be large enough.
    """
    seen = np.flatnonzero(rate > 0)
    if not len(seen):
        return np.full(len(counts), np.nan)
    seen = seen[np.argsort(rate[seen], kind="stable")]
    # Genes of one rate stay together, so that their order does not matter.
    rates, first, number = np.unique(rate[seen], return_index=True, return_counts=True)
    filled = np.floor(np.cumsum((rates * number)[::-1])[::-1] * depth / _BIN_COUNTS)
    starts = first[np.flatnonzero(np.diff(np.append(filled, 0)))]
    starts = np.append(0, starts[1:])
    bin_of_gene, missing = np.full(len(rate), -1), np.isnan(counts)
    bin_of_gene[seen] = np.searchsorted(starts, np.arange(len(seen)), "right") - 1
    expected = sum_by_row(
        rate[:, None] * (~missing.T if missing.any() else 1), bin_of_gene, len(starts)
    )
    found = sum_by_row(np.where(missing, 0, counts).T, bin_of_gene, len(starts))
    ratios = (found + _MEDIAN_SHORTFALL) / np.where(expected > 0, expected, np.nan)
    # Single precision sorts faster, and faster still along its memory.
    logs = np.log2(ratios.astype(np.float32, order="F"))
    return np.where(found.any(axis=0), 2.0 ** _median_of_the_bulk(logs).astype(float), np.nan)


def _median_of_the_bulk(values: np.ndarray) -> np.ndarray:
    """Each column's median, without the outliers: on one side only, they would still pull it."""
    distance = np.abs(values - median_of(values))
    limit = _OUTLIER * MAD_TO_SD * median_of(distance)
    return median_of(np.where(distance <= limit, values, np.nan))
