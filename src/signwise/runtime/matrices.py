"""Stored matrices, which may be sparse or in another order than the scores, as plain arrays."""

from typing import Any

import numpy as np


def dense(values: Any) -> np.ndarray:
    """An AnnData's `X` or layer as an array, without a copy if it is one already."""
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)


def aligned(values: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The matrix at these positions of its rows and columns, with NaN where a position is -1."""
    values = dense(values).astype(np.float32, copy=False)
    positions = zip((rows, columns), values.shape, strict=True)
    if all(np.array_equal(at, range(n)) for at, n in positions):
        return values
    values = values[np.ix_(rows, columns)]
    values[rows < 0] = values[:, columns < 0] = np.nan
    return values
