"""An HDF5 file may start with a block of other bytes."""

import tarfile

import anndata as ad
import h5py
import pytest
from screens import DESIGN, assert_same_scores, cells, saved

import signwise
from signwise import InputError


@pytest.mark.parametrize("size", [512, 1024, 2**16])
def test_screens_and_fits_are_read_behind_a_user_block(tmp_path, size):
    def stored(data, name):
        with h5py.File(tmp_path / name, "w", userblock_size=size) as file:
            ad.io.write_elem(file, "/", data, dataset_kwargs={"compression": "gzip"})
        return tmp_path / name

    scores = signwise.zscore(cells(), **DESIGN)
    assert_same_scores(signwise.zscore(stored(cells(), "in.h5ad"), **DESIGN), scores)
    fit = stored(signwise.fit(scores, model="raw"), "fit.h5ad")
    assert signwise.evaluate(stored(scores, "z.h5ad"), fit).summary["rule"] == "consensus"


def test_the_header_of_a_tar_archive_is_no_user_block(tmp_path):
    with tarfile.open(tmp_path / "in.tar", "w", format=tarfile.GNU_FORMAT) as archive:
        archive.add(saved(cells(), tmp_path / "in.h5ad"), "in.h5ad")
    with pytest.raises(InputError, match="is a tar archive"):
        signwise.zscore(tmp_path / "in.tar", **DESIGN)
