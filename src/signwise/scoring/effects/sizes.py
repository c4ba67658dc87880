"""A condition's effect on a gene in the input's own terms: a log2 fold change, or a difference.

A level is a summed count over a summed library size or, for other values, a mean. A row's batches
are pooled with Mantel and Haenszel's weights s t / (s + t), for the sizes s and t of the two sides,
so a difference between batches never passes for an effect.
"""

import numpy as np

from signwise.runtime.compiled import compiled

PRIOR_COUNT = 0.5
Array = np.ndarray


def paired(size: Array, treated: Array, control: Array) -> tuple[Array, ...]:
    """The comparisons as `effects_on_gene` takes them.

    Args:
        size: Each group's library size or, for other values than counts, its number of cells.
        treated: The treated groups, by row.
        control: The group that each of them is compared with.
    """
    s, t = size[treated], size[control]
    with np.errstate(invalid="ignore"):
        return treated, control, np.column_stack([s * t / (s + t), s, t])


@compiled
def effects_on_gene(
    level: Array,
    pairs: tuple[Array, ...],
    row_starts: Array,
    counts: bool,
    gene: int,
    effect: Array,
) -> None:
    """Fill `effect[gene]`, which has a value for each row.

    Args:
        level: Of each group, or NaN where the gene was not measured.
        pairs: From `paired`.
        row_starts: Where each row starts among them.
        counts: Whether to give fold changes.
        gene: The gene's position in its strip.
        effect: Genes x rows.
    """
    treated, control, sizes = pairs
    for row in range(len(row_starts) - 1):
        weights = ours = theirs = our_size = their_size = 0.0
        for i in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            a, b, weight = level[np.uint32(treated[i])], level[np.uint32(control[i])], sizes[i, 0]
            if weight > 0 and a == a and b == b:
                weights += weight
                ours += weight * a
                theirs += weight * b
                our_size += sizes[i, 1]
                their_size += sizes[i, 2]
        if not counts:
            effect[gene, row] = (ours - theirs) / weights
            continue
        # The prior joins the lower side's count, and the count that it would have at the higher
        # level. So it only ever shrinks, however unequal the sizes are.
        lower, prior = their_size if ours > theirs else our_size, PRIOR_COUNT * weights
        effect[gene, row] = np.log2(np.float32((ours * lower + prior) / (theirs * lower + prior)))


@compiled
def fold_changes(levels: Array, pairs: tuple[Array, ...], row_starts: Array, effect: Array) -> None:
    """`effects_on_gene` for counts, with `levels` as genes x groups."""
    for gene in range(len(levels)):
        effects_on_gene(levels[gene], pairs, row_starts, True, gene, effect)
