"""An embedding file, as blocks whose rows follow the conditions of the scores."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from signwise.errors import InputError, counted, listing
from signwise.io.labels import as_list
from signwise.io.sources import Source, source_name
from signwise.io.stored.files import digest, load
from signwise.io.stored.headers import Header, header
from signwise.models.kernel import Block
from signwise.models.sparse_block import SparseBlock

MOST_DENSE_VALUES = 10_000_000


def read_blocks(embedding: Source, conditions: pd.Index) -> tuple[list[Block], dict[str, Any]]:
    """Return the blocks, joined on `conditions` by label, and their fingerprint and command."""
    name = source_name(embedding, "The embedding")
    data = load(embedding, "embedding")
    rows = data.obs_names.get_indexer(conditions)
    if (rows < 0).any():
        missing = conditions[rows < 0]
        raise InputError(
            f"{name} lacks {counted(len(missing), 'condition')} of the scores: "
            f"{listing(missing)}. Run `signwise embed` on these scores."
        )
    if "block" not in data.var:
        raise InputError(f"{name} has lost var['block']. Run `signwise embed` again.")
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
        "commands": as_list(header(data, Header).get("command")),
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


def _block(name: str, values: Any, columns: list[str], categorical: bool) -> Block:
    if sparse.issparse(values):
        size = values.shape[0] * values.shape[1]
        if size > MOST_DENSE_VALUES and (categorical or 4 * values.nnz < size):
            return SparseBlock.of(name, values, columns, categorical)
        # The order of a dense file's blocks, so that sums round alike.
        values = values.toarray(order="F")
    return Block(name, values, columns, categorical)
