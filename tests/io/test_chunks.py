"""Chunks that we inflate ourselves, against HDF5's own reading."""

import ctypes
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from signwise import InputError
from signwise.io.screens import hdf5_chunks
from signwise.io.screens.hdf5_chunks import read_box
from signwise.io.screens.matrix import DenseMatrix


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "chunks.h5", "w") as opened:
        yield opened


@given(
    shape=st.lists(st.integers(1, 12), min_size=1, max_size=2),
    dtype=st.sampled_from(["?", "u1", "<i2", ">i4", "<u8", "f2", ">f4", "<f8"]),
    shuffle=st.booleans(),
    data=st.data(),
)
def test_any_box_reads_as_hdf5_reads_it(file, shape, dtype, shuffle, data):
    values = np.random.default_rng(0).integers(0, 30_000, shape).astype(dtype)
    sides = tuple(data.draw(st.integers(1, n)) for n in shape)
    box = [slice(*sorted(data.draw(st.integers(0, n)) for _ in "ab")) for n in shape]
    box = box[: data.draw(st.integers(1, 2))]
    stored = file.create_dataset(None, data=values, chunks=sides, shuffle=shuffle, compression=4)
    assert hdf5_chunks._filters(stored)
    np.testing.assert_array_equal(read_box(stored, *box), stored[tuple(box)], strict=True)


@pytest.mark.parametrize("other", [{"fletcher32": True}, {"scaleoffset": 0}])
def test_other_filters_are_left_to_hdf5(file, other):
    stored = file.create_dataset("x", data=np.arange(50), chunks=(8,), compression=4, **other)
    assert read_box(stored, slice(5, 30)).tolist() == list(range(5, 30))


def test_a_chunk_that_was_never_written_holds_the_fill_value(file):
    stored = file.create_dataset("x", (8,), "i4", chunks=(4,), compression=4, fillvalue=7)
    stored[:4] = 1
    assert read_box(stored, slice(2, 6)).tolist() == [1, 1, 7, 7]


def test_a_type_that_numpy_lacks_is_converted_by_hdf5(file):
    twelve_bits = h5py.h5t.STD_I16LE.copy()
    twelve_bits.set_precision(12)
    twelve_bits.commit(file.id, b"type")
    stored = file.create_dataset("x", (3,), file["type"], chunks=(3,), compression=4)
    stored[:] = [-1, 0, 5]
    assert read_box(stored, slice(0, 3)).tolist() == [-1, 0, 5]


@pytest.mark.parametrize("skipped", [0b01, 0b10, 0b11])
def test_a_writer_may_skip_a_filter_for_one_chunk(file, skipped):
    values = np.array([1, 256, 65536, 70_000], "<i4")
    stored = file.create_dataset("x", (4,), "<i4", chunks=(4,), shuffle=True, compression=4)
    data = (values if skipped & 1 else values.view("u1").reshape(4, 4).T).tobytes()
    stored.id.write_direct_chunk((0,), data if skipped & 2 else zlib.compress(data), skipped)
    del stored  # HDF5 reports the skipped filters only once it has opened the dataset anew.
    assert read_box(file["x"], slice(0, 4)).tolist() == file["x"][:].tolist() == values.tolist()


@pytest.mark.parametrize("shuffle", [False, True])
def test_chunks_at_the_edge_may_be_stored_as_they_are(file, shuffle):
    layout, values = h5py.h5p.create(h5py.h5p.DATASET_CREATE), np.arange(70).reshape(10, 7)
    layout.set_chunk((4, 3))
    if shuffle:
        layout.set_shuffle()
    layout.set_deflate(4)
    # h5py does not wrap this call. 2 is H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS.
    assert ctypes.CDLL(h5py.defs.__file__).H5Pset_chunk_opts(ctypes.c_int64(layout.id), 2) >= 0
    stored = file.create_dataset("x", data=values, dcpl=layout)
    assert len(stored.id.read_direct_chunk((8, 6))[1]) == 4 * 3 * 8
    np.testing.assert_array_equal(read_box(stored, slice(3, 10), slice(1, 7)), values[3:, 1:])


SOUND = zlib.compress(bytes(range(64)))
DAMAGED = {
    "cut off": SOUND[:-9],
    "a flipped bit": SOUND[:20] + bytes([SOUND[20] ^ 1]) + SOUND[21:],
    "a wrong checksum": SOUND[:-1] + bytes([SOUND[-1] ^ 1]),
    "too short": zlib.compress(bytes(60)),
    "too long": zlib.compress(bytes(68)),
}


@pytest.mark.parametrize("packed", DAMAGED.values(), ids=DAMAGED)
def test_a_damaged_chunk_is_called_damaged(file, packed):
    stored = file.create_dataset("x", (4, 4), "f4", chunks=(4, 4), compression=4)
    stored.id.write_direct_chunk((0, 0), packed)
    with pytest.raises(InputError, match="damaged or cut short"):
        DenseMatrix("screen.h5ad", stored).read(0, 4)
