"""macOS and Windows lack some of Linux's calls. Here those are taken away."""

import concurrent.futures
import io
import os
import signal
import sys
import tempfile
from pathlib import Path

import anndata as ad
import numba
import numpy as np
import pytest
from screens import DESIGN, FLAGS, assert_same_scores, cells, cli, saved

import signwise
from signwise.cli import main
from signwise.runtime import resources
from signwise.runtime.blocks import machine
from signwise.runtime.blocks.tiles import LocalStore, SharedStore
from signwise.runtime.compiled import compiled
from signwise.runtime.parallel import local_map
from signwise.scoring.reading import starting

NOT_ON_MACOS = ["sched_getaffinity", "preadv", "getxattr", "setxattr", "removexattr"]
NOT_ON_WINDOWS = [*NOT_ON_MACOS, "pwrite", "pread", "fork", "getuid", "geteuid", "chown", "fchmod"]
POSIX_SIGNALS = ["HUP", "QUIT", "USR1", "USR2", "XCPU", "ALRM", "VTALRM", "PROF", "KILL"]


@pytest.fixture(params=["macOS", "Windows"])
def system(request, monkeypatch, tmp_path):
    windows = request.param == "Windows"
    for name in NOT_ON_WINDOWS if windows else NOT_ON_MACOS:
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "absent")
    if windows:
        monkeypatch.setitem(sys.modules, "resource", None)
        for name in POSIX_SIGNALS:
            monkeypatch.delattr(signal, f"SIG{name}")


@pytest.mark.parametrize("method", ["mann-whitney", "robust"])
def test_threads_spill_and_replace_an_output(system, tmp_path, monkeypatch, method):
    source, output = saved(cells(), tmp_path / "in.h5ad"), tmp_path / "out.h5ad"
    expected, store = signwise.zscore(source, **DESIGN, method=method), LocalStore(0, tmp_path)
    output.write_text("earlier")
    monkeypatch.setattr(machine, "LocalStore", lambda *_: store)
    monkeypatch.setattr(starting, "cut", lambda *_: [(i, i + 10) for i in range(0, 480, 10)])
    cli("zscore", source, "-o", output, *FLAGS, "--method", method, "--threads", 4)
    assert store.spilled
    assert_same_scores(ad.read_h5ad(output), expected)
    assert resources.allowed_threads() >= 1


def test_shared_scratch_is_removed_where_it_cannot_be_renamed(system, tmp_path, monkeypatch):
    def in_use(*_):
        raise PermissionError

    store = SharedStore(tmp_path)
    tile = store.put(np.array([0, 1, 3]), np.array([7.0, 8, 9]))
    assert tile.piece(1, 2)[1].tolist() == [8, 9]
    monkeypatch.setattr(Path, "rename", in_use)
    store.close()
    assert not list(tmp_path.iterdir())


def test_kernels_compile_with_nowhere_to_cache(system, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", numba.config.CACHE_DIR)
    # numba finds no cache for a function without a file, as for one in a read-only folder.
    assert compiled(eval("lambda x: x + 1"))(1) == 2


def test_work_goes_on_where_processes_cannot_share_a_lock(monkeypatch):
    def no_semaphores(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(concurrent.futures.ProcessPoolExecutor, "__init__", no_semaphores)
    with local_map(2, processes=True) as each:
        assert list(each(abs, [-1, -2])) == [1, 2]


def test_a_summary_that_the_code_page_cannot_spell(tmp_path, monkeypatch):
    source, stdout = saved(cells(), tmp_path / "in.h5ad"), io.TextIOWrapper(io.BytesIO(), "cp1252")
    output = tmp_path / "\N{GREEK SMALL LETTER BETA}.h5ad"
    monkeypatch.setattr(sys, "argv", ["signwise", "zscore", str(source), "-o", str(output), *FLAGS])
    monkeypatch.setattr(sys, "stdout", stdout)
    for name in ("set_threshold", "freeze"):
        monkeypatch.setattr(f"gc.{name}", lambda *_: None)
    with pytest.raises(SystemExit, match="0"):
        main()
    assert rb"\u03b2.h5ad" in stdout.buffer.getvalue()
