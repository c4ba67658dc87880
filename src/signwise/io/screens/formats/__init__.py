"""Recognises a matrix file by its content and opens it. One module per family of formats."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from signwise.io.failures import reading, require_file
from signwise.io.hdf5 import open_hdf5
from signwise.io.packing import zarr_root
from signwise.io.screens.formats import annotated, counters, gct, multimodal, spreadsheets, tenx
from signwise.io.screens.formats.conventions import apply_conventions
from signwise.io.screens.formats.features import leave_out_other_features
from signwise.io.screens.formats.long_tables import from_long_parquet, from_long_text
from signwise.io.screens.formats.parquet import ParquetColumns
from signwise.io.screens.screen import ReadOptions, Screen, choose_layer
from signwise.io.sources import is_path
from signwise.io.text.row_reader import Rows
from signwise.runtime.messages import InputError


@contextmanager
def open_screen(source: Any, options: ReadOptions) -> Iterator[Screen]:
    """Open a path or an AnnData, without the rows that are no genes. Nothing is written to it."""
    with ExitStack() as stack:
        if is_path(source):
            with reading(source, "its layout"):
                screen = _open_path(Path(source), options, stack)
        elif hasattr(source, "mod"):
            screen = multimodal.from_memory("MuData input", source, options)
        else:
            screen = annotated.from_memory("AnnData input", source, options)
        choose_layer(screen.name, options.layer, screen.layers or ["X"])
        apply_conventions(screen, options)
        leave_out_other_features(screen, options)
        if options.sum_to_genes:
            options.sum_to_genes(screen)
        yield screen


def is_hdf5(path: Path) -> bool:
    """By its first bytes, so that a locked or damaged file is recognised too."""
    if not path.is_file():
        return False
    with reading(path, "it"), path.open("rb") as stream:
        # A user block of 512, 1,024, ... bytes may come first. MuData keeps its name in one.
        for start in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            stream.seek(start)
            if stream.read(8) == b"\x89HDF\r\n\x1a\n":
                # A tar archive may hold such a file at the same place.
                stream.seek(257)
                return stream.read(5) != b"ustar" or not start
    return False


def open_zarr(path: Path, stack: ExitStack) -> Any:
    """The root of the zarr store in this folder or zip archive, or None. `stack` closes it."""
    if (inside := zarr_root(path)) is None:
        return None
    import zarr

    if path.is_dir():
        return zarr.open_group(path, mode="r")
    store = zarr.storage.ZipStore(path, mode="r")
    root = zarr.open_group(store, path=inside, mode="r")
    stack.callback(store.close)
    return root


def _open_path(path: Path, options: ReadOptions, stack: ExitStack) -> Screen:
    require_file(path)
    name = str(path)
    if (root := open_zarr(path, stack)) is not None:
        if "mod" in root:
            return multimodal.from_store(name, root, options)
        if "obs" not in root:
            raise InputError(f"{path} is a zarr store, but holds no AnnData. Name one that does.")
        return annotated.from_store(name, root, "zarr", options)
    if path.is_dir():
        quantified = [path / own for own in counters.IN_FOLDERS if (path / own).is_file()]
        if not quantified:
            return tenx.from_folder(path, options.memory)
        path = quantified[0]
    if is_hdf5(path):
        file = stack.enter_context(open_hdf5(path))
        if "0/DATA/0/matrix" in file:
            return gct.from_gctx(name, file)
        if "mod" in file:
            return multimodal.from_store(name, file, options)
        if "obs" in file:
            return annotated.from_store(name, file, "h5ad", options)
        return tenx.from_h5(path, file)
    rows = Rows(path)
    if rows.is_parquet:
        table = stack.enter_context(closing(ParquetColumns(rows))), name, options
        return from_long_parquet(*table) or spreadsheets.from_parquet(*table)
    if rows.separator and next(rows.lines(), "").lstrip('" ').startswith("#1."):
        return gct.from_gct(rows, options.scratch)
    if rows.start.startswith(b"%%MatrixMarket"):
        raise InputError(f"{path} has no names. Pass its folder, with the barcodes and features.")
    return (
        from_long_text(rows, options)
        or (None if options.block else counters.from_counter(rows, options))
        or spreadsheets.from_rows(rows, options)
    )
