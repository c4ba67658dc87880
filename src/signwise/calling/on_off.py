"""Genes that have values on one side of a comparison alone, as a degrader's target does.

They have no score, so no rule can call them. Faint genes also go missing by chance, so each pair is
compared with the genes that are about as faint in the same samples.
"""

import numpy as np
import pandas as pd
from scipy.special import comb

from signwise.calling.frames import pair_labels
from signwise.calling.inputs.estimators import profile_counts
from signwise.calling.inputs.request import Request
from signwise.calling.q_values import adjusted, rounded_up
from signwise.io.stored.scores import CONTROL_LEVELS, CONTROL_SET_COLUMN, CONTROL_SETS, LEVEL
from signwise.runtime.blocks.lazy import by_rows

# A gene's chance to go missing is read from this many of the next fainter ones, or this share.
_FEWEST_NEIGHBOURS, _NEIGHBOURS = 20, 0.05
_COLUMNS = "row", "gene", "sign", "n_one_sided", "n_replicates", "level", "p_value"


def on_off_table(request: Request) -> pd.DataFrame | None:
    """on_off.tsv, or None if no pair is missing from one side in most replicates."""
    scores, data = request.scores, request.scores.data
    is_stored = LEVEL in data.layers and CONTROL_SETS in data.uns and not scores.contrast
    # A count that was not seen is 0, and is scored.
    if not is_stored or scores.header["options"].get("library_size", "none") != "none":
        return None
    grid, real = scores.row_grid(scores.replicates), ~scores.is_sham
    grid = np.where(request.discordant, -1, grid)
    scored = by_rows(lambda own: own[:, request.genes].min(axis=1), request.moderated.count)
    sets = data.uns[CONTROL_SETS].index.get_indexer(data.obs[CONTROL_SET_COLUMN].astype(str))
    parts = []
    for condition in np.flatnonzero(real & (2 * scored < profile_counts(scores))):
        rows = grid[grid[:, condition] >= 0, condition]
        controls = np.where(
            sets[rows, None] >= 0, data.varm[CONTROL_LEVELS[0]].T[sets[rows]], np.nan
        )
        parts.append(one_sided(data.layers[LEVEL][rows], controls).assign(row=condition))
    found = pd.concat([own for own in parts if len(own)] or [pd.DataFrame(columns=_COLUMNS)])
    found = found[request.genes[found["gene"].to_numpy(int)]]
    p, tests = found["p_value"].to_numpy(float), real.sum() * request.genes.sum()
    found["q_value"] = rounded_up(np.minimum(adjusted(p, np.ones(len(p), bool), tests), 1))
    is_whole = found["n_one_sided"] == found["n_replicates"]
    found = found[is_whole | (found["q_value"] <= request.target)]
    if found.empty:
        return None
    found = found.sort_values(["p_value", "row", "gene"])
    results = {
        "gene": pd.Categorical.from_codes(found["gene"], scores.var.index),
        "direction": np.where(found["sign"] > 0, "on", "off"),
        "q_value": found["q_value"].to_numpy(),
        **{own: found[own].to_numpy() for own in ("n_one_sided", "n_replicates", "level")},
    }
    return pd.DataFrame(pair_labels(scores, found["row"].to_numpy(), tuple(results)) | results)


def one_sided(treated: np.ndarray, controls: np.ndarray) -> pd.DataFrame:
    """The genes that one side alone has in most replicates, while no replicate says otherwise.

    Args:
        treated: Replicates x genes, the levels of one condition. NaN is not detected.
        controls: Those of its controls.

    Returns:
        Each one's `gene` by position; its `sign`, 1 if only the treated side has it; its `level`
        there; and `p_value`, the chance that so many replicates lose a gene of that level.
    """
    found, replicates = [], len(treated)
    for sign, seen, lost in ((-1, controls, treated), (1, treated, controls)):
        alone = ~np.isnan(seen) & np.isnan(lost)
        against = (lost > seen) | (np.isnan(seen) & ~np.isnan(lost))
        count = alone.sum(axis=0)
        gene = np.flatnonzero((count > max(1, replicates / 2)) & ~against.any(axis=0))
        rates = np.array([_loss_rate(*own)[gene] for own in zip(seen, alone, strict=True)])
        chance = comb(replicates, count[gene]) * np.where(alone[:, gene], rates, 1).prod(axis=0)
        level = np.where(alone, seen, 0)[:, gene].sum(axis=0) / count[gene].astype(np.float32)
        columns = 0, gene, sign, count[gene], replicates, level, np.minimum(chance, 1)
        found.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))))
    return pd.concat(found)


def _loss_rate(level: np.ndarray, is_lost: np.ndarray) -> np.ndarray:
    """For each gene with a level: the share that are lost, among itself and the next fainter."""
    order = np.argsort(level, kind="stable")[: np.count_nonzero(~np.isnan(level))]
    window = max(_FEWEST_NEIGHBOURS, round(_NEIGHBOURS * len(order)))
    rate = np.ones(len(level))
    rate[order] = pd.Series(is_lost[order]).rolling(window, min_periods=1).mean()
    return rate
