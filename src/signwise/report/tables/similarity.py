"""Which conditions respond alike.

scanpy finds the same neighbours, but first spends most of a minute on compiling its search.
"""

from dataclasses import dataclass

import numpy as np

_MOST_GENES = 1000
_ROWS_AT_ONCE = 1000


@dataclass
class Similarity:
    """Each condition's place on a map, its closest match (or -1), and their correlation."""

    place: np.ndarray
    nearest: np.ndarray
    correlation: np.ndarray


def compare_conditions(z: np.ndarray) -> Similarity:
    """Correlate conditions over the genes that respond most, and map them by two components.

    Args:
        z: Conditions x genes, finite. These are measured scores: a model's estimates would look
            alike wherever its embedding said so.
    """
    genes = np.argsort(-np.einsum("pg,pg->g", z, z), kind="stable")[:_MOST_GENES]
    # Compressed, so that one huge score does not decide a correlation.
    patterns = np.arcsinh(z[:, genes], dtype=np.float64)
    patterns -= patterns.mean(axis=1, keepdims=True)
    length = np.linalg.norm(patterns, axis=1)
    patterns /= np.where(length > 0, length, 1)[:, None]

    nearest, correlation = np.zeros(len(z), np.int64), np.zeros(len(z))
    for start in range(0, len(z), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(z)))
        chunk = patterns[rows] @ patterns.T
        chunk[rows - start, rows] = chunk[:, length == 0] = -np.inf
        nearest[rows], correlation[rows] = chunk.argmax(axis=1), chunk.max(axis=1)
    alone = (length == 0) | np.isinf(correlation)
    nearest[alone], correlation[alone] = -1, np.nan
    return Similarity(_two_components(patterns - patterns.mean(axis=0)), nearest, correlation)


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
        variances, vectors = np.linalg.eigh(centred @ centred.T)
        place = (vectors * np.sqrt(variances.clip(0)))[:, :-3:-1]
    else:
        place = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    # An eigenvector's sign is arbitrary, and must not flip the map between machines.
    place = place * np.where(place.max(axis=0) >= -place.min(axis=0), 1, -1)
    return np.pad(place, ((0, 0), (0, 2 - place.shape[1]))).astype(np.float32)
