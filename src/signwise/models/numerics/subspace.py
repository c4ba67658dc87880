"""Leading singular vectors, and the choice of how many to keep."""

import numpy as np

from signwise.models.numerics.arrays import Array
from signwise.models.numerics.step_progress import SILENT, StepProgress
from signwise.runtime.blocks.lazy import Large, blocks, by_rows, summed

# The largest rank that is tried, and the share of the entries that judge a rank. Both are the
# paper's.
MAX_RANK = 100
_MASKED_SHARE = 0.1
# The others were chosen by judgement, not tuned. Subspace iteration converges faster if it carries
# more directions than are wanted.
_SPARE_DIRECTIONS = 10
# It takes this many steps, unless the caller will refine the result.
_SUBSPACE_STEPS = 6
# Up to this many rows or columns a Gram matrix is cheaper than subspace iteration.
GRAM_LIMIT = 1200
_FEWEST_ROWS = 256
# The search for a rank ends after this many ranks in a row that bring no gain.
_PATIENCE = 10
# At each rank the masked entries are refilled this often, or until their mean squared change is
# under this share of their error.
_MOST_REFILLS, _SETTLED = 8, 1e-3


def leading_directions(
    matrix: Large,
    rank: int,
    rng: np.random.Generator,
    *,
    steps: int = _SUBSPACE_STEPS,
    start: Array | None = None,
) -> tuple[Array, Array]:
    """Return the first `rank` singular values of an N x G matrix, and its G x rank vectors.

    A large matrix gets `steps` of subspace iteration, from the G x rank guess `start` if given.
    """
    n_rows, n_columns = matrix.shape
    # Products need more rows at a time than sums do, to be quick.
    cut = blocks(matrix, least=_FEWEST_ROWS)

    def times(right: Array) -> Array:
        single = right.astype(matrix.dtype)
        return np.asarray(by_rows(lambda own: own @ single, matrix, cut=cut))

    def transposed_times(left: Array) -> Array:
        return np.asarray(
            summed(lambda own, u: u.T @ own, matrix, left.astype(matrix.dtype), cut=cut).T
        )

    if n_columns <= min(n_rows, GRAM_LIMIT):
        gram = summed(lambda own: (own.T @ own).astype(np.float64), matrix, cut=cut)
        squares, vectors = np.linalg.eigh(gram)
        return np.sqrt(np.maximum(squares[::-1][:rank], 0)), vectors[:, ::-1][:, :rank]
    if n_rows <= GRAM_LIMIT:
        matrix = matrix[:]
        left = np.linalg.eigh((matrix @ matrix.T).astype(np.float64))[1][:, -rank:]
    else:
        left = rng.standard_normal((n_rows, rank + 2 * _SPARE_DIRECTIONS))
        if start is not None and start.size:
            left[:, : start.shape[1]] = times(start)
        for _ in range(steps):
            left = np.linalg.qr(times(transposed_times(left)))[0]
    vectors, values, _ = np.linalg.svd(
        transposed_times(left).astype(np.float64), full_matrices=False
    )
    return values[:rank], vectors[:, :rank]


def principal_subspace(
    profiles: Array, rank: int | None, *, seed: int, progress: StepProgress = SILENT
) -> tuple[Array, Array]:
    """Find the `rank` leading directions of N x G `profiles` without gaps, as the paper does.

    Returns:
        The G x L directions, and the losses of `choose_rank`, which sets L if `rank` is None.
    """
    rng = np.random.default_rng(seed)
    losses = np.zeros(0)
    if rank is None:
        rank, losses = choose_rank(profiles, rng, progress=progress)
    return leading_directions(profiles, min(rank, *profiles.shape), rng)[1], losses


def choose_rank(
    matrix: Array, rng: np.random.Generator, *, progress: StepProgress = SILENT
) -> tuple[int, Array]:
    """Cross-validate the rank of an N x G matrix on a random tenth of its entries.

    Each rank is fitted to the other entries by alternating a truncated SVD with refilling the
    masked ones. It starts from the previous rank's fill and subspace, so a few refills suffice, and
    the search ends once ten ranks in a row bring no gain.

    Returns:
        The best rank, and the mean squared error on the masked entries of ranks 1, 2, ...
    """
    largest = min(MAX_RANK, *matrix.shape)
    masked = np.flatnonzero(rng.random(matrix.size, dtype=np.float32) < _MASKED_SHARE)
    if largest == 1 or not masked.size:
        return 1, np.zeros(0)
    filled = np.array(matrix, dtype=np.float32, order="C")
    entries = filled.reshape(-1)
    truth = entries[masked]
    entries[masked] = 0
    spare = min(_SPARE_DIRECTIONS, min(matrix.shape) - 1)
    right = leading_directions(filled, 1 + spare, rng, steps=2)[1].astype(np.float32)
    losses: list[float] = []
    for rank in range(1, largest + 1):
        for _ in range(_MOST_REFILLS):
            left = np.linalg.qr(filled @ right)[0]
            right, values, rotation = np.linalg.svd(filled.T @ left, full_matrices=False)
            loadings = left @ rotation[:rank].T * values[:rank]
            fill = (loadings @ right[:, :rank].T).reshape(-1)[masked]
            change = np.mean((fill - entries[masked]) ** 2)
            entries[masked] = fill
            loss = float(np.mean((fill - truth) ** 2, dtype=np.float64))
            if change <= _SETTLED * loss:
                break
        losses.append(loss)
        progress(rank / largest)
        if rank - 1 - np.argmin(losses) >= _PATIENCE:
            break
        if right.shape[1] < min(matrix.shape):
            fresh = rng.standard_normal((len(right), 1), dtype=np.float32)
            right = np.hstack([right, fresh])
    return int(np.argmin(losses)) + 1, np.array(losses)
