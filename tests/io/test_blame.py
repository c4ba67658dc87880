"""A failure names the file and the cause that are really at fault."""

import errno
import json
import logging
import os
import tarfile
import tempfile
import zipfile

import anndata as ad
import h5py
import numpy as np
import pytest
from matrices import read
from screens import DESIGN, FLAGS, annotated, assert_same_scores, cells, cli, saved

import signwise
from signwise import InputError
from signwise.io.screens.formats import annotated as anndata_reader
from signwise.io.text import label_tables, number_tables, row_reader


@pytest.mark.parametrize(
    ("error", "status", "cause"),
    [
        (OSError(errno.EIO, "Input/output error"), 1, "in.h5ad: Input/output error"),
        (OSError(errno.ESTALE, "Stale file handle"), 1, "in.h5ad: Stale file handle"),
        (OSError(errno.EACCES, "Permission denied", "part"), 2, "part cannot be read: permission"),
        (TypeError("f() got an unexpected keyword argument 'x'"), 1, "This is a bug"),
        (ModuleNotFoundError("No module named 'zarr'"), 1, "No module named 'zarr'"),
        (KeyError("obs"), 2, "not laid out as signwise expects"),
        (EOFError("Compressed file ended"), 2, "is damaged"),
    ],
)
def test_only_damage_is_called_damage(tmp_path, monkeypatch, error, status, cause):
    def fail(*_):
        raise error

    monkeypatch.setattr(anndata_reader, "from_store", fail)
    message = cli("info", saved(cells(), tmp_path / "in.h5ad"), status=status).stderr
    assert cause in message
    assert ("damaged" in message) == isinstance(error, EOFError)


def test_a_disk_that_fails_on_opening_is_the_machines_fault(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Unable to synchronously open file (file read failed)")

    path = saved(cells(), tmp_path / "in.h5ad")
    monkeypatch.setattr(h5py, "File", fail)
    assert f"in.h5ad: {os.strerror(errno.EIO)}" in cli("info", path, status=1).stderr


def test_other_containers_are_named_for_what_they_are(tmp_path):
    table = cells().obs
    table.to_csv(tmp_path / "a.csv")
    table.reset_index().to_feather(tmp_path / "feather")
    with (
        tarfile.open(tmp_path / "tar", "w:gz") as tar,
        zipfile.ZipFile(tmp_path / "zip", "w") as zip,
    ):
        tar.add(tmp_path / "a.csv", "a.csv")
        for name in ("a.csv", "b.csv"):
            zip.write(tmp_path / "a.csv", name)
    for name, kind in [
        ("tar", "a tar archive"),
        ("zip", "a zip archive"),
        ("feather", "a Feather"),
    ]:
        with pytest.raises(InputError, match=f"is {kind}"):
            read(tmp_path / name)
    with pytest.raises(InputError, match="is a folder"):
        signwise.zscore(cells(), **DESIGN, metadata=tmp_path)


@pytest.mark.parametrize(
    ("edit", "flags", "cause"),
    [
        (("drug", "drugg"), [], "sheet.csv has no column 'drug'"),
        (("ctrl", "crtl"), [], "sheet.csv: the column 'drug' has no label 'ctrl'"),
        (("c1,a", "c1,A"), [], "sheet.csv: 'drug' has labels that differ only in case"),
        (("c1,a", "c1,nan"), [], "sheet.csv: 'nan' in 'drug' will be scored"),
        (("ctrl,r", "ctrl,R"), [], "sheet.csv has no control cells"),
        (
            ("1007", "1OO7"),
            ["--library-size", "umis"],
            "sheet.csv: --library-size 'umis' holds text, such as '1OO7'",
        ),
        (("p2", "P2"), ["--where", "plate=p2"], "sheet.csv: the column 'plate' has no label"),
        (("c123,", "c12e3,"), [], "The sheet has 'c12e3', which no sample has"),
    ],
)
@pytest.mark.slow
def test_a_typo_in_a_sheet_is_laid_to_the_sheet(tmp_path, edit, flags, cause):
    screen = cells()
    sheet = screen.obs.assign(umis=1000 + np.arange(screen.n_obs)).to_csv().replace(*edit)
    (tmp_path / "sheet.csv").write_text(sheet)
    screen.to_df().T.to_csv(tmp_path / "counts.csv")
    words = [tmp_path / "counts.csv", "--metadata", tmp_path / "sheet.csv", *FLAGS, *flags]
    status = 2 if "has no" in cause or flags else 0
    assert cause in cli("zscore", *words, "-o", tmp_path / "out.h5ad", status=status).stderr


def test_file_names_that_are_not_utf8(tmp_path, monkeypatch):
    # pytest-xdist cannot pass on a captured log that holds such a name.
    monkeypatch.setattr(logging.getLogger("signwise"), "propagate", False)
    folder = tmp_path / os.fsdecode(b"donn\xe9es")
    try:
        folder.mkdir()
    except (OSError, UnicodeError):
        pytest.skip("this file system allows only Unicode names")
    screen = cells()
    first, second, scores, table = (
        folder / os.fsdecode(name) for name in (b"caf\xe8.h5ad", b"caf\xe9.pq", b"z\xe9", b"t\xe9")
    )
    saved(screen[screen.obs["rep"] == "r1"].copy(), first)
    with second.open("wb") as stream:
        stream.write(screen.obs.join(screen.to_df()).query("rep == 'r2'").to_parquet())
    cli("zscore", first, second, "-o", scores, *FLAGS[:4], "--replicate", "@file")
    stored = ad.read_h5ad(scores)
    assert list(stored.obs["replicate_id"].unique()) == ["caf\\xe8", "caf\\xe9"]
    np.testing.assert_array_equal(stored.X, signwise.zscore(screen, **DESIGN).X)
    table.write_text("drug,gene,estimate\na,g0,1\nb,g0,2\nc,g0,4\n")
    cli("embed", scores, "--vectors", table, "-o", folder / "e.h5ad")
    cli("evaluate", scores, table, "--holdout", "caf\\xe9", "-o", folder / "out")
    assert json.loads((folder / "out/summary.json").read_text())["estimator"] == "t\\xe9"


def test_labels_in_a_legacy_encoding_stay_apart(tmp_path):
    with h5py.File(saved(cells(n=8), tmp_path / "in.h5ad"), "r+") as file:
        del file["obs/drug"]
        file["obs/drug"] = np.array([b"caf\xe8", b"caf\xe9"] * 4)
    assert read(tmp_path / "in.h5ad").columns["drug"][:2] == ["cafè", "café"]


@pytest.fixture
def spilling(tmp_path, monkeypatch):
    """A table whose numbers leave memory at once, and the folders that they were sent to."""
    screen, folders = cells(), []
    screen.obs.join(screen.to_df()).to_csv(tmp_path / "in.csv")
    (tmp_path / "roomy").mkdir()

    class Spooled(tempfile.SpooledTemporaryFile):
        def __init__(self, _size, dir=None):
            super().__init__(1, dir=dir)
            folders.append(dir)

    monkeypatch.setattr(number_tables.tempfile, "SpooledTemporaryFile", Spooled)
    return Spooled, folders


def test_text_spills_to_scratch(tmp_path, spilling):
    scores = signwise.zscore(tmp_path / "in.csv", **DESIGN, scratch=tmp_path / "roomy")
    assert_same_scores(scores, signwise.zscore(cells(), **DESIGN))
    assert spilling[1] == [str(tmp_path / "roomy")]
    with pytest.raises(InputError, match="is not a writable folder"):
        signwise.zscore(tmp_path / "in.csv", **DESIGN, scratch=tmp_path / "absent")


@pytest.mark.parametrize("call", ["write", "seek"])
@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EFBIG, errno.EACCES])
def test_a_failed_spill_names_its_folder(tmp_path, spilling, call, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    setattr(spilling[0], call, fail)
    words = [tmp_path / "in.csv", "-o", tmp_path / "out.h5ad", "--scratch", tmp_path / "roomy"]
    message = cli("zscore", *words, *FLAGS, status=1).stderr
    assert f"roomy: {os.strerror(number)}" in message
    assert "in.csv" not in message


def test_a_table_over_the_limit_is_refused_before_its_cells_are_stored(tmp_path, monkeypatch):
    path, header = tmp_path / "sheet.csv", "drug" + ",k" * 9_999 + "\n"
    parsed, each_row = [], row_reader.Rows.__iter__

    def counting(source):
        for row in each_row(source):
            parsed.append(row.line)
            assert len(parsed) < 400, "the table is being stored"
            yield row

    monkeypatch.setattr(row_reader.Rows, "__iter__", counting)
    # Short lines are filled out to the header's width, so this is 500,010,000 cells.
    path.write_text(header + "x,y\n" * 50_001)
    with pytest.raises(InputError, match="has over 500,000,000 cells"):
        signwise.zscore(annotated(np.ones((1, 1))), **DESIGN, metadata=path)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_a_table_at_the_limit_is_read_and_one_more_row_is_not(tmp_path, monkeypatch, writer):
    monkeypatch.setattr(label_tables, "MOST_TABLE_CELLS", 80)
    path, sheet = tmp_path / "sheet.xlsx", cells().obs
    getattr(sheet[:20], writer)(path, index=False)
    assert len(label_tables.read_table(path).lines) == 20
    getattr(sheet[:21], writer)(path, index=False)
    with pytest.raises(InputError, match="has over 80 cells"):
        label_tables.read_table(path)


def test_the_limit_on_cells_does_not_count_the_numbers_of_a_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr(label_tables, "MOST_TABLE_CELLS", 2 * 480)
    screen = cells()
    screen.obs[["drug", "rep"]].join(screen.to_df()).to_csv(tmp_path / "in.csv", index=False)
    assert signwise.zscore(tmp_path / "in.csv", **DESIGN).shape == (6, 12)
