"""The values of an embedding: an array or, with a large one-hot block, a CSR matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from signwise.runtime.messages import flag
from signwise.runtime.resources import require_memory

# A one-hot block of more values is sparse. docs/formats.md states both limits.
MOST_DENSE_VALUES = 10_000_000
MOST_STORED_NANS = 20_000_000
_ROWS_AT_ONCE = 1000


def indicators(codes: np.ndarray, width: int, name: str) -> Any:
    """Return a one-hot block, as an array or, if it is large, as a CSR matrix.

    Args:
        codes: Each condition's column, which gets the 1. A code of -1 gives a row of NaN.
        width: The number of columns.
        name: What to call the block if memory cannot hold it.
    """
    unknown = codes < 0
    if len(codes) * width <= MOST_DENSE_VALUES:
        _require_room(12 * len(codes) * width, name)
        values = (codes[:, None] == np.arange(width)).astype(np.float32)
        values[unknown] = np.nan
        return values
    # Rows of NaN are not sparse. Where they are too many, the first NaN of each stands for all.
    across = width if int(unknown.sum()) * width <= MOST_STORED_NANS else 1
    starts = np.concatenate([[0], np.where(unknown, across, 1).cumsum()])
    _require_room(24 * int(starts[-1]), name)
    data, columns = np.full(starts[-1], np.nan, np.float32), np.empty(starts[-1], np.int32)
    ones = starts[:-1][~unknown]
    data[ones], columns[ones] = 1, codes[~unknown]
    for start in starts[:-1][unknown]:
        columns[start : start + across] = np.arange(across)
    return sparse.csr_matrix((data, columns, starts), (len(codes), width))


def _require_room(needed: int, name: str) -> None:
    advice = "choose a column with fewer labels"
    require_memory(needed, None, task=flag("one_hot", name), advice=advice)


def side_by_side(parts: Sequence[Any]) -> Any:
    """The blocks as one matrix, which is sparse if one of them is and that saves room."""
    n_rows, width = parts[0].shape[0], sum(part.shape[1] for part in parts)
    # A sparse matrix's size is the number of values that it stores, at twice the bytes each.
    if 2 * sum(part.size for part in parts) >= n_rows * width:
        return np.hstack([part.toarray() if sparse.issparse(part) else part for part in parts])
    chunks = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, n_rows, _ROWS_AT_ONCE))
    return sparse.vstack(
        [sparse.hstack([sparse.csr_matrix(part[rows]) for part in parts], "csr") for rows in chunks]
    )
