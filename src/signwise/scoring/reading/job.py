"""One run of `zscore`: its inputs cut into slabs, and the passes that all methods share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.screens.matrix import Compressed
from signwise.runtime.blocks.plan import Plan
from signwise.runtime.blocks.tiles import Store
from signwise.runtime.parallel import Map
from signwise.runtime.progress import progress
from signwise.scoring.design.samples import Samples
from signwise.scoring.genes import Genes
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading.slabs import Slab, add_totals
from signwise.scoring.reading.survey import Survey, refuse_fault, survey, warn_about_gap

# Libraries and compiled code that only some methods load, after the plan is made.
LATE_CODE_BYTES = 40_000_000


@dataclass
class Needs:
    """The memory that a scoring method takes, in bytes."""

    # Its results; the most that scoring one gene can take; what it holds throughout, beside those.
    results: int
    gene: int
    working: int


@dataclass
class Scored:
    """z and its layers for some genes, as rows x genes; and strata x genes, about the controls."""

    z: np.ndarray
    layers: dict[str, np.ndarray]
    controls: dict[str, np.ndarray] = field(default_factory=dict)
    # What the adjustments leave on record.
    plate_map: pd.DataFrame | None = None
    slopes_learnt_in: str | None = None

    def widened(self, genes: int) -> "Scored":
        """Empty arrays like these, for this many genes."""
        layers, controls = (
            {name: np.empty((len(own), genes), np.float32) for name, own in arrays.items()}
            for arrays in (self.layers, self.controls)
        )
        return Scored(np.empty((len(self.z), genes), np.float32), layers, controls)

    def place(self, strip: "Scored", start: int) -> None:
        """Copy in a strip of genes, whose first is the gene `start`."""
        genes = slice(start, start + strip.z.shape[1])
        self.z[:, genes] = strip.z
        for ours, theirs in ((self.layers, strip.layers), (self.controls, strip.controls)):
            for name, values in theirs.items():
                ours[name][:, genes] = values


@dataclass
class Job:
    samples: Samples
    options: ScoreOptions
    plan: Plan
    slabs: list[Slab]
    map: Map
    store: Store
    # What the values have been like so far. Every pass adds to it, through `note`.
    found: Survey = field(default_factory=Survey)

    def of(self, slab: Slab, per_sample: np.ndarray) -> np.ndarray:
        """A view of the slab's part of an array that covers all inputs."""
        return per_sample[self.samples.span(slab.file)][slab.samples]

    def slabs_with(self, used: np.ndarray, genes: Genes | None = None) -> list[Slab]:
        """The slabs that hold a used sample, and one of the genes."""
        return [
            slab
            for slab in self.slabs
            if self.of(slab, used).any()
            and (genes is None or genes.slots[slab.file][slab.genes].max() >= 0)
        ]

    def note(self, slab: Slab, found: Survey) -> None:
        refuse_fault(found, self.samples.screens[slab.file], self.options)
        if found.gap and not self.found.gap:
            warn_about_gap(found.gap, self.samples.screens[slab.file])
        self.found.add(found)

    def run(
        self,
        step: str,
        work: Callable[[Any], Any],
        slabs: Sequence[Slab],
        task: Callable[[Slab], Any],
    ) -> Iterator[tuple[Slab, Any]]:
        with progress(step, total=sum(slab.values + 1 for slab in slabs)) as advance:
            for slab, result in zip(slabs, self.map(work, map(task, slabs)), strict=True):
                yield slab, result
                advance(slab.values + 1)

    def depths(self, used: np.ndarray, *, only_gene_major: bool = False) -> np.ndarray:
        """Each sample's sum, or NaN if its slab was not read.

        Args:
            used: The samples that are wanted.
            only_gene_major: Read only the files that are stored by gene. Their slabs are summed
                in order.
        """
        depth = np.full(len(used), np.nan)
        runs: dict[tuple[int, int], list[Slab]] = {}
        for slab in self.slabs_with(used):
            if not (slab.by_sample and only_gene_major):
                runs.setdefault((slab.file, slab.start if slab.by_sample else 0), []).append(slab)
        if not runs:
            return depth
        tasks = ((run, self.of(run[0], used), self.options) for run in runs.values())
        with progress("Summing", total=len(runs)) as advance:
            for run, (totals, found) in zip(runs.values(), self.map(_sum, tasks), strict=True):
                self.note(run[0], found)
                self.of(run[0], depth)[:] = totals
                advance(1)
        return depth

    def top_genes(
        self, genes: Genes, used: np.ndarray, sizes: np.ndarray, number: int
    ) -> np.ndarray:
        """Mark the genes with the highest mean over the `used` samples, whatever their treatment.

        Each sample is divided by its library size, in `sizes`. Precomputed z-scores have no
        level, so there the mean square decides.
        """
        weight = np.divide(1.0, sizes, out=np.zeros(len(used)), where=used)
        power = 2 if self.options.precomputed else 1
        level = np.zeros(len(genes.names) + 1)
        for slab, sums in self.run(
            "Choosing genes",
            _weighted_sums,
            self.slabs_with(used, genes),
            lambda slab: (slab, self.of(slab, weight), power, len(genes.slots[slab.file])),
        ):
            level[genes.slots[slab.file][slab.genes]] += sums
        # Single precision hides the order of summation; names break the ties.
        order = np.lexsort((np.array(genes.names), -level[:-1].astype(np.float32)))
        return np.isin(np.arange(len(genes.names)), order[:number])


def as_sparse(slab: Slab, content: Compressed, samples: int, genes: int) -> Any:
    """A slab as a SciPy matrix, samples x genes."""
    from scipy.sparse import csc_array, csr_array

    lines = slab.stop - slab.start
    parts = content.data, content.indices, content.indptr.astype(np.int32)
    if slab.by_sample:
        return csr_array(parts, shape=(lines, genes))
    return csc_array(parts, shape=(samples, lines))


def _sum(task: tuple[list[Slab], np.ndarray, ScoreOptions]) -> tuple[np.ndarray, Survey]:
    slabs, used, options = task
    totals, found = np.zeros(len(used)), Survey()
    for slab in slabs:
        content = slab.read()
        own = survey(slab, content, used, None, options)
        # Without a library size, a bad value matters only if its gene is scored.
        if own.fault and options.summed:
            return totals, own
        found.add(own)
        add_totals(*content, slab.by_sample, totals)
    return totals, found


def _weighted_sums(task: tuple[Slab, np.ndarray, int, int]) -> np.ndarray:
    slab, weight, power, genes = task
    content = slab.read()
    data = np.nan_to_num(content.data.astype(np.float64), copy=False, posinf=0, neginf=0)
    data **= power
    return weight @ as_sparse(slab, content._replace(data=data), len(weight), genes)
