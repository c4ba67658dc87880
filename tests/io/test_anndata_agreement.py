"""Files that anndata and mudata write give the matrix and labels that those libraries read."""

import shutil
import subprocess
import sys

import anndata as ad
import h5py
import hdf5plugin
import mudata
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matrices import plain, read
from scipy import sparse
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


def assert_agrees(ours, values, obs, genes):
    np.testing.assert_array_equal(ours.values, sparse.csr_matrix(values).toarray())
    assert (ours.samples, ours.genes) == (list(obs.index), list(genes))
    assert ours.columns == {name: plain(column) for name, column in obs.items()}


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
def test_h5ad(tmp_path, data, compression):
    with ad.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(tmp_path / "in.h5ad", compression=compression)
    theirs = ad.read_h5ad(tmp_path / "in.h5ad")
    assert_every_matrix_agrees(tmp_path / "in.h5ad", theirs)
    assert_every_matrix_agrees(theirs, theirs)


@settings(max_examples=6)
@given(data=screens(), version=st.sampled_from([2, 3]))
def test_zarr_as_a_folder_and_zipped(tmp_path, data, version):
    path = tmp_path / "in.zarr"
    with ad.settings.override(allow_write_nullable_strings=True, zarr_write_format=version):
        data.write_zarr(path)
    theirs = ad.read_zarr(path)
    inside = shutil.make_archive(tmp_path / "inside", "zip", path)
    around = shutil.make_archive(tmp_path / "around", "zip", tmp_path, path.name)
    for source in (path, inside, around):
        assert_agrees(read(source), theirs.X, theirs.obs, theirs.var_names)


def test_a_layer_called_x_is_read_only_when_it_is_asked_for(tmp_path):
    screen = cells()
    screen.layers["X"] = screen.X[::-1].copy()
    for source in (screen, saved(screen, tmp_path / "in.h5ad")):
        assert_same_scores(signwise.zscore(source, **DESIGN), signwise.zscore(cells(), **DESIGN))
        assert "--layer X reads the layer" in read(source, layer="X").notes[0]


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


def two_modalities(names):
    """The design is in the shared table alone, and three more cells have only proteins."""
    rna = annotated(np.arange(2.0 * len(names)).reshape(-1, 2), ids=names)
    protein = annotated(np.ones((3 + len(names), 1)), ["p"], ["x", "y", "z", *names])
    data = mudata.MuData({"prot": protein, "rna": rna})
    data.obs["drug"] = [f"for {name}" for name in data.obs_names]
    return data


@settings(max_examples=10)
@given(order=st.permutations(range(ROWS)), kept=st.integers(1, ROWS), has_map=st.booleans())
@example(order=[5, 4, 3, 2, 1, 0], kept=ROWS, has_map=True)
def test_h5mu_whose_modality_was_written_again(tmp_path, order, kept, has_map):
    path, data = tmp_path / "in.h5mu", two_modalities(WORDS)
    data.write(path)
    mudata.write(f"{path}/rna", data["rna"][order[:kept]].copy())
    with h5py.File(path, "r+") as file:
        if not has_map:
            del file["obsmap"]
    theirs = mudata.read_h5mu(path)
    rna = theirs["rna"]
    for source in (path, theirs):
        assert_agrees(read(source), rna.X, theirs.obs.loc[rna.obs_names, ["drug"]], rna.var_names)
        assert read(source).columns["drug"] == [f"for {WORDS[i]}" for i in order[:kept]]


def test_cells_of_one_name_are_told_apart_by_obsmap_or_with_a_warning(tmp_path, caplog):
    path, data = tmp_path / "in.h5mu", two_modalities(list("abab"))
    data.obs["row"] = data.obsmap["rna"].ravel().astype(int)
    data.write(path)
    assert read(path).columns["row"] == [1, 2, 3, 4]
    assert not caplog.text
    with h5py.File(path, "r+") as file:
        del file["obsmap"]
    assert read(path).columns["row"] == [1, 2, 3, 4]
    assert "repeats cell names ('a', 'b')" in caplog.text


def test_mudata_as_zarr(tmp_path):
    data = two_modalities(WORDS)
    data.write_zarr(tmp_path / "in.zarr")
    rna = data["rna"]
    assert_agrees(read(tmp_path / "in.zarr"), rna.X, data.obs.loc[WORDS], rna.var_names)
    assert read(tmp_path / "in.zarr", modality="prot").genes == ["p"]
