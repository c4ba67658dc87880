"""Lazy matrices, and passes over their blocks, against NumPy."""

import os
import pickle
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from signwise.runtime.blocks import lazy
from signwise.runtime.blocks.matrix_file import MatrixFile

VALUES = np.arange(11 * 5, dtype=np.float32).reshape(11, 5)
ROWS = st.one_of(
    st.integers(-11, 10),
    st.slices(11),
    st.lists(st.integers(-11, 10)).map(lambda own: np.array(own, int)),
    st.lists(st.booleans(), min_size=11, max_size=11).map(np.array),
)
BLOCK = st.integers(1, 60)


def on_file():
    matrix = MatrixFile.on_scratch(None, VALUES.shape, VALUES.dtype, shared=False)
    order = np.random.default_rng(0).permutation(11)
    matrix[order] = VALUES[order]
    return matrix


@given(ROWS, st.one_of(st.integers(-5, 4), st.slices(5)), BLOCK)
def test_rows_and_columns_are_those_of_numpy(rows, columns, size):
    with patch.object(lazy, "BLOCK_VALUES", size):
        for matrix in (on_file(), lazy.lazily(np.negative, -VALUES), on_file().T.T):
            np.testing.assert_array_equal(matrix[rows], VALUES[rows], strict=True)
            np.testing.assert_array_equal(matrix[rows, columns], VALUES[rows, columns])


@given(st.lists(st.tuples(st.integers(-11, 10), st.integers(-5, 4))), BLOCK)
def test_single_places_are_those_of_numpy(places, size):
    rows, columns = np.array(places, int).reshape(-1, 2).T
    with patch.object(lazy, "BLOCK_VALUES", size):
        for key in ((rows, columns), np.ix_(rows, columns), (slice(None), columns), (3, columns)):
            np.testing.assert_array_equal(on_file()[key], VALUES[key], strict=True)
        np.testing.assert_array_equal(on_file().T[columns], VALUES.T[columns])


@given(BLOCK)
def test_a_pass_gives_what_the_whole_matrix_does(size):
    groups = [np.arange(0, 11, 2), np.arange(1, 11, 2)]
    with patch.object(lazy, "BLOCK_VALUES", size):
        for cut in (None, groups):
            doubled, sums = lazy.kept(lambda own: (2 * own, own.sum(axis=1)), on_file(), cut=cut)
            np.testing.assert_array_equal(doubled, 2 * VALUES)
            np.testing.assert_array_equal(sums, VALUES.sum(axis=1))
            total, rows = lazy.summed(lambda own: (own.sum(axis=0), len(own)), on_file(), cut=cut)
            assert (total.tolist(), rows) == (VALUES.sum(axis=0).tolist(), 11)


def test_a_file_may_be_replaced_while_in_use_but_not_changed(tmp_path):
    (path := tmp_path / "matrix").write_bytes(b"head" + VALUES.tobytes())
    matrix = MatrixFile(path, 4, VALUES.shape, VALUES.dtype)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(matrix))[2:], VALUES[2:])
    path.rename(moved := tmp_path / "moved")
    path.write_bytes(bytes(300))
    np.testing.assert_array_equal(matrix, VALUES)
    os.utime(moved, ns=(1, 1))
    with pytest.raises(OSError, match="changed while it was in use"):
        matrix[0]
