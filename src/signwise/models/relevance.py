"""Whether an embedding says anything about the responses: a permutation test for each block.

Each condition's profile is predicted by the kernel-weighted mean of the other conditions. The
statistic is the share of the profiles' variance that this explains, at the best of a few
lengthscales. If conditions are exchangeable, shuffling the block's rows explains as much.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.errors import listing
from signwise.models.estimate import Array
from signwise.models.kernel import Block, SquaredExponential
from signwise.models.replicates import mean_and_count

PERMUTATIONS = 499
LEVEL = 0.05
# In a large screen a block can be significant, yet explain too little to change any call.
SMALLEST_USEFUL_SHARE = 0.01
_ALPHAS = (1.0, 4.0, 16.0, 64.0)
_MOST_CONDITIONS = 1000
_FEW_CONDITIONS = 12


@dataclass(frozen=True)
class Relevance:
    block: str
    explained: float
    p_value: float
    helps: bool


def assess_blocks(
    scores: Array, blocks: Sequence[Block], groups: Sequence[Array], *, seed: int
) -> list[Relevance]:
    """Test each block on R x P x G scores. Rows are shuffled inside a sample of the groups."""
    rng = np.random.default_rng(seed)
    shape = (1 + PERMUTATIONS, len(blocks), 2, len(_ALPHAS))
    moments, total, seen = np.zeros(shape), 0.0, 0
    for index in rng.permutation(len(groups)):
        rows = groups[index][:_MOST_CONDITIONS]
        similarity = _profile_similarity(scores[:, rows])
        forms = np.array([_predictors(block, rows) for block in blocks], dtype=np.float32)
        forms = forms.reshape(-1, similarity.size)
        for i in range(len(moments)):
            order = rng.permutation(len(rows)) if i else np.arange(len(rows))
            shuffled = similarity[order].take(order, axis=1)
            moments[i] += (forms @ shuffled.ravel()).reshape(shape[1:])
        total += float(similarity.trace())
        seen += len(rows)
        if seen >= _MOST_CONDITIONS:
            break
    covariance, variance = np.maximum(moments[:, :, 0], 0), moments[:, :, 1]
    explained = (covariance**2 / np.maximum(variance * total, 1e-12)).max(axis=2)
    p_values = (explained >= explained[0] * (1 - 1e-4)).mean(axis=0)
    return [
        Relevance(block.name, share, p, p <= LEVEL and share >= SMALLEST_USEFUL_SHARE)
        for block, share, p in zip(blocks, explained[0].tolist(), p_values.tolist(), strict=True)
    ]


def _profile_similarity(scores: Array) -> Array:
    """P x P inner products of the centred unit profiles, less the noise's share of them."""
    profiles = np.arcsinh(mean_and_count(scores)[0] / 3)
    profiles -= profiles.mean(axis=0)
    gram = (profiles @ profiles.T).astype(np.float64)
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-12))
    gram /= np.outer(norms, norms)
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(gram)
    above_noise = np.maximum(values - np.median(values), 0)
    return np.asarray((vectors * above_noise) @ vectors.T, dtype=np.float32)


def _predictors(block: Block, rows: Array) -> tuple[list[Array], list[Array]]:
    """W and W'W at each lengthscale, where W Y predicts each row of Y from the others."""
    kernel = SquaredExponential([block], rows, lengthscale="block")
    weights = []
    for alpha in _ALPHAS:
        others = kernel.matrix(np.log([alpha])) - np.eye(len(rows))
        others[others < 1e-6] = 0
        weights.append(others / (1 + others.sum(axis=1, keepdims=True)))
    return weights, [weight.T @ weight for weight in weights]


def verdict(results: Sequence[Relevance], n_conditions: int) -> str:
    """One sentence on what the embedding bought."""
    useful = [result.block for result in results if result.helps]
    idle = [result.block for result in results if not result.helps]
    if useful:
        rest = f", while there is no such evidence for {listing(idle)}" if idle else ""
        return f"The embedding helps: conditions alike in {listing(useful)} respond alike{rest}."
    if n_conditions < _FEW_CONDITIONS:
        return "There are too few conditions for the test to tell whether the embedding helps."
    if any(result.p_value <= LEVEL for result in results):
        return (
            "The embedding adds next to nothing: it beats a shuffled one, but explains under "
            f"{SMALLEST_USEFUL_SHARE:.0%} of the responses."
        )
    return "There is no evidence that the embedding helps: a shuffled one does as well."
