"""Which conditions respond alike.

scanpy finds the same neighbours, but first spends most of a minute on compiling its search.
"""

from dataclasses import dataclass

import numpy as np

from signwise.runtime.blocks.lazy import Large, by_rows, summed

_MOST_GENES = 1000
_CORRELATIONS_AT_ONCE = 2**22


@dataclass
class Similarity:
    """Each condition's place on a map, its closest match (or -1), and their correlation."""

    place: np.ndarray
    nearest: np.ndarray
    correlation: np.ndarray


def compare_conditions(z: Large) -> Similarity:
    """Correlate conditions over the genes that respond most, and map them by two components.

    Args:
        z: Conditions x genes, finite. These are measured scores: a model's estimates would look
            alike wherever its embedding said so.
    """
    energy = summed(lambda own: np.einsum("pg,pg->g", own, own), z)
    genes = np.argsort(-energy, kind="stable")[:_MOST_GENES]
    # Compressed, so that one huge score does not decide a correlation.
    patterns = by_rows(lambda own: np.arcsinh(own[:, genes], dtype=np.float32), z)
    patterns -= patterns.mean(axis=1, keepdims=True)
    length = np.linalg.norm(patterns, axis=1)
    patterns /= np.where(length > 0, length, 1)[:, None]

    nearest, correlation = np.zeros(len(z), np.int64), np.zeros(len(z))
    step = max(1, _CORRELATIONS_AT_ONCE // len(z))
    for start in range(0, len(z), step):
        rows = np.arange(start, min(start + step, len(z)))
        chunk = patterns[rows] @ patterns.T
        chunk[rows - start, rows] = chunk[:, length == 0] = -np.inf
        nearest[rows], correlation[rows] = chunk.argmax(axis=1), chunk.max(axis=1)
    alone = (length == 0) | np.isinf(correlation)
    nearest[alone], correlation[alone] = -1, np.nan
    patterns -= patterns.mean(axis=0)
    return Similarity(_two_components(patterns), nearest, correlation)


def cluster_order(values: np.ndarray) -> np.ndarray:
    """An order of the rows that puts like ones side by side: average linkage, by their cosine."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    if len(values) < 3:
        return np.arange(len(values))
    distances = np.nan_to_num(pdist(np.nan_to_num(values), "cosine"), nan=1).clip(0)
    return np.asarray(leaves_list(linkage(distances, "average", optimal_ordering=True)))


def _two_components(centred: np.ndarray) -> np.ndarray:
    if len(centred) < centred.shape[1]:
        variances, vectors = np.linalg.eigh((centred @ centred.T).astype(float))
        place = (vectors * np.sqrt(variances.clip(0)))[:, :-3:-1]
    else:
        vectors = np.linalg.eigh((centred.T @ centred).astype(float))[1]
        place = centred @ vectors[:, :-3:-1].astype(np.float32)
    # An eigenvector's sign is arbitrary, and must not flip the map between machines.
    place = place * np.where(place.max(axis=0) >= -place.min(axis=0), 1, -1)
    return np.pad(place, ((0, 0), (0, 2 - place.shape[1]))).astype(np.float32)
