from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, cells, cli, saved, scores_of, signal

import signwise
from signwise import InputError
from signwise.io.stored.headers import FORMAT_VERSION, Header, header
from signwise.io.stored.tables import StoredTable
from signwise.io.text.escaping import write_tsv
from signwise.runtime.blocks import lazy

FROZEN = Path(__file__).parent / "frozen"
AWKWARD = ["=1+1", "<script>", "$x$", "a/b", "tab\there", "line\nbreak", 'a "b", c', "NA", " é "]


def test_our_files_open_in_scanpy_and_save_again_with_anndata(tmp_path):
    import scanpy

    scores = signwise.zscore(cells(n=800, drugs=AWKWARD), **DESIGN)
    embedding = signwise.embed(scores, one_hot="drug")
    for data in (scores, embedding, signwise.fit(scores, embedding=embedding, holdout="r2")):
        back = scanpy.read_h5ad(saved(data, tmp_path / "ours.h5ad"))
        assert set(back.obs["drug"]) == set(AWKWARD)
        np.testing.assert_array_equal(back.X, data.X)
        assert header(back, Header)["options"] == header(data, Header)["options"]
        data.write_h5ad(tmp_path / "theirs.h5ad")
        assert (
            header(ad.read_h5ad(tmp_path / "theirs.h5ad"), Header)["options"]
            == header(data, Header)["options"]
        )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_frozen_files_still_work(version):
    scores, embedding, fit = (
        FROZEN / f"v{version}_{kind}.h5ad" for kind in ("scores", "embedding", "fit")
    )
    calls = signwise.evaluate(scores, fit).discoveries
    expected = pd.read_csv(FROZEN / f"v{version}_discoveries.tsv", sep="\t")
    assert len(expected) > 0
    assert (
        calls[["condition_id", "gene", "direction"]].to_numpy().tolist()
        == expected.to_numpy().tolist()
    )
    assert (
        signwise.fit(scores, embedding=embedding, holdout="rep2").shape == ad.read_h5ad(fit).shape
    )


def test_a_frozen_cross_fit_still_works():
    result = signwise.evaluate(FROZEN / "v1_scores.h5ad", FROZEN / "v1_cross_fit.h5ad")
    assert result.summary["rotations"] == [["rep1"], ["rep2"]]
    calls = set(zip(result.discoveries["condition_id"], result.discoveries["gene"], strict=True))
    held_out = pd.read_csv(FROZEN / "v1_discoveries.tsv", sep="\t")
    assert (
        np.mean([pair in calls for pair in held_out[["condition_id", "gene"]].itertuples(False)])
        > 0.8
    )


def test_a_newer_format_is_refused_with_both_numbers(tmp_path):
    scores = scores_of(signal())
    scores.uns["signwise"]["format_version"] = 99
    path = saved(scores, tmp_path / "new.h5ad")
    for words in (["info", path], ["fit", path, "-o", tmp_path / "f.h5ad"]):
        message = cli(*words, status=2).stderr
        assert "version 99" in message
        assert f"up to {FORMAT_VERSION}" in message


def test_a_file_of_the_wrong_kind_is_refused():
    with pytest.raises(InputError, match="is a signwise fit file"):
        signwise.embed(signwise.fit(scores_of(signal()), model="raw"), one_hot="drug")


def test_labels_stay_text_in_tsv(tmp_path):
    labels = [*AWKWARD, "@cmd", "-x", "-1.5", None]
    write_tsv(pd.DataFrame({"=name": labels, "z": np.float32(-0.5)}), tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text().count("\n") == len(labels) + 1
    back = pd.read_csv(tmp_path / "t.tsv", sep="\t", keep_default_na=False)
    expected = [
        "'=1+1",
        *AWKWARD[1:4],
        "tab\\there",
        "line\\nbreak",
        *AWKWARD[6:],
        "'@cmd",
        "'-x",
        "-1.5",
        "",
    ]
    assert list(back["'=name"]) == expected
    assert set(back["z"]) == {-0.5}


@pytest.mark.parametrize("user_block", [0, 512, 4096])
def test_large_matrices_are_read_wherever_they_lie(tmp_path, monkeypatch, user_block):
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 100)
    scores = scores_of(signal())
    with h5py.File(tmp_path / "z.h5ad", "w", userblock_size=user_block) as file:
        ad.io.write_elem(file, "/", scores)
        file.create_dataset("layers/unwritten", scores.shape, "f4", fillvalue=3)
        file.create_dataset("layers/chunked", data=scores.X, chunks=(7, 7))
        file.create_dataset("layers/outside", data=scores.X, external=tmp_path / "values")
    opened = StoredTable.open(tmp_path / "z.h5ad")
    for values in (opened.X, opened.layers["chunked"], opened.layers["outside"]):
        np.testing.assert_array_equal(values[:], scores.X)
    assert (opened.layers["unwritten"][:] == 3).all()


def test_a_lazy_anndata_is_refused_with_a_fix_that_works():
    import dask.array

    def with_dask(data):
        return ad.AnnData(dask.array.from_array(data.X, chunks=7), data.obs, data.var)

    scores, screen = signwise.zscore(cells(), **DESIGN), with_dask(cells())
    estimates = with_dask(signwise.fit(scores, model="raw", holdout="r2"))
    with pytest.raises(InputError, match="holds Dask arrays"):
        signwise.zscore(screen, **DESIGN)
    with pytest.raises(InputError, match="holds Dask arrays"):
        signwise.evaluate(scores, estimates, holdout="r2")
    np.testing.assert_array_equal(signwise.zscore(screen.to_memory(), **DESIGN).X, scores.X)
