"""An embedding file, as blocks whose rows follow the conditions of the scores."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from signwise.io.labels import as_list
from signwise.io.sources import Source, source_name
from signwise.io.stored.embedding_header import EmbeddingHeader
from signwise.io.stored.files import digest, load
from signwise.io.stored.fit_header import FitInputs
from signwise.io.stored.headers import header
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.sparse_block import SparseBlock
from signwise.runtime.messages import InputError, counted, listing, step

# A sparse block of up to this many values is made dense, which is simpler to work with.
MOST_DENSE_VALUES = 10_000_000


def read_blocks(embedding: Source, conditions: pd.Index) -> tuple[list[KernelBlock], FitInputs]:
    """Read an embedding, and join it to the `conditions` by label.

    Returns:
        The blocks; and, for the header of a fit, their fingerprint and the command that made them.
    """
    name = source_name(embedding, "AnnData embedding")
    data = load(embedding, "embedding")
    rows = data.obs_names.get_indexer(conditions)
    if (rows < 0).any():
        missing = conditions[rows < 0]
        raise InputError(
            f"{name} lacks {counted(len(missing), 'condition')} of the scores: {listing(missing)}. "
            f"Run {step('embed')} on these scores."
        )
    if "block" not in data.var:
        raise InputError(f"{name} has lost var['block']. Run {step('embed')} again.")
    values = _canonical(data.X[rows])
    stored = [values.data, values.indices, values.indptr] if sparse.issparse(values) else [values]
    if np.isinf(stored[0]).any():
        raise InputError(f"{name} holds infinite values. Set them to NaN, which means unknown.")
    labels = data.var["block"].astype(str).to_numpy(object)
    one_hot = np.asarray(data.var.get("kind", labels) == "one-hot")
    blocks = []
    for label in dict.fromkeys(labels):
        own = labels == label
        columns = list(data.var_names[own])
        blocks.append(_block(label, values[:, own], columns, bool(one_hot[own].all())))
    return blocks, {
        "embedding": digest(*stored, labels),
        "commands": as_list(header(data, EmbeddingHeader).get("command")),
    }


def _canonical(values: Any) -> Any:
    """A float32 array or, for a large sparse matrix, CSR with each value stored once and no 0."""
    if not sparse.issparse(values):
        return np.asarray(values, np.float32)
    if values.shape[0] * values.shape[1] <= MOST_DENSE_VALUES:
        return np.asarray(values.toarray(), np.float32)
    values = sparse.csr_array(values, dtype=np.float32)
    values.sum_duplicates()
    values.eliminate_zeros()
    return values


def _block(name: str, values: Any, columns: list[str], categorical: bool) -> KernelBlock:
    """A sparse block if it is large, and one-hot or mostly zeros. Otherwise a dense one."""
    if sparse.issparse(values):
        size = values.shape[0] * values.shape[1]
        if size > MOST_DENSE_VALUES and (categorical or 4 * values.nnz < size):
            return SparseBlock.of(name, values, columns, categorical)
        # A dense file's blocks are in column order too, so that sums over either round alike.
        values = values.toarray(order="F")
    return KernelBlock(name, values, columns, categorical)
