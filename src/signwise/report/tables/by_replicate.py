"""Each replicate's own effect sizes in results.h5ad.

A replicate is usually a layer. Where each holds few of the conditions, as a plate does, it is
instead an entry of `varm` with only the profiles that exist.
"""

from typing import NamedTuple

import numpy as np

from signwise.calling.effects.sizes import effect_profiles
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores
from signwise.io.stored.tables import StoredTable
from signwise.report.tables.results_header import ResultsHeader
from signwise.runtime.blocks.lazy import Large, selected
from signwise.runtime.matrices import aligned

# Layers are handier, so they give way only where they would hold more values than the first number
# and less than this share of those would be measured.
_SMALL_LAYERS, _LEAST_FILLED = 5_000_000, 0.5


class Stored(NamedTuple):
    """Entries of `layers` and `varm`, and the header's `replicates` and `replicate_conditions`."""

    layers: dict[str, Large]
    varm: dict[str, Large]
    names: dict[str, str]
    conditions: dict[str, list[str]]


def store_replicates(scores: Scores) -> Stored:
    """Lay out the effect sizes of each of the scores' replicates, without the shams."""
    real, n_genes = ~scores.is_sham, len(scores.var)
    names = {f"replicate_{i}": name for i, name in enumerate(scores.replicates, 1)}
    places = len(names) * int(real.sum())
    profiles = effect_profiles(scores)
    is_filled = profiles.present[:, real].sum() >= _LEAST_FILLED * places
    stored = Stored({}, {}, names, {})
    for key, row in zip(names, profiles.row[:, real], strict=True):
        if places * n_genes <= _SMALL_LAYERS or is_filled:
            stored.layers[key] = aligned(profiles.values, row, np.arange(n_genes))
        else:
            stored.varm[key] = selected(profiles.values, row[row >= 0]).T
            stored.conditions[key] = scores.conditions.index[real][row >= 0].tolist()
    return stored


def read_replicates(results: StoredTable) -> dict[str, tuple[np.ndarray, Large]]:
    """For each replicate, by name: the rows of `results` that it holds, and their values."""
    found, details = {}, header(results, ResultsHeader)
    conditions = details.get("replicate_conditions") or {}
    for key in sorted(details["replicates"], key=lambda own: (len(own), own)):
        if key in results.layers:
            rows, values = np.arange(len(results.obs)), results.layers[key]
        else:
            rows = results.obs_names.get_indexer(conditions[key])
            values = results.varm[key].T
            if (rows < 0).any():
                rows, values = rows[rows >= 0], values[rows >= 0]
        found[details["replicates"][key]] = rows, values
    return found
