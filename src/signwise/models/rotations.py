"""Cross-fitting: the same model, fitted again with some replicates hidden each time.

A replicate is hidden whole. Its wells share controls, plates and handling, declared or not, so any
of them left in the fit would carry those errors into the estimates that the others check. For
the same reason no rotation starts from another fit: every other fit has seen its hidden wells.
"""

from itertools import combinations

import numpy as np
from threadpoolctl import threadpool_limits

from signwise.models.design import Design
from signwise.models.estimate import Array
from signwise.parallel import local_map
from signwise.profile_stack import ProfileStack
from signwise.progress import progress

# From four replicates on, half are hidden. Four have three such splits, each used both ways.
_SPLITS = 3
_CANDIDATES = 200


def hidden_replicates(wells: Array, seed: int) -> list[Array]:
    """Plan the rotations.

    Args:
        wells: R x P, whether each condition was measured in each replicate.
        seed: Seeds the choice among the splits, which matters only from five replicates on.

    Returns:
        For each rotation, which of the R replicates it hides. A rotation that could check no
        condition is left out, so the list is empty if no condition is replicated.
    """
    n_replicates = len(wells)
    if n_replicates < 4:
        planned = list(np.eye(n_replicates, dtype=bool))
    else:
        planned = [side for half in _halves(wells, seed) for side in (half, ~half)]
    return [hidden for hidden in planned if _checked(wells, hidden).any()]


def fit_rotations(
    design: Design, scores: ProfileStack, planned: list[Array], *, threads: int, at_once: int
) -> list[Array]:
    """Return each rotation's P x G estimate, 0 for a pair that its training wells lack.

    Args:
        design: The model, and what it knows about the conditions.
        scores: The wells of all R replicates.
        planned: From `hidden_replicates`.
        threads: The cores to use.
        at_once: How many fits memory holds.
    """

    def fit(hidden: Array) -> Array:
        layout = design.layout(scores, ~hidden)
        return layout.per_pair(design.fit(layout)[0].effect)

    workers = max(1, min(threads, at_once, len(planned)))
    estimates = []
    with (
        threadpool_limits(threads // workers),
        local_map(workers) as each,
        progress("Cross-fitting", total=len(planned)) as advance,
    ):
        for estimate in each(fit, planned):
            estimates.append(estimate)
            advance(1)
    return estimates


def _checked(wells: Array, hidden: Array) -> Array:
    return np.asarray(wells[hidden].any(axis=0) & wells[~hidden].any(axis=0))


def _halves(wells: Array, seed: int) -> list[Array]:
    """Splits that part the wells of as many conditions as can be, and resemble each other least."""
    n_replicates = len(wells)
    if n_replicates <= 8:
        members = [list(own) for own in combinations(range(n_replicates), n_replicates // 2)]
    else:
        rng = np.random.default_rng(seed)
        members = [
            rng.permutation(n_replicates)[: n_replicates // 2].tolist() for _ in range(_CANDIDATES)
        ]
    candidates = np.array([np.isin(np.arange(n_replicates), own) for own in members])
    checked = np.array([_checked(wells, half) for half in candidates])
    signs = 2 * candidates.astype(int) - 1
    chosen: list[int] = []
    for _ in range(_SPLITS):
        # A condition that earlier splits have checked counts for a quarter as much each time.
        gain = checked @ 0.25 ** checked[chosen].sum(axis=0)
        overlap = np.abs(signs @ signs[chosen].T)
        repeated = (overlap == n_replicates).any(axis=1)
        chosen.append(int(np.lexsort(((overlap**2).sum(axis=1), -gain, repeated))[0]))
    return list(candidates[chosen])
