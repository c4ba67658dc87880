"""Each replicate's own effect sizes in results.h5ad: as a layer each, or else well by well."""

from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from signwise.evaluation.presentation.tables.results_header import ResultsHeader
from signwise.evaluation.statistics.effects import Held
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores

# Layers are handier, so they give way only where they would be both large and mostly NaN.
_SMALL_LAYERS, _LEAST_FILLED = 5_000_000, 0.5


class Stored(NamedTuple):
    """What goes into these parts of the file."""

    layers: dict[str, np.ndarray]
    varm: dict[str, np.ndarray]
    header: dict[str, Any]


def store_replicates(scores: Scores, replicates: list[Held]) -> Stored:
    """Lay out the values of each of the scores' replicates, without the shams."""
    real, n_genes = ~scores.is_sham, len(scores.var)
    names = {f"replicate_{i}": name for i, name in enumerate(scores.replicates, 1)}
    places = len(names) * int(real.sum())
    n_wells = sum(int(real[at].sum()) for at, _ in replicates)
    layered = places * n_genes <= _SMALL_LAYERS or n_wells >= _LEAST_FILLED * places
    stored = Stored({}, {}, {"replicates": names})
    for key, (at, values) in zip(names, replicates, strict=True):
        own = values if real[at].all() else values[real[at]]
        held = np.arange(len(real))[at][real[at]]
        if not layered:
            stored.varm[key] = own.T
            ids = scores.conditions.index[held].to_numpy(object)
            stored.header.setdefault("replicate_conditions", {})[key] = ids
        elif len(held) == real.sum():
            stored.layers[key] = own
        else:
            stored.layers[key] = np.full((real.sum(), n_genes), np.nan, np.float32)
            stored.layers[key][np.cumsum(real)[held] - 1] = own
    return stored


def read_replicates(results: AnnData) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each replicate, by name: the rows of `results` that it holds, and their values."""
    found, details = {}, header(results, ResultsHeader)
    for key in sorted(details["replicates"], key=lambda own: (len(own), own)):
        if key in results.layers:
            rows, values = np.arange(results.n_obs), results.layers[key]
        else:
            rows = results.obs_names.get_indexer(details["replicate_conditions"][key])
            values = np.asarray(results.varm[key]).T
            if (rows < 0).any():
                rows, values = rows[rows >= 0], values[rows >= 0]
        found[details["replicates"][key]] = rows, values
    return found
