"""Files that anndata writes give the matrix and labels that it reads."""

import shutil
import subprocess
import sys

import anndata as ad
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matrices import assert_agrees, read
from screens import DESIGN, FLAGS, LAYOUTS, annotated, assert_same_scores, cells, saved

import signwise

pytestmark = pytest.mark.filterwarnings("ignore")

ROWS = 6
WORDS = ["NA", "1.10", "1.1", "µM", "a/b", " x"]
COLUMNS = {
    "text": WORDS,
    "factor": pd.Categorical([*WORDS[:5], None], categories=WORDS[::-1]),
    "numbered factor": pd.Categorical([10, 2, 2, 10, 5, 5], ordered=True),
    "flag": [True, False] * 3,
    "nullable flag": pd.array([True, None, False] * 2),
    "barcode": pd.array([2**60 + 1, None, 2**60 + 2] * 2),
    "nullable count": pd.array([1, None, 3] * 2, "UInt8"),
    "nullable text": pd.array([None, *WORDS[1:]], "string"),
    "dose": np.array([0.1, np.nan, 10] * 2, np.float32),
}
INDEXES = [
    pd.Index(WORDS),
    pd.Index(list("aabbcc")),
    pd.Index(WORDS, name="cell"),
    pd.Index(WORDS, name="text"),
    pd.Index(WORDS, dtype="string"),
]
FILTERS = [None, "gzip", "lzf", hdf5plugin.FILTERS["zstd"]]


@st.composite
def screens(draw):
    counts = np.random.default_rng(draw(st.integers(0, 9))).poisson(1, (ROWS, 4))
    layout = LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))]
    counts = counts.astype(draw(st.sampled_from(["u1", "i8", "f4", "f8"])))
    names = draw(st.lists(st.sampled_from(list(COLUMNS)), unique=True, max_size=4))
    obs = pd.DataFrame({name: COLUMNS[name] for name in names}, range(ROWS))
    data = annotated(layout(counts), ["g", "NA", "g", "7"])
    data.obs = obs.set_axis(draw(st.sampled_from(INDEXES)))
    if draw(st.booleans()):
        data.raw = annotated(layout(counts[:, :3] + 9), ["x", "y", "z"])
    for i, layer in enumerate(
        draw(st.lists(st.sampled_from(["X", "raw", "counts"]), unique=True)), 1
    ):
        data.layers[layer] = layout(counts + i)
    return data


def assert_every_matrix_agrees(source, theirs):
    assert_agrees(read(source), theirs.X, theirs.obs, theirs.var_names)
    for layer in filter(None, theirs.layers):
        assert_agrees(read(source, layer=layer), theirs.layers[layer], theirs.obs, theirs.var_names)
    if theirs.raw is not None and "raw" not in theirs.layers:
        assert_agrees(read(source, layer="raw"), theirs.raw.X, theirs.obs, theirs.raw.var_names)


@given(data=screens(), compression=st.sampled_from(FILTERS))
@pytest.mark.slow
def test_h5ad(tmp_path, data, compression):
    with ad.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(tmp_path / "in.h5ad", compression=compression)
    theirs = ad.read_h5ad(tmp_path / "in.h5ad")
    assert_every_matrix_agrees(tmp_path / "in.h5ad", theirs)
    assert_every_matrix_agrees(theirs, theirs)


@settings(max_examples=6)
@given(data=screens(), version=st.sampled_from([2, 3]))
@pytest.mark.slow
def test_zarr_as_a_folder_and_zipped(tmp_path, data, version):
    path = tmp_path / "in.zarr"
    # The newest anndata writes only version 3.
    chosen = {"zarr_write_format": version} if hasattr(ad.settings, "zarr_write_format") else {}
    with ad.settings.override(allow_write_nullable_strings=True, **chosen):
        data.write_zarr(path)
    theirs = ad.read_zarr(path)
    inside = shutil.make_archive(tmp_path / "inside", "zip", path)
    around = shutil.make_archive(tmp_path / "around", "zip", tmp_path, path.name)
    for source in (path, inside, around):
        assert_agrees(read(source), theirs.X, theirs.obs, theirs.var_names)


def test_a_layer_called_x_is_read_only_when_it_is_asked_for(tmp_path, caplog):
    screen = cells()
    screen.layers["X"] = screen.X[::-1].copy()
    for source in (screen, saved(screen, tmp_path / "in.h5ad")):
        assert_same_scores(signwise.zscore(source, **DESIGN), signwise.zscore(cells(), **DESIGN))
        caplog.clear()
        signwise.zscore(source, **DESIGN, layer="X")
        assert "`layer='X'` reads the layer" in caplog.text


def test_zstd_is_read_with_the_plugin_which_is_named_where_it_is_missing(tmp_path):
    """In a process of its own, since this one has loaded the filters."""
    cells().write_h5ad(tmp_path / "in.h5ad", compression=hdf5plugin.FILTERS["zstd"])
    script = (
        "import sys, signwise\n"
        "sys.modules['hdf5plugin'] = None\n"
        "try: print(signwise.info('in.h5ad'))\n"
        "except signwise.InputError as error: print(error)\n"
        "del sys.modules['hdf5plugin']\n"
        "print(signwise.info('in.h5ad'))"
    )
    shown = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    refusal, _, description = shown.partition("\n")
    assert "pip install hdf5plugin" in refusal
    assert "damaged" not in refusal
    assert " ".join(FLAGS[:2]) in description
