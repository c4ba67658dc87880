"""zscore as a cluster runs it: under a budget, killed, out of disk, and on Dask."""

import os
import re
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import psutil
import pytest
from scipy import sparse
from screens import (
    COMMAND,
    DESIGN,
    FLAGS,
    LAYOUTS,
    annotated,
    assert_same_scores,
    cells,
    process,
    saved,
    scores_of,
)
from screens import signal as some_signal

import signwise
from signwise import InputError, resources
from signwise.io.matrix import stored

PEAK = """
import os, sys
print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)
"""


@pytest.fixture(scope="module")
def large():
    """24 million stored values, whose keys alone take 190 MB."""
    counts = np.random.default_rng(0).integers(0, 5, (20_000, 1500), np.uint8)
    screen = annotated(counts, drug=["ctrl", "a", "b", "c", "d"] * 4000, rep=["r1", "r2"] * 10_000)
    return screen, signwise.zscore(screen, **DESIGN)


@pytest.fixture(scope="module")
def large_file(large, tmp_path_factory):
    screen = large[0].copy()
    screen.X = sparse.csr_matrix(screen.X)
    return saved(screen, tmp_path_factory.mktemp("large") / "large.h5ad")


def smallest_budget(path, tmp_path):
    refusal = process(
        "zscore", path, "-o", tmp_path / "no.h5ad", *FLAGS, "--memory", "50MB", status=2
    )
    return re.search(r"Allow (\d+MB)", refusal.stderr)[1]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize(
    ("layout", "compression"), [("csr", None), ("csc", "lzf"), ("dense", "lzf")]
)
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
def test_a_killed_run_leaves_no_scratch_and_the_earlier_output(large_file, tmp_path, how):
    output = tmp_path / "out.h5ad"
    output.write_text("earlier")
    options = "--memory", smallest_budget(large_file, tmp_path), "--scratch", tmp_path
    job = psutil.Popen([*COMMAND, "zscore", large_file, "-o", output, *FLAGS, *options])

    def spilling():
        links = Path(f"/proc/{job.pid}/fd").iterdir()
        return any(os.path.realpath(link).startswith(str(tmp_path)) for link in links)

    wait_until(spilling)
    job.send_signal(how)
    assert job.wait() == (143 if how == signal.SIGTERM else -9)
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_text() == "earlier"


@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_a_run_killed_while_writing_leaves_the_earlier_output(tmp_path, how):
    source, output = saved(cells(), tmp_path / "in.h5ad"), tmp_path / "out.h5ad"
    output.write_text("earlier")
    script = (
        "import os, signal; from signwise.io.h5ad_writer import _Deferring as D; write = D.write\n"
        f"D.write = lambda *a: (os.kill(os.getpid(), signal.{how}), write(*a))[1]\n"
        "from signwise.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "zscore", source, "-o", output, *FLAGS])
    assert done.returncode == (143 if how == "SIGTERM" else -9)
    assert output.read_text() == "earlier"
    assert how == "SIGKILL" or sorted(tmp_path.iterdir()) == [source, output]


@pytest.mark.parametrize("spill", [False, True])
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


def test_jobs_start_together_with_nowhere_usual_to_cache(tmp_path):
    package = shutil.copytree(
        Path(signwise.__file__).parent,
        tmp_path / "site/signwise",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Files where numba wants folders, since permissions do not stop root.
    for blocked in (package / "scoring/__pycache__", tmp_path / "home"):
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


def test_allowances_come_from_the_job(monkeypatch, tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "environ", {})
    assert resources.allowed_threads() == 16
    os.environ.update(SLURM_CPUS_PER_TASK="4", SLURM_MEM_PER_CPU="50")
    assert (resources.allowed_threads(), resources.allowed_memory()) == (4, 200 * 2**20)
    (tmp_path / "job/memory.max").write_text("100000000\n")
    (tmp_path / "job/cpu.max").write_text("150000 100000\n")
    assert (resources.allowed_threads(), resources.allowed_memory()) == (2, 10**8)
    assert [resources.parse_size(s) for s in ("800MB", "2G", "1.5GiB")] == [8e8, 2**31, 1.5 * 2**30]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from distributed import Client

    address, home = free_address(), tmp_path_factory.mktemp("dask")
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    started = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *local], cwd=home, stderr=subprocess.DEVNULL
        )
        for words in (["scheduler", "--host", address], worker, worker)
    ]
    try:
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, started[1:]
    finally:
        for own in started:
            own.kill()
            own.wait()


def test_wells_and_descriptors_on_the_cluster(cluster, tmp_path):
    source = saved(cells(), tmp_path / "in.h5ad")
    options = DESIGN | {"method": "robust", "log_cpm": True, "top_genes": 5, "scratch": tmp_path}
    assert_same_scores(
        *(signwise.zscore(source, **options, scheduler=s) for s in (cluster[0], None))
    )
    scores = scores_of(some_signal(3), smiles=["CCO", "c1ccccc1", "CC(=O)N"])
    remote, local = (
        signwise.embed(scores, smiles="smiles", scheduler=s) for s in (cluster[0], None)
    )
    np.testing.assert_array_equal(remote.X, local.X)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "difference", "pseudobulk": True, "library_size": "median-ratio"},
        {"separator": "|", "multiple": "each"},
    ],
)
def test_sums_guides_and_effect_sizes_on_the_cluster(cluster, tmp_path, options):
    source = saved(cells(drugs=["a", "a|b", "b|c"]), tmp_path / "in.h5ad")
    remote, local = (
        signwise.zscore(source, **DESIGN, **options, scratch=tmp_path, scheduler=scheduler)
        for scheduler in (cluster[0], None)
    )
    assert_same_scores(remote, local)
    np.testing.assert_array_equal(*(s.layers["log2_fold_change"] for s in (remote, local)))


def test_a_file_that_workers_cannot_see(cluster, tmp_path):
    with saved(cells(), tmp_path / "in.h5ad").open("rb") as stream:
        private = f"/proc/self/fd/{os.dup2(stream.fileno(), 900)}"
    try:
        with pytest.raises(InputError, match=f"cannot see '{private}'"):
            signwise.zscore(private, **DESIGN, scheduler=cluster[0], scratch=tmp_path)
    finally:
        os.close(900)


def test_losing_a_worker_changes_no_bit(cluster, large, large_file, tmp_path):
    address, workers = cluster
    output = tmp_path / "out.h5ad"
    options = "--scheduler", address, "--scratch", tmp_path
    job = subprocess.Popen([*COMMAND, "zscore", large_file, "-o", output, *FLAGS, *options])
    wait_until(lambda: list(tmp_path.glob("signwise-scratch-*/*")))
    workers[0].kill()
    assert job.poll() is None
    assert job.wait() == 0
    assert_same_scores(ad.read_h5ad(output), large[1])
    assert list(tmp_path.iterdir()) == [output]


def test_an_unreachable_scheduler(tmp_path):
    source = saved(cells(), tmp_path / "in.h5ad")
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        signwise.zscore(source, **DESIGN, scheduler=free_address(), scratch=tmp_path)
    assert list(tmp_path.iterdir()) == [source]
