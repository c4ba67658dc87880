"""Stored matrices, which may be sparse or in another order than the scores."""

from typing import Any

import numpy as np

from signwise.runtime.blocks.lazy import Large, lazily, picked


def dense(values: Any) -> np.ndarray:
    """An AnnData's `X` or layer as an array, without a copy if it is one already."""
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)


def aligned(values: Any, rows: np.ndarray, columns: np.ndarray) -> Large:
    """The matrix at these positions of its rows and columns, with NaN where a position is -1."""
    values = dense(values) if hasattr(values, "toarray") else values
    is_in_order = np.array_equal(columns, np.arange(values.shape[1]))
    if values.dtype == np.float32 and is_in_order and np.array_equal(rows, np.arange(len(values))):
        return values

    def arranged(own: np.ndarray, row: np.ndarray) -> np.ndarray:
        own = (own if is_in_order else own[:, columns]).astype(np.float32)
        own[row < 0] = own[:, columns < 0] = np.nan
        return own

    return lazily(arranged, picked(values, rows), rows)
