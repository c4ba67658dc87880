"""What the values are like, and the refusals and warnings that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.io.screens.matrix import Compressed
from signwise.io.screens.screen import Screen
from signwise.runtime.messages import InputError, counted, flag, listing, warn
from signwise.scoring.options import FOR_WELLS, ScoreOptions
from signwise.scoring.reading.slabs import Slab

# Counts reach far above this, and their logarithms do not.
_LARGEST_LOGARITHM = 30
# Counts always reach below this, and an instrument's intensities often do not.
_LEAST_INTENSITY = 5000
_SAMPLED_VALUES = 10_000
_LARGEST_CREDIBLE_Z = 1e5


@dataclass
class Survey:
    lowest: float = 0.0
    highest: float = 0.0
    fractional: bool = False
    # The first value that cannot be used: its sample and gene in the file, and the value.
    fault: tuple[int, int, float] | None = None
    # The sample and gene of the first value that is missing from a well's library size.
    gap: tuple[int, int] | None = None
    # Whether --log met a value that has no logarithm.
    without_log: bool = False
    # Among a sample of the values.
    least_positive: float = np.inf

    def add(self, other: "Survey") -> None:
        self.lowest, self.highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        self.fractional |= other.fractional
        self.gap = self.gap or other.gap
        self.without_log |= other.without_log
        self.least_positive = min(self.least_positive, other.least_positive)


def survey(
    slab: Slab,
    content: Compressed,
    used: np.ndarray,
    genes: np.ndarray | None,
    options: ScoreOptions,
) -> Survey:
    """Look at a slab. Only the `used` samples and these `genes` (None for all) can be at fault."""
    data = content.data
    if not len(data):
        return Survey()
    lowest, highest = float(data.min()), float(data.max())
    summed = options.summed
    fault = gap = None
    if not np.isfinite([lowest, highest]).all() or (summed and lowest < 0):
        bad = ~np.isfinite(data) if options.cells else np.isinf(data)
        positions = np.flatnonzero(bad | (data < 0) if summed else bad)
        sample, gene = slab.locate(content, positions)
        counts = used[sample] if genes is None or summed else used[sample] & genes[gene]
        if counts.any():
            i = int(counts.argmax())
            first_sample, first_gene = slab.samples.start or 0, slab.genes.start or 0
            fault = (
                first_sample + int(sample[i]),
                first_gene + int(gene[i]),
                float(data[positions[i]]),
            )
        if options.library_size == "sum" and not options.cells:
            gap = _first_gap(slab, content, used)
        data = data[np.isfinite(data)]
        lowest, highest = float(data.min(initial=0)), float(data.max(initial=0))
    some = data[:: len(data) // _SAMPLED_VALUES + 1]
    least = float(some[some > 0].min()) if (some > 0).any() else np.inf
    fractional = bool((some != np.rint(some)).any())
    return Survey(lowest, highest, fractional, fault, gap, least_positive=least)


def _first_gap(slab: Slab, content: Compressed, used: np.ndarray) -> tuple[int, int] | None:
    sample, gene = slab.locate(content, np.flatnonzero(np.isnan(content.data)))
    if not used[sample].any():
        return None
    i = int(used[sample].argmax())
    return (slab.samples.start or 0) + int(sample[i]), (slab.genes.start or 0) + int(gene[i])


def warn_about_gap(gap: tuple[int, int], screen: Screen) -> None:
    """A missing count moves every other gene of its well. `gap` is its sample and gene."""
    well, gene = (
        side.ids(slice(at, at + 1))[0]
        for side, at in zip((screen.samples, screen.genes), gap, strict=True)
    )
    warn(
        f"{screen.name} has missing counts, the first for the well {well!r} and the gene {gene!r}. "
        "They count as not measured, so such a well's library size lacks them, and its other genes "
        "seem to rise. Write 0 for no reads; or else remove that gene or well, or name a "
        f"{flag('library_size')} column."
    )


def refuse_fault(found: Survey, screen: Screen, options: ScoreOptions) -> None:
    if found.fault is None:
        return
    sample, gene, value = found.fault
    place = (
        f"{screen.name} holds {value:g} for the {options.unit} "
        f"{screen.samples.ids(slice(sample, sample + 1))[0]!r} and the gene "
        f"{screen.genes.ids(slice(gene, gene + 1))[0]!r}"
    )
    other_method = f" {FOR_WELLS}" if options.ranked else ""
    if np.isfinite(value):
        raise InputError(
            f"{place}. Negative values have no library size: {_unscaled(options)}, or a "
            f"{flag('layer')} of counts.{other_method}"
        )
    fix = (
        f"Remove such cells, or choose another {flag('layer')}"
        if options.cells
        else "Set it to NaN"
    )
    raise InputError(f"{place}, and NaN or infinity cannot be scored. {fix}.{other_method}")


def _unscaled(options: ScoreOptions) -> str:
    return (
        f"drop {flag('log_cpm', True)} and " if options.log_cpm else ""
    ) + f"pass {flag('library_size', 'none')}"


def warn_about_scale(name: str, found: Survey, options: ScoreOptions) -> None:
    is_wide = found.lowest == 0 and _LEAST_INTENSITY < found.least_positive < found.highest / 100
    if is_wide and not (options.cells or options.log or options.precomputed):
        warn(
            f"{name} has no value between 0 and {found.least_positive:,.0f}, so it looks like "
            f"intensities. If it is, use {flag('log', True)}"
            + f" in place of {flag('log_cpm', True)}" * options.log_cpm
            + f", with {flag('missing', 0)} if 0 stands for not measured."
        )
    elif options.library_size != "none":
        if found.lowest < 0 or (found.fractional and found.highest < _LARGEST_LOGARITHM):
            warn(
                f"{name} looks log-normalised or scaled (its maximum is {found.highest:.3g}), and "
                f"was divided by library size all the same. If it is, {_unscaled(options)}, or a "
                f"{flag('layer')} of counts."
            )
    elif options.log:
        if found.without_log:
            warn(
                f"{name} has values of 0 or less. They have no logarithm, so they count as not "
                f"measured. If the values are logarithms already, drop {flag('log', True)}; if "
                f"they are counts, use {flag('log_cpm', True)} in its place."
            )
    elif not options.ranked and not found.fractional and found.lowest == 0:
        method = "difference" if options.precomputed else options.method
        if found.highest > 100 or options.pseudobulk:
            warn(
                f"{name} looks like raw counts. If it is, use {flag('method', method)} "
                f"{flag('log_cpm', True)}."
            )


def warn_about_extremes(name: str, z: np.ndarray, genes: Sequence[str]) -> None:
    """One such gene is enough to swamp a mean or a correlation over the genes."""
    largest = np.fmax(np.fmax.reduce(z, axis=0), -np.fmin.reduce(z, axis=0))
    extreme = np.flatnonzero(largest > _LARGEST_CREDIBLE_Z)
    if len(extreme):
        names = [genes[i] for i in sorted(extreme.tolist(), key=lambda i: -largest[i])]
        warn(
            f"{name}: z passes {_LARGEST_CREDIBLE_Z:,.0f} in {counted(len(names), 'gene')}, and "
            f"reaches {largest[extreme].max():.2g}: {listing(names)}. That comes from a failed "
            "measurement or from controls that barely vary, and can swamp the other genes. Leave "
            f"such genes out with {flag('genes')}."
        )
