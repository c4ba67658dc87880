"""The options of `zscore` that follow from the counts: library sizes, failed wells, rare genes."""

import math

import numpy as np

from signwise.advice.design import vocabulary as words
from signwise.advice.design.layout import TreatmentLayout
from signwise.advice.design.values import Values
from signwise.advice.proposal import Notes, quote
from signwise.io.screens.screen import Annotations
from signwise.io.text.units import name_words
from signwise.runtime.messages import counted

_WHOLE_TRANSCRIPTOME = 10_000
# With this many genes, wells get a better size from a median ratio than from any total.
_ENOUGH_FOR_A_MEDIAN = 100
# A total this close to a sample's sum is that sum.
_LEAST_RATIO = 1.01
# Under this mean count, a gene's logarithm is mostly counting noise.
_LEAST_MEAN_COUNT = 10
_LEAST_TOP_GENES = 500


def depth_options(
    layout: TreatmentLayout, values: Values, samples: Annotations, numeric: list[str], notes: Notes
) -> list[str]:
    """The column of library sizes if the file keeps only some genes, and a floor for failed wells.

    Args:
        layout: The screen's design.
        values: What its matrix holds.
        samples: Its annotations.
        numeric: Those of them that hold numbers.
        notes: Gathers the reasons.
    """
    if not values.are_counts:
        return []
    options, depth = [], values.sums
    used = {column.name for column in layout.condition}
    totals = {n: samples.read(n).to_numpy(float, na_value=np.nan) for n in numeric if n not in used}
    enough = _WHOLE_TRANSCRIPTOME if layout.cells else _ENOUGH_FOR_A_MEDIAN
    if values.genes < enough and (name := _total(totals, values.sums, notes)):
        options, depth = ["--library-size", name], totals[name]
    if layout.cells or np.isnan(depth).all() or (typical := np.nanmedian(depth)) < 100:
        return options
    floor = 10 ** math.floor(math.log10(typical / 10))
    if failed := int((depth < floor).sum()):
        options += ["--min-depth", str(floor)]
        notes.reasons.append(
            f"A well typically has {typical:,.0f} counts. --min-depth leaves out the "
            f"{counted(failed, 'well')} with under {floor:,}, which look failed."
        )
    return options + _top_genes(values, notes)


def _top_genes(values: Values, notes: Notes) -> list[str]:
    measured = int((values.gene_means >= _LEAST_MEAN_COUNT).sum())
    if not _LEAST_TOP_GENES <= measured < values.genes / 2:
        return []
    notes.choices.append(
        f"Only {measured:,} of the {values.genes:,} genes average {_LEAST_MEAN_COUNT} counts in a "
        "well. The others are mostly noise and would cost calls, so --top-genes leaves them out. "
        "It chooses by the first replicate; --genes takes a list of your own."
    )
    return ["--top-genes", str(round(measured, -2))]


def _total(totals: dict[str, np.ndarray], sums: np.ndarray, notes: Notes) -> str | None:
    """A library size is never below a sample's sum in the file, and rises with it."""
    fits = {}
    for name, total in totals.items():
        own = set(name_words(name))
        if own & words.NOT_DEPTH:
            continue
        named = bool(own & words.DEPTH)
        known = (sums > 0) & (total > 0) & np.isfinite(total)
        if np.isnan(sums).all() and named:
            notes.choices.append(
                f"If the file keeps only some genes and {name!r} counts them all, add "
                f"--library-size {quote(name)}."
            )
        if known.sum() < 3 or (total[known] < 0.999 * sums[known]).mean() > 0.01:
            continue
        logs = np.log([total[known], sums[known]])
        if np.ptp(logs, axis=1).all() and np.corrcoef(logs)[0, 1] > (0.3 if named else 0.7):
            ratio = float(np.median(total[known] / sums[known]))
            fits[name] = "reads" not in own, ratio >= _LEAST_RATIO, named, ratio
    name = max(fits, key=fits.__getitem__, default="")
    if not name or fits[name][-1] < _LEAST_RATIO:
        return None
    notes.reasons.append(
        f"The file's genes hold {1 / fits[name][-1]:.0%} of the counts in {name!r}, so that column "
        "is the library size, and a sample's sum is not."
    )
    return name
