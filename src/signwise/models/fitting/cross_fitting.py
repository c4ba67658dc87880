"""Cross-fitting: the same model, fitted again with some replicates hidden each time.

Each such fit is a rotation, and `evaluate` checks its signs against the replicates that it hid.

A replicate is hidden whole. Its profiles share controls, plates and handling, declared or not, so
any of them left in the fit would carry those errors into the estimates that the others check. For
the same reason no rotation starts from another fit, which would have seen its hidden profiles.
"""

from contextvars import copy_context
from itertools import combinations

import numpy as np
from threadpoolctl import threadpool_limits

from signwise.models.fitting.fitter import Fitter
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.step_progress import StepProgress
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.parallel import local_map
from signwise.runtime.progress import progress

# From this many replicates on, a rotation hides half of them. With fewer, it hides one.
_FEWEST_TO_HALVE = 4
# R replicates get R - 1 splits, which for four are all that there are, but no more than this. More
# would be steadier and slower. Each split gives two rotations.
_MOST_SPLITS = 6
# Up to this many replicates every split is considered, and beyond it this many random ones.
_MOST_TO_ENUMERATE, _RANDOM_CANDIDATES = 8, 200
# Each earlier split that checks a condition multiplies the gain of checking it again by this.
_GAIN_OF_A_REPEAT = 0.25


def hidden_replicates(present: Array, order: Array) -> list[Array]:
    """Plan the rotations.

    Args:
        present: R x P, whether each condition was measured in each replicate.
        order: The replicates in their `neutral_order`, by which some of many splits are chosen.

    Returns:
        For each rotation, which of the R replicates it hides. A rotation that could check no
        condition is left out, so the list is empty if no condition is replicated.
    """
    n_replicates = len(present)
    if n_replicates < _FEWEST_TO_HALVE:
        planned = list(np.eye(n_replicates, dtype=bool))
    else:
        order = order if n_replicates > _FEWEST_TO_HALVE else np.arange(n_replicates)
        halves = _halves(present[order])[:, np.argsort(order)]
        planned = [side for half in halves for side in (half, ~half)]
    return [hidden for hidden in planned if _checked(present, hidden).any()]


def fit_rotations(
    fitter: Fitter, planned: list[Array], *, threads: int, at_once: int
) -> list[Large]:
    """Return each rotation's P x G estimate, which is 0 for a pair that it has no scores of.

    Args:
        fitter: The model, and the scores of all R replicates.
        planned: The replicates that each rotation hides, from `hidden_replicates`.
        threads: The number of cores to use.
        at_once: How many fits memory holds side by side.
    """
    workers = max(1, min(threads, at_once, len(planned)))

    context = copy_context()

    def fit(hidden: Array) -> Large:
        training, own = fitter.training_scores(~hidden), StepProgress(advance)
        _, estimate = fitter.fit(training, own, effect_only=True, alone=workers == 1)
        own(1)
        return training.per_pair(estimate.effect)

    with (
        threadpool_limits(fitter.blas_threads(threads // workers)),
        local_map(workers) as each,
        progress("Cross-fitting", total=len(planned)) as advance,
    ):
        return list(each(lambda hidden: context.copy().run(fit, hidden), planned))


def _checked(present: Array, hidden: Array) -> Array:
    """The conditions that a rotation can check: those with a hidden and a training profile."""
    return np.asarray(present[hidden].any(axis=0) & present[~hidden].any(axis=0))


def _halves(present: Array) -> Array:
    """Choose splits that check as many conditions as can be, and resemble each other least."""
    n_replicates = len(present)
    half = n_replicates // 2
    if n_replicates <= _MOST_TO_ENUMERATE:
        members = [list(own) for own in combinations(range(n_replicates), half)]
    else:
        rng = np.random.default_rng(0)
        members = [rng.permutation(n_replicates)[:half].tolist() for _ in range(_RANDOM_CANDIDATES)]
    candidates = np.array([np.isin(np.arange(n_replicates), own) for own in members])
    checked = np.array([_checked(present, hidden) for hidden in candidates])
    signs = 2 * candidates.astype(int) - 1
    chosen: list[int] = []
    for _ in range(min(n_replicates - 1, _MOST_SPLITS)):
        gain = checked @ _GAIN_OF_A_REPEAT ** checked[chosen].sum(axis=0)
        overlap = np.abs(signs @ signs[chosen].T)
        repeated = (overlap == n_replicates).any(axis=1)
        # A new split comes first, then the larger gain, then the smaller overlap.
        chosen.append(int(np.lexsort(((overlap**2).sum(axis=1), -gain, repeated))[0]))
    return np.asarray(candidates[chosen])
