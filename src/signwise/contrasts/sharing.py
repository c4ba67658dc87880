"""Which contrasts share an error, as conditions share that of their controls.

The model and the rule know one such set for each profile. A contrast can share several arms, so it
is put with those that share the most: the same sets of controls, or one reference.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from signwise.contrasts.combining import Profiles
from signwise.contrasts.levels import Levels
from signwise.runtime.summaries import median_of

_SAMPLED_GENES = 200
# Summed weights under this share of a contrast's largest have cancelled.
_CANCELLED = 1e-4
# Controls whose noise is unknown still have some. This is its variance over that of an arm.
_LEAST_CONTROL_NOISE = 1e-3


def shared_errors(
    profiles: Profiles, levels: Levels, is_real: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each profile: the number of its set, and the share of its variance that the set shares.

    Args:
        profiles: The contrasts' profiles.
        levels: What they are made of.
        is_real: For each profile, false if it is a sham.
    """
    errors = _errors(profiles, levels)
    terms = errors.tocoo()
    table = pd.DataFrame({"profile": terms.row, "term": 2 * terms.col + (terms.data > 0)})
    users = np.bincount(table["term"], is_real[terms.row])[table["term"]]
    table["shared"] = np.square(terms.data) * (users - is_real[terms.row])
    table["hash"] = pd.util.hash_array(table["term"].to_numpy())
    is_control = terms.col >= len(levels.rows)
    controls = table[is_control].groupby("profile")[["shared", "hash"]].sum()
    arms = table[~is_control].sort_values("shared", kind="stable").groupby("profile").last()
    controls = controls[controls["shared"] >= arms["shared"].reindex(controls.index)]
    key = arms["hash"].to_numpy().copy()
    key[controls.index] = controls["hash"]
    # A profile that shares nothing is alone in its set.
    alone = np.bincount(table["profile"], table["shared"]) == 0
    key[alone] = np.flatnonzero(alone)
    number = pd.factorize(key)[0]

    # The mean covariance of two members, from the variance of their sum.
    members = csr_array((np.ones(len(number)), (number, np.arange(len(number)))))
    size, variance = np.bincount(number), errors.power(2).sum(axis=1)
    products = (members @ errors).power(2).sum(axis=1) - members @ variance
    covariance = products / np.maximum(size * (size - 1), 1)
    return number, np.clip(covariance[number] / variance, 0, 1)


def _errors(profiles: Profiles, levels: Levels) -> csr_array:
    """Profiles x the arms and then the control sets: the standard deviation that each one adds."""
    entries, some = (
        profiles.entries,
        slice(None, None, levels.change.shape[1] // _SAMPLED_GENES + 1),
    )
    noise = np.nan_to_num(median_of(levels.variance[:, some].T), nan=1)
    least = _LEAST_CONTROL_NOISE * np.median(noise)
    control_noise = np.fmax(median_of(levels.control_variance[:, some].T), least)
    weights = csr_array(
        (profiles.weight, (entries.contrast, entries.arm)), (len(profiles.contrast), len(noise))
    )
    sets = (np.arange(len(noise)), levels.rows["controls"])
    summed = weights @ csr_array((np.ones(len(noise)), sets), (len(noise), len(control_noise)))
    largest = abs(weights).max(axis=1).toarray().ravel()
    summed.data[np.abs(summed.data) < _CANCELLED * largest.repeat(np.diff(summed.indptr))] = 0
    summed.eliminate_zeros()
    return csr_array(hstack([weights * np.sqrt(noise), -summed * np.sqrt(control_noise)]))
