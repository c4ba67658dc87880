"""Each replicate's own effect sizes in results.h5ad.

A replicate is usually a layer. Where each holds few of the conditions, as a plate does, it is
instead an entry of `varm` with only the profiles that exist.
"""

from typing import NamedTuple

import numpy as np
from anndata import AnnData

from signwise.calling.effects.sizes import Held
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores
from signwise.report.tables.results_header import ResultsHeader

# Layers are handier, so they give way only where they would hold more values than the first number
# and less than this share of those would be measured.
_SMALL_LAYERS, _LEAST_FILLED = 5_000_000, 0.5


class Stored(NamedTuple):
    """Entries of `layers` and `varm`, and the header's `replicates` and `replicate_conditions`."""

    layers: dict[str, np.ndarray]
    varm: dict[str, np.ndarray]
    names: dict[str, str]
    conditions: dict[str, list[str]]


def store_replicates(scores: Scores, replicates: list[Held]) -> Stored:
    """Lay out the values of each of the scores' replicates, without the shams."""
    real, n_genes = ~scores.is_sham, len(scores.var)
    names = {f"replicate_{i}": name for i, name in enumerate(scores.replicates, 1)}
    places = len(names) * int(real.sum())
    n_profiles = sum(int(real[at].sum()) for at, _ in replicates)
    layered = places * n_genes <= _SMALL_LAYERS or n_profiles >= _LEAST_FILLED * places
    stored = Stored({}, {}, names, {})
    for key, (at, values) in zip(names, replicates, strict=True):
        own = values if real[at].all() else values[real[at]]
        held = np.arange(len(real))[at][real[at]]
        if not layered:
            stored.varm[key] = own.T
            stored.conditions[key] = scores.conditions.index[held].tolist()
        elif len(held) == real.sum():
            stored.layers[key] = own
        else:
            stored.layers[key] = np.full((real.sum(), n_genes), np.nan, np.float32)
            stored.layers[key][np.cumsum(real)[held] - 1] = own
    return stored


def read_replicates(results: AnnData) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each replicate, by name: the rows of `results` that it holds, and their values."""
    found, details = {}, header(results, ResultsHeader)
    conditions = details.get("replicate_conditions") or {}
    for key in sorted(details["replicates"], key=lambda own: (len(own), own)):
        if key in results.layers:
            rows, values = np.arange(results.n_obs), results.layers[key]
        else:
            rows = results.obs_names.get_indexer(conditions[key])
            values = np.asarray(results.varm[key]).T
            if (rows < 0).any():
                rows, values = rows[rows >= 0], values[rows >= 0]
        found[details["replicates"][key]] = rows, values
    return found
