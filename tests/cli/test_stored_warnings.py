import logging

import anndata as ad
import pytest
from screens import DESIGN, FLAGS, cells, cli, saved

import signwise
from signwise.io.stored.headers import Header, header


def with_an_empty_cell():
    screen = cells()
    screen.X[1] = 0
    return screen


def test_quiet_commands_store_what_loud_ones_print(tmp_path):
    source, scores, fit = (tmp_path / f"{name}.h5ad" for name in ("in", "z", "fit"))
    saved(with_an_empty_cell(), source)
    for words, output in [
        (["zscore", source, *FLAGS], scores),
        (["fit", scores, "--holdout", "r2"], fit),
    ]:
        lines = cli(*words, "-o", output).stderr.splitlines()
        printed = [line.removeprefix("warning: ") for line in lines if line.startswith("warning")]
        assert cli(*words, "-o", output, "--quiet").stderr == ""
        assert header(ad.read_h5ad(output), Header)["warnings"] == printed != []


@pytest.fixture
def logging_off():
    logging.disable(logging.CRITICAL)
    yield
    logging.disable(logging.NOTSET)


def test_warnings_are_stored_with_logging_off_and_outlive_a_merge(logging_off, caplog):
    parts = [signwise.zscore(with_an_empty_cell(), **DESIGN, where=f"rep=r{i}") for i in (1, 2)]
    first, second = (header(part, Header)["warnings"] for part in parts)
    assert any("no counts" in text for text in first)
    assert not any("no counts" in text for text in second)
    assert set(header(signwise.merge(parts), Header)["warnings"]) == {*first, *second}
    assert caplog.records == []
