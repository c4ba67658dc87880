"""The arms of trends and pools, which a file of contrasts keeps for `evaluate` to look into."""

import numpy as np
import pandas as pd

from signwise.io.stored.scores import EFFECTS, Scores, row_names
from signwise.io.stored.tables import StoredTable
from signwise.runtime.blocks.lazy import Large, lazily, picked

# The table in `uns`, and the start of the name of each array in `varm`.
ARMS, _PREFIX = "arms", "arm_"
_Z, _EFFECTS = "z", [_PREFIX + name for name in EFFECTS]


def store_arms(contrasts: StoredTable, rows: pd.DataFrame, layers: dict[str, Large]) -> None:
    """Keep some profiles: their rows of `obs`, and their layers, with the z-scores as "z"."""
    contrasts.uns[ARMS] = rows.set_axis(row_names(rows))
    contrasts.varm |= {_PREFIX + name: own.T for name, own in layers.items()}


def copy_arm_effects(contrasts: StoredTable, results: StoredTable) -> None:
    """Give the results the arms' table and their effect sizes."""
    results.uns[ARMS] = contrasts.uns[ARMS]
    results.varm.update({name: own for name, own in contrasts.varm.items() if name in _EFFECTS})


def arm_effects(data: StoredTable) -> Large:
    """The arms' profiles x genes: their effect sizes, of whichever kind each one has."""
    kinds = [data.varm[name].T for name in _EFFECTS if name in data.varm]
    return lazily(lambda *own: np.fmax.reduce(own), *kinds)


def read_arms(contrasts: Scores) -> Scores | None:
    """The arms as scores of their own, or None. `contrast_id` names each real one's contrast."""
    data = contrasts.data
    if ARMS not in data.uns or _PREFIX + _Z not in data.varm:
        return None
    rows = data.uns[ARMS]
    # Users may have dropped some contrasts or replicates.
    kept = rows["contrast_id"].isin([*contrasts.conditions.index, ""])
    kept = (kept & rows["replicate_id"].isin(contrasts.replicates)).to_numpy()
    stored = {name: own for name, own in data.varm.items() if name.startswith(_PREFIX)}
    layers = {
        name.removeprefix(_PREFIX): picked(own.T, np.flatnonzero(kept))
        for name, own in stored.items()
    }
    header = {
        **{key: own for key, own in data.uns["signwise"].items() if key != "contrast"},
        **{"treatment_columns": [], "context_columns": [], "row_columns": [], "unscored": None},
    }
    arms = StoredTable(layers.pop(_Z), rows[kept], data.var, layers, {"signwise": header})
    return Scores(arms, contrasts.name)
