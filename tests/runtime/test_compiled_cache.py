"""The cache of compiled kernels saves time, and can never stop a run or change its result."""

import errno
import runpy
import subprocess
import sys
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from signwise.runtime import compiled

SOURCE = """
from signwise.runtime.compiled import compiled
@compiled
def add(x):
    return x + {}
"""


@pytest.fixture
def compile_function(tmp_path, monkeypatch):
    """Each call stands for a new process, which finds the same cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "small_module", ModuleType("small_module"))
    path = tmp_path / "small_module.py"

    def load(added=None):
        if added is not None:
            path.write_text(SOURCE.format(added))
        compiled._source_stamp.cache_clear()
        return runpy.run_path(str(path), run_name="small_module")["add"]

    return load


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_neither_stops_a_run_nor_revives_old_code(compile_function, monkeypatch, step):
    assert compile_function(1)(0) == 1
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, step, full_disk)
        assert compile_function(20)(0) == 20
    assert compile_function()(0) == 20


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_again(compile_function, tmp_path, suffix):
    compile_function(1)(0)
    [cached] = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(cached.read_bytes()[:40])
    assert compile_function()(0) == 1
    again = compile_function()
    assert (again(0), sum(again.stats.cache_hits.values())) == (1, 1)


def test_cached_code_runs_without_loading_the_compiler(compile_function, tmp_path, monkeypatch):
    compile_function(1)(0)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    script = "import sys, small_module as m; print(m.add(0), 'numba.np.linalg' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["1", "False"]


@pytest.mark.slow
def test_a_change_in_another_module_is_compiled_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (package := tmp_path / "kernels").mkdir()
    (package / "inner.py").write_text("from kernels.sizes import STEP" + SOURCE.format("STEP"))
    outer = "from kernels.inner import add as inner" + SOURCE.format("inner(0)")
    (package / "outer.py").write_text(outer)
    script = "from kernels.outer import add; print(add(0), len(add.stats.cache_hits))"

    def run(step):
        (package / "sizes.py").write_text(f"STEP = {step}")
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert [run(1), run(20), run(20)] == ["1 0", "20 0", "20 1"]


def test_each_release_has_its_own_cache(compile_function, monkeypatch):
    compile_function(1)(0)
    monkeypatch.setattr(compiled, "__version__", "99")
    upgraded = compile_function()
    assert (upgraded(0), len(upgraded.stats.cache_hits)) == (1, 0)
