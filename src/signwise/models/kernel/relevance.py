"""Whether an embedding says anything about the responses: a permutation test for each block.

Each condition's response is predicted by the kernel-weighted mean of the other conditions. The
statistic is the share of the responses' variance that this explains, at the best of a few
lengthscales. If the block says nothing, shuffling its rows explains as much.

The test only informs the user: it changes no estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.messages import listing

# In a large screen a block can be significant, yet explain too little to change any call. Tuned on
# DRIAD, whose drug block explains under 2% and still adds calls.
_SMALLEST_USEFUL_SHARE = 0.01
# The other constants were chosen by judgement, not tuned.
_PERMUTATIONS = 499
_SIGNIFICANCE_LEVEL = 0.05
_ALPHAS = (1.0, 4.0, 16.0, 64.0)
# The test looks at about this many conditions at most, and has little power with fewer than these.
_MOST_CONDITIONS, _FEW_CONDITIONS = 1000, 12
# Scores beyond this size are compressed, so that a few large ones do not decide the similarity.
_KNEE = 3
# A shuffle that comes within this share of the observed statistic differs only by rounding.
_TIE = 1e-4


@dataclass(frozen=True)
class Relevance:
    """The test of one block, which is a row of the header's `embedding_test`.

    Attributes:
        block: The block's name.
        explained: The share of the responses' variance that it explains.
        p_value: The share of the shuffles, counting the true order, that explain as much.
        helps: Whether the block is significant, and also explains enough to matter.
    """

    block: str
    explained: float
    p_value: float
    helps: bool


def assess_blocks(
    means: Large, blocks: Sequence[KernelBlock], groups: Sequence[Array], *, seed: int
) -> list[Relevance]:
    """Test each block on its own.

    Args:
        means: P x G, the mean scores of the replicates, without NaN.
        blocks: The embedding, scaled by `KernelBlock.normalised`.
        groups: The conditions are compared and shuffled inside these groups. In a large screen,
            only some of the groups are used.
        seed: Seeds the shuffles, and the choice of groups.
    """
    rng = np.random.default_rng(seed)
    # For the true order and each shuffle: the covariance of the predictions with the responses,
    # and the variance of the predictions.
    shape = (1 + _PERMUTATIONS, len(blocks), 2, len(_ALPHAS))
    moments, total, seen = np.zeros(shape), 0.0, 0
    for index in rng.permutation(len(groups)):
        rows = groups[index][:_MOST_CONDITIONS]
        similarity = _response_similarity(means[rows])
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
    p_values = (explained >= explained[0] * (1 - _TIE)).mean(axis=0)
    return [
        Relevance(
            block.name, share, p, p <= _SIGNIFICANCE_LEVEL and share >= _SMALLEST_USEFUL_SHARE
        )
        for block, share, p in zip(blocks, explained[0].tolist(), p_values.tolist(), strict=True)
    ]


def _response_similarity(means: Array) -> Array:
    """P x P inner products of the centred responses at unit length, less the noise's share."""
    responses = np.arcsinh(means / _KNEE)
    responses -= responses.mean(axis=0)
    gram = (responses @ responses.T).astype(np.float64)
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-12))
    gram /= np.outer(norms, norms)
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(gram)
    above_noise = np.maximum(values - np.median(values), 0)
    return np.asarray((vectors * above_noise) @ vectors.T, dtype=np.float32)


def _predictors(block: KernelBlock, rows: Array) -> tuple[list[Array], list[Array]]:
    """W and W'W at each lengthscale, where W Y predicts each row of Y from the others."""
    kernel = SquaredExponential([block], rows, lengthscale="block")
    weights = []
    for alpha in _ALPHAS:
        others = kernel.matrix(np.log([alpha])) - np.eye(len(rows))
        others[others < 1e-6] = 0
        weights.append(others / (1 + others.sum(axis=1, keepdims=True)))
    return weights, [weight.T @ weight for weight in weights]


def verdict(results: Sequence[Relevance], n_conditions: int) -> str:
    """Say in words what the tests of the blocks found, among this many conditions."""
    useful = [own.block for own in results if own.helps]
    slight = [own.block for own in results if own.p_value <= _SIGNIFICANCE_LEVEL and not own.helps]
    unproven = [own.block for own in results if own.p_value > _SIGNIFICANCE_LEVEL]
    if not useful and not slight:
        if n_conditions < _FEW_CONDITIONS:
            return "There are too few conditions for the test to tell whether the embedding helps."
        return "There is no evidence that the embedding helps: a shuffled one does as well."
    sentences = [
        f"The embedding helps: conditions alike in {listing(useful)} respond alike."
        if useful
        else "The embedding adds next to nothing."
    ]
    if slight:
        sentences.append(
            f"Being alike in {listing(slight)} predicts the responses better than chance, but "
            f"explains under {_SMALLEST_USEFUL_SHARE:.0%} of them."
        )
    if unproven:
        sentences.append(f"There is no evidence that being alike in {listing(unproven)} matters.")
    return " ".join(sentences)
