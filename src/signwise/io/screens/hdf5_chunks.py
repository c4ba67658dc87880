"""Reads parts of a large HDF5 dataset, faster than HDF5 does by itself.

HDF5 inflates under one global lock, and with zlib. Here it only hands over the packed chunks, and
every thread inflates its own with a faster library.
"""

from itertools import product
from typing import Any

import h5py
import numpy as np

_GZIP, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE


def open_vector(group: Any, name: str) -> Any:
    """`group[name]`, to be read once from end to end. HDF5's chunk cache would only add a copy."""
    if not isinstance(group, h5py.Group) or group.get(name, getclass=True) is not h5py.Dataset:
        return group[name]
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    slots, _, policy = access.get_chunk_cache()
    access.set_chunk_cache(slots, 0, policy)
    return h5py.Dataset(h5py.h5d.open(group.id, name.encode(), access))


def read_box(values: Any, *box: slice) -> np.ndarray:
    """`values[box]` for any array, with slices that have a start and a stop."""
    filters = _filters(values)
    if filters is None or any(side.start == side.stop for side in box):
        return np.asarray(values[box if len(box) > 1 else box[0]])
    dtype, shape = values.dtype, values.chunks
    size = int(np.prod(shape)) * dtype.itemsize
    box = (*box, *(slice(0, length) for length in values.shape[len(box) :]))
    result = np.empty([side.stop - side.start for side in box], dtype)
    overlaps = [_overlaps(side, length) for side, length in zip(box, shape, strict=True)]
    for sides in product(*overlaps):
        corner, in_chunk, in_result = zip(*sides, strict=True)
        skipped, packed = values.id.read_direct_chunk(corner)
        # HDF5 can store the chunks at an edge as they are, and no bit then says so.
        if len(packed) == size and any((end := np.add(corner, shape)) > values.shape):
            result[in_result] = values[tuple(map(slice, corner, end))][in_chunk]
            continue
        # A writer may leave out a filter for a single chunk, and then sets that filter's bit.
        applied = [own for bit, own in enumerate(filters) if not skipped >> bit & 1]
        result[in_result] = _unpacked(packed, applied, dtype, shape)[in_chunk]
    return result


def _filters(values: Any) -> list[int] | None:
    """None unless every chunk is stored, gzipped, and holds numbers as NumPy lays them out."""
    if not isinstance(values, h5py.Dataset) or values.compression != "gzip":
        return None
    layout = values.id.get_create_plist()
    filters = [layout.get_filter(i)[0] for i in range(layout.get_nfilters())]
    plain = (
        filters in ([_GZIP], [_SHUFFLE, _GZIP])
        and values.id.get_space_status() == h5py.h5d.SPACE_STATUS_ALLOCATED
        and values.id.get_type() == h5py.h5t.py_create(values.dtype, logical=True)
    )
    return filters if plain else None


def _overlaps(side: slice, length: int) -> list[tuple[int, slice, slice]]:
    """For each chunk along a side: its start, and the shared span within it and within the side."""
    overlaps = []
    for start in range(side.start - side.start % length, side.stop, length):
        low, high = max(side.start, start), min(side.stop, start + length)
        within_side = slice(low - side.start, high - side.start)
        overlaps.append((start, slice(low - start, high - start), within_side))
    return overlaps


def _unpacked(
    packed: bytes, filters: list[int], dtype: np.dtype, shape: tuple[int, ...]
) -> np.ndarray:
    size = int(np.prod(shape)) * dtype.itemsize
    data = np.frombuffer(_inflated(packed, size) if _GZIP in filters else packed, np.uint8)
    if len(data) != size:
        raise OSError(f"a chunk is corrupt: it has {len(data):,} bytes in place of {size:,}")
    if _SHUFFLE in filters:
        planes, data = data.reshape(dtype.itemsize, -1), np.empty(size, np.uint8)
        for byte, plane in enumerate(planes):
            data[byte :: dtype.itemsize] = plane
    return data.view(dtype).reshape(shape)


def _inflated(packed: bytes, size: int) -> bytearray:
    import deflate

    return deflate.zlib_decompress(packed, size)
