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
from signwise.runtime.messages import counted, inform, listing
from signwise.runtime.summaries import mean_by_row, sum_by_row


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
    bits = np.nan_to_num(levels.layers[Z]).view(np.uint32).sum(axis=1, dtype=np.uint64)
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
    count = np.maximum(sum_by_row(~np.isnan(levels.change), row, size), 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return mean_by_row(values, row, size)

    controls = mean(levels.control_variance[rows["controls"]]) / np.bincount(row)[:, None]
    layers = {name: mean(own) for name, own in levels.layers.items()}
    layers[Z] *= np.sqrt(count)
    return Levels(
        merged,
        mean(levels.change).astype(np.float32),
        (mean(levels.variance) / count).astype(np.float32),
        controls[np.unique(merged["controls"], return_index=True)[1]].astype(np.float32),
        {name: own.astype(np.float32) for name, own in layers.items()},
    )
