"""Joins replicates where the sides of a contrast lie in different ones, as groups of donors do.

Each goes whole into one joint replicate, so no sample reaches the estimate that it checks.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from signwise.contrasts.combining import Profiles
from signwise.contrasts.levels import DEPTHS, Levels, Z
from signwise.contrasts.plan import Weighting
from signwise.contrasts.weighting import Entries, run_starts
from signwise.io.labels import natural_order
from signwise.io.stored.scores import SHARED_BASELINE
from signwise.runtime.blocks.lazy import Large, Lazy, by_rows, lazily, picked
from signwise.runtime.messages import counted, inform, listing


def paired(levels: Levels, entries: Entries, weighting: Weighting) -> Levels:
    """The levels, with their replicates joined if the contrasts then have more profiles.

    Args:
        levels: The profiles of the conditions.
        entries: The arms of the real contrasts.
        weighting: How their weights are completed.
    """
    rows = levels.rows
    replicate, names = pd.factorize(rows["replicate"])
    holds = csr_array((np.ones(len(rows)), (replicate, rows["condition"])))
    side = np.arange(len(entries.arm)) if weighting == "resistant" else entries.side
    arms = csr_array((np.ones(len(side)), (entries.arm, side)), (holds.shape[1], side[-1] + 1))
    held = ((holds @ arms) > 0).sum(axis=0)[side]
    # No contrast can have more profiles than its rarest side has.
    most = int(np.minimum.reduceat(held, run_starts(entries.contrast)).max())
    if most == len(names):
        return levels
    # The order is as good as random, and yet the same under any names.
    bits = by_rows(lambda z: np.nan_to_num(z).view(np.uint32).sum(1, np.uint64), levels.layers[Z])
    ticket = pd.util.hash_array(pd.Series(bits).groupby(replicate).sum().to_numpy())
    joint, counts = np.zeros(len(names), int), np.zeros((most, holds.shape[1]), int)
    for own in np.lexsort((ticket, -np.diff(holds.indptr))):
        conditions = holds.indices[holds.indptr[own] : holds.indptr[own + 1]]
        joint[own] = counts[:, conditions].sum(axis=1).argmin()
        counts[joint[own], conditions] += 1
    labels = ["+".join(sorted(names[joint == own], key=natural_order)) for own in range(most)]
    joined = rows.assign(replicate=np.array(labels, object)[joint[replicate]])
    before, after = (len(Profiles.of(entries, weighting, own).contrast) for own in (rows, joined))
    if after <= before:
        return levels
    inform(
        f"The sides of the contrasts lie in different replicates, so the {len(names)} were dealt "
        f"into {counted(most, 'joint replicate')}: {listing(labels, 3)}."
    )
    return _averaged(levels, joined)


def _averaged(levels: Levels, rows: pd.DataFrame) -> Levels:
    """One profile for each condition and replicate of `rows`. Controls are averaged with them."""
    groups = rows.groupby(["replicate", "condition"])
    row, size = groups.ngroup().to_numpy(), groups.ngroups
    merged = groups[["n_treated", "n_control"]].sum().reset_index()
    merged["controls"] = pd.factorize(groups["controls"].agg(lambda own: tuple(sorted(own))))[0]
    if DEPTHS[0] in rows:
        merged[DEPTHS] = groups[DEPTHS].mean().to_numpy()
        merged[DEPTHS[1]] *= np.sqrt(np.bincount(row))
    if SHARED_BASELINE in rows:
        merged[SHARED_BASELINE] = groups[SHARED_BASELINE].sum().to_numpy()
    members = csr_array((np.ones(len(row), np.float32), (row, np.arange(len(row)))))

    def mean(values: Large, power: float = 1) -> Large:
        """Sums each new profile's members that measured a gene, over their number to a power."""

        def read(at: np.ndarray) -> np.ndarray:
            own = values[rows := members[at].indices]
            total, count = (
                members[at][:, rows] @ part for part in (np.nan_to_num(own), own == own)
            )
            return np.asarray(total / np.where(count, count, np.nan) ** power, np.float32)

        return lazily(np.asarray, Lazy(read, (size, values.shape[1]), np.float32))

    controls = mean(picked(levels.control_variance, rows["controls"].to_numpy()), 2)
    first = np.unique(merged["controls"], return_index=True)[1]
    layers = {name: mean(own, 0.5 if name == Z else 1) for name, own in levels.layers.items()}
    return Levels(merged, mean(levels.change), mean(levels.variance, 2), controls[first], layers)
