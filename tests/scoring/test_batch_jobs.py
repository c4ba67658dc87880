"""zscore as a cluster runs it: under a budget, killed, and out of disk."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import anndata as ad
import h5py
import psutil
import pytest
from screens import (
    COMMAND,
    FLAGS,
    LAYOUTS,
    assert_same_scores,
    cells,
    cli,
    process,
    saved,
    wait_until,
)

import signwise
from signwise.io.screens.matrix import stored
from signwise.runtime import resources

PEAK = """
import os, sys
print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)
"""


def smallest_budget(path, tmp_path):
    refusal = process(
        "zscore", path, "-o", tmp_path / "no.h5ad", *FLAGS, "--memory", "50MB", status=2
    )
    return re.search(r"Allow (\d+MB)", refusal.stderr)[1]


@pytest.mark.parametrize(
    ("layout", "compression"), [("csr", None), ("csc", "lzf"), ("dense", "lzf")]
)
@pytest.mark.slow
def test_the_budget_that_a_refusal_names_holds(large, tmp_path, layout, compression):
    screen, path, output = large[0].copy(), tmp_path / "in.h5ad", tmp_path / "out.h5ad"
    screen.X = LAYOUTS[layout](screen.X)
    screen.write_h5ad(path, compression=compression)
    budget = smallest_budget(path, tmp_path)
    command = [
        *COMMAND,
        "zscore",
        path,
        "-o",
        output,
        *FLAGS,
        "--memory",
        budget,
        "--scratch",
        tmp_path,
    ]
    done = subprocess.run([sys.executable, "-c", PEAK, *command], capture_output=True, text=True)
    assert int(done.stdout.split()[-1]) * 1024 <= resources.parse_size(budget)
    assert_same_scores(ad.read_h5ad(output), large[1])
    assert sorted(tmp_path.iterdir()) == [path, output]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_killed_run_leaves_no_scratch_and_the_earlier_output(large_file, tmp_path, how):
    output = tmp_path / "out.h5ad"
    output.write_text("earlier")
    options = "--memory", smallest_budget(large_file, tmp_path), "--scratch", tmp_path
    job = psutil.Popen([*COMMAND, "zscore", large_file, "-o", output, *FLAGS, *options])

    def spilling():
        links = Path(f"/proc/{job.pid}/fd").iterdir()
        with suppress(FileNotFoundError):  # The job may close a file just after it is listed.
            return any(os.path.realpath(link).startswith(str(tmp_path)) for link in links)

    wait_until(spilling)
    job.send_signal(how)
    assert job.wait() == (143 if how == signal.SIGTERM else -9)
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_text() == "earlier"


@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
@pytest.mark.slow
def test_a_run_killed_while_writing_leaves_the_earlier_output(tmp_path, how):
    source, output = saved(cells(), tmp_path / "in.h5ad"), tmp_path / "out.h5ad"
    output.write_text("earlier")
    script = (
        "from signwise.io.stored.h5ad_writer import _Deferring as D\n"
        "import os, signal; write = D.write\n"
        f"D.write = lambda *a: (os.kill(os.getpid(), signal.{how}), write(*a))[1]\n"
        "from signwise.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "zscore", source, "-o", output, *FLAGS])
    assert done.returncode == (143 if how == "SIGTERM" else -9)
    assert output.read_text() == "earlier"
    if how == "SIGKILL":
        assert list(tmp_path.glob("*.partial"))
        cli("zscore", source, "-o", output, *FLAGS)
    assert sorted(tmp_path.iterdir()) == [source, output]


@pytest.mark.parametrize("spill", [False, True])
@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_output(large_file, tmp_path, spill):
    output = tmp_path / "out.h5ad"
    output.write_text("earlier")
    options = ["--memory", smallest_budget(large_file, tmp_path), "--scratch", tmp_path] * spill

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = process(
        "zscore", large_file, "-o", output, *FLAGS, *options, "-q", status=1, preexec_fn=limit_files
    )
    assert done.stderr.count("\n") == 1
    assert ("--scratch" if spill else "out.h5ad") in done.stderr
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_text() == "earlier"


def test_values_past_two_to_the_31_are_addressed(tmp_path):
    far = 2**31 + 10
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        group = file.create_group("X")
        group.attrs.update({"encoding-type": "csr_matrix", "shape": (2, 4)})
        group["indptr"] = [0, far, far + 2]
        for name, values in (("data", [7, 9]), ("indices", [1, 3])):
            group.create_dataset(name, (far + 2,), "i4", chunks=(1024,))[far:] = values
        matrix = stored("huge", group)
        assert matrix.extents()[-1] == far + 2
        assert [part.tolist() for part in matrix.read(1, 2)] == [[0, 2], [1, 3], [7, 9]]


@pytest.mark.slow
def test_jobs_start_together_with_nowhere_usual_to_cache(tmp_path):
    package = shutil.copytree(
        Path(signwise.__file__).parent,
        tmp_path / "site/signwise",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Files where numba wants folders, since permissions do not stop root.
    beside_code = [path.with_name("__pycache__") for path in package.rglob("__init__.py")]
    for blocked in (*beside_code, tmp_path / "home"):
        blocked.write_text("")
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path}
    environment = os.environ | places | {"PYTHONPATH": package.parent, "NUMBA_CACHE_DIR": ""}
    source = saved(cells(), tmp_path / "in.h5ad")
    outputs = [tmp_path / f"{i}.h5ad" for i in range(2)]
    jobs = [
        subprocess.Popen([*COMMAND, "zscore", source, "-o", o, *FLAGS], env=environment)
        for o in outputs
    ]
    assert [job.wait() for job in jobs] == [0, 0]
    assert_same_scores(*map(ad.read_h5ad, outputs))
    assert list(tmp_path.glob("signwise-cache-*/**/*.nbi"))
