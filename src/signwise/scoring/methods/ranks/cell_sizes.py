"""The sizes of single cells: their counts without the dominant genes, or of --size-genes."""

import numpy as np

from signwise.runtime.messages import counted, inform, listing
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.genes import GeneChoice, Genes
from signwise.scoring.reading.job import Job
from signwise.scoring.reading.transposing import Strip, Watch, read_tiles

# A gene is dominant if it holds this share of the counts in most cells of a condition. In a small
# panel, it must also hold this many times the share of an average gene.
_DOMINANT_SHARE, _TIMES_AVERAGE = 0.01, 5


def with_size_genes(job: Job, grouping: Grouping, genes: Genes) -> Grouping:
    """The grouping in which a cell's size is its count of these genes."""
    strip, depth, _ = read_tiles(job, grouping.used, genes)
    every = np.ones((1, len(genes.names)), bool)
    return grouping.with_depth(depth).with_sizes(_counts(strip, every, np.zeros(len(depth), int)))


def read_cells(
    job: Job, grouping: Grouping, used: np.ndarray, genes: GeneChoice
) -> tuple[Strip, Grouping]:
    """The strip of the scored genes for the `used` cells, and the grouping with their sizes."""
    if job.options.library_size != "stable" or genes.for_size:
        strip, depth, _ = read_tiles(job, used, genes.scored)
        return strip, grouping.with_depth(depth)
    design, group = grouping.design, grouping.design.group[: len(used)]
    # A row's batches count together. The controls of each stratum come first.
    unit = np.where(design.row < 0, design.stratum, design.strata + design.row)
    share = max(_DOMINANT_SHARE, _TIMES_AVERAGE / len(genes.all.names))
    watch = Watch(np.append(unit, -1)[group], grouping.depth, share, genes.all)
    strip, depth, (found_unit, gene, cells) = read_tiles(job, used, genes.scored, watch)
    grouping, pool = grouping.with_depth(depth), design.pool[design.stratum]
    pool_of_unit = np.zeros(unit.max() + 1, int)
    pool_of_unit[unit] = pool
    # Each replicate and context has its own, so that none enters another's scores.
    in_most = cells > np.bincount(unit, design.size)[found_unit] / 2
    chosen, column = np.unique(gene[in_most], return_inverse=True)
    if not len(chosen):
        return strip, grouping
    dominant = np.zeros((pool.max() + 1, len(chosen)), bool)
    dominant[pool_of_unit[found_unit[in_most]], column] = True
    names = [genes.all.names[i] for i in chosen]
    inform(
        f"The library sizes leave out {counted(len(names), 'gene')} wherever they hold over "
        f"{share:.0%} of the counts, and could move the others: {listing(sorted(names), 5)}."
    )
    place = {name: i for i, name in enumerate(genes.scored.names)}
    source, at = strip, [place.get(name, -1) for name in names]
    if -1 in at:
        wanted = genes.all.keep(np.isin(np.arange(len(genes.all.names)), chosen))
        source, at = read_tiles(job, used, wanted)[0], list(range(len(names)))
    counted_in = np.zeros((len(dominant), len(source.lengths)), bool)
    counted_in[:, at] = dominant
    rest = grouping.depth - _counts(source, counted_in, pool[group])
    # A cell with nothing else counts as having one other read.
    sizes = np.where(rest > 1e-6 * grouping.depth, rest, np.minimum(grouping.depth, 1))
    return strip, grouping.with_sizes(sizes)


def _counts(strip: Strip, counted_in: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """Each cell's sum over the genes that `counted_in`, pools x genes, marks for its pool."""
    total = np.zeros(len(pool))
    for gene in np.flatnonzero(counted_in.any(axis=0)).tolist():
        for own in strip.part(gene, gene + 1).tiles:
            records = own.tile.piece(gene, gene + 1)[1]
            cells = records["sample"].astype(np.int64) + own.samples.start
            total[cells] += records["value"] * counted_in[pool[cells], gene]
    return total
