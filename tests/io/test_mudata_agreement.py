"""Files that mudata writes give the matrix and labels that it reads."""

import h5py
import mudata
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matrices import assert_agrees, read
from screens import annotated

pytestmark = pytest.mark.filterwarnings("ignore")

ROWS = 6
WORDS = ["NA", "1.10", "1.1", "µM", "a/b", " x"]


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
