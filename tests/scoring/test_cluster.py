"""A run on Dask, with several threads to a worker, gives the local result or says why not."""

import copy
import errno
import gc
import itertools
import os
import pickle
import shutil
import socket
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import anndata as ad
import h5py
import numpy as np
import psutil
import pytest
from blocked import awkward_scores
from distributed import Client, Future
from scipy import sparse
from screens import (
    COMMAND,
    DESIGN,
    FLAGS,
    LAYOUTS,
    annotated,
    assert_same_scores,
    cells,
    saved,
    scores_of,
    wait_until,
)
from screens import signal as some_signal

import signwise
from signwise import InputError
from signwise.io.screens.formats import open_screen
from signwise.io.screens.screen import ReadOptions
from signwise.runtime.blocks import lazy
from signwise.runtime.blocks.plan import cut
from signwise.runtime.parallel import cluster_map
from signwise.scoring.reading import starting
from signwise.scoring.reading.slabs import Handle

pytestmark = pytest.mark.slow

WORKER = ["--host", "127.0.0.1", "--nthreads", "3", "--no-nanny"]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def start(home, *words):
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", *words, *local]
    return subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    address, home = free_address(), tmp_path_factory.mktemp("dask")
    started = [start(home, "scheduler", "--host", address)]
    started += [start(home, "worker", address, *WORKER) for _ in range(2)]
    try:
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, started[1:], home
    finally:
        for own in started:
            own.kill()
            own.wait()


@pytest.fixture
def client(cluster):
    with Client(cluster[0], set_as_default=False) as client:
        yield client


def write_10x(screen, path):
    counts = sparse.csr_matrix(np.hstack([np.full((screen.n_obs, 1), 99), screen.X]).astype(int))
    with h5py.File(path, "w") as file:
        for key in ("data", "indices", "indptr"):
            file[f"matrix/{key}"] = getattr(counts, key)
        file["matrix/shape"] = counts.shape[::-1]
        file["matrix/barcodes"] = screen.obs_names.to_numpy("S")
        for key in ("name", "id"):
            file[f"matrix/features/{key}"] = np.array(["guide", *screen.var_names], "S")
        types = ["CRISPR Guide Capture"] + ["Gene Expression"] * screen.n_vars
        file["matrix/features/feature_type"] = np.array(types, "S")


def write_gctx(screen, path):
    with h5py.File(path, "w") as file:
        file["0/DATA/0/matrix"] = screen.X
        file["0/META/COL/id"] = screen.obs_names.to_numpy("S")
        file["0/META/ROW/id"] = screen.var_names.to_numpy("S")


def write_h5mu(screen, path):
    """By hand, since mudata cannot be installed beside every anndata."""
    other = annotated(screen.X[::-1, :2].copy(), ["p1", "p2"], list(screen.obs_names[::-1]))
    with h5py.File(path, "w", userblock_size=512) as file:
        file.attrs["encoding-type"] = "MuData"
        ad.io.write_elem(file, "obs", other.obs)
        ad.io.write_elem(file, "mod", {"prot": other, "rna": screen})


def write_zipped_zarr(screen, path):
    screen.write_zarr(path.with_name("store"))
    Path(shutil.make_archive(path, "zip", path.with_name("store"))).rename(path)


def write_layout(layout, screen, path):
    screen.X = LAYOUTS[layout](screen.X)
    screen.write_h5ad(path, compression="gzip")


WRITERS = {
    **{layout: partial(write_layout, layout) for layout in LAYOUTS},
    "zarr": lambda screen, path: screen.write_zarr(path),
    "zipped zarr": write_zipped_zarr,
    "h5mu": write_h5mu,
    "10x": write_10x,
    "gctx": write_gctx,
    "parquet": lambda screen, path: screen.to_df().to_parquet(path),
    "parquet, genes in rows": lambda screen, path: screen.to_df().T.to_parquet(path),
    "parquet, numbered genes": lambda screen, path: (
        screen.to_df().T.rename(index=int).reset_index(names="GeneID").to_parquet(path, index=False)
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_local_scores(cluster, tmp_path, monkeypatch, kind):
    screen, path = cells(160), tmp_path / "in"
    screen.var_names = [str(100 + i) for i in range(screen.n_vars)]
    expected, sheet = signwise.zscore(screen, **DESIGN), screen.obs.reset_index(names="id")
    screen.obs = screen.obs[[]]
    WRITERS[kind](screen, path)
    # Several slabs, so that a worker's threads have the file open at once.
    monkeypatch.setattr(starting, "cut", lambda lines, _, grain: cut(lines, lines[-1] // 4, grain))
    scores = signwise.zscore(path, **DESIGN, metadata=sheet, scheduler=cluster[0], scratch=tmp_path)
    assert_same_scores(scores, expected)


def test_count_files_give_the_local_scores(cluster, tmp_path):
    screen = cells(16)
    paths = [tmp_path / f"{name}.counts" for name in screen.obs_names]
    for path, counts in zip(paths, screen.X.astype(int), strict=True):
        rows = [*zip(screen.var_names, counts, strict=True), ("__no_feature", 999)]
        path.write_text("".join(f"{gene}\t{count}\n" for gene, count in rows))
    options = DESIGN | {"method": "difference", "log_cpm": True}
    sheet = screen.obs.reset_index(names="id")
    scores = signwise.zscore(
        paths, **options, metadata=sheet, scheduler=cluster[0], scratch=tmp_path
    )
    assert_same_scores(scores, signwise.zscore(screen, **options))


@pytest.mark.parametrize("options", [{}, {"method": "difference", "log_cpm": True, "well": "well"}])
def test_corrections_give_the_local_scores(cluster, tmp_path, options):
    screen = cells()
    screen.obs["well"] = [f"r{i // 24 + 1}c{i % 24 + 1}" for i in range(len(screen))]
    path, options = saved(screen, tmp_path / "in.h5ad"), DESIGN | options | {"covariate": "line"}
    scores = signwise.zscore(path, **options, scheduler=cluster[0], scratch=tmp_path)
    assert_same_scores(scores, signwise.zscore(screen, **options))


def test_descriptors_on_workers_with_several_threads(cluster):
    smiles = [f"{'C' * n}Oc1ccc(cc1){end}" for n in (1, 3) for end in ("N", "Cl", "C(=O)O")]
    scores = scores_of(some_signal(len(smiles)), smiles=smiles)
    # Threads that start together may each build a calculator. On a second run they share one.
    _, remote, local = (
        signwise.embed(scores, smiles="smiles", scheduler=scheduler, threads=1)
        for scheduler in (cluster[0], cluster[0], None)
    )
    assert list(remote.var_names) == list(local.var_names)
    np.testing.assert_array_equal(remote.X, local.X)


def test_a_task_that_times_out_is_not_waited_for(cluster, monkeypatch):
    def read(_):
        raise OSError(errno.ETIMEDOUT, "Connection timed out")

    asked, result = itertools.count(), Future.result

    def bounded(job, **options):
        assert next(asked) < 30
        return result(job, **options)

    monkeypatch.setattr(Future, "result", bounded)
    with cluster_map(cluster[0]) as mapper, pytest.raises(TimeoutError, match="Connection timed"):
        list(mapper(read, [1]))


def test_a_scheduler_without_signwise_is_named(cluster, client):
    client.run_on_scheduler(exec, "import sys, signwise as s; sys.kept = s", {})
    client.run_on_scheduler(exec, "import sys; sys.modules['signwise'] = None", {})
    try:
        with (
            pytest.raises(InputError, match=r"scheduler .* has no signwise"),
            cluster_map(cluster[0]),
        ):
            pass
    finally:
        client.run_on_scheduler(exec, "import sys; sys.modules['signwise'] = sys.kept", {})


def test_workers_with_another_rdkit_are_refused(cluster, client):
    scores = scores_of(some_signal(2), smiles=["CCO", "CCN"])
    client.run(exec, "import rdkit; rdkit.__version__ += 'x'", {})
    try:
        with pytest.raises(InputError, match=r"has rdkit version .*x, and this run"):
            signwise.embed(scores, smiles="smiles", scheduler=cluster[0])
    finally:
        client.run(exec, "import rdkit; rdkit.__version__ = rdkit.__version__[:-1]", {})


def test_a_worker_that_joins_late_is_checked(cluster, client, tmp_path):
    (tmp_path / "older.py").write_text("import signwise; signwise.__version__ = '0.0.1'")
    with cluster_map(cluster[0]) as mapper:
        late = start(tmp_path, "worker", cluster[0], *WORKER, "--preload", "older.py")
        try:
            wait_until(lambda: len(client.nthreads()) == 3)
            with pytest.raises(InputError, match=r"has signwise version 0\.0\.1"):
                list(mapper(abs, [1]))
        finally:
            late.kill()
            late.wait()
    wait_until(lambda: len(client.nthreads()) == 2)


def test_another_file_at_the_same_path_is_refused(cluster, tmp_path, monkeypatch):
    # A relative path stands for a node's own disk: the workers run in another folder.
    monkeypatch.chdir(tmp_path)
    saved(cells(seed=0), tmp_path / "own.h5ad")
    saved(cells(seed=1), cluster[2] / "own.h5ad")
    with (
        pytest.raises(InputError, match=r"other contents in 'own\.h5ad'"),
        cluster_map(cluster[0], [Path("own.h5ad")]),
    ):
        pass


def test_a_worker_refuses_a_matrix_of_another_shape(tmp_path):
    path = saved(cells(), tmp_path / "in.h5ad")
    with open_screen(path, ReadOptions()) as screen:
        sent = pickle.loads(pickle.dumps(Handle(screen.matrix, path, ReadOptions())))
    saved(cells(genes=13), path)
    with pytest.raises(InputError, match="finds another matrix"), copy.deepcopy(sent).open():
        pass


def test_wells_on_the_cluster(cluster, tmp_path):
    source = saved(cells(), tmp_path / "in.h5ad")
    options = DESIGN | {"method": "robust", "log_cpm": True, "top_genes": 5, "scratch": tmp_path}
    assert_same_scores(
        *(signwise.zscore(source, **options, scheduler=s) for s in (cluster[0], None))
    )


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


def test_a_fit_and_its_calls_on_the_cluster_are_the_local_ones(cluster, client, tmp_path):
    scores, found = saved(awkward_scores(2), tmp_path / "s.h5ad"), []
    before = client.nthreads()
    late = start(tmp_path, "worker", cluster[0], *WORKER)
    wait_until(lambda: len(client.nthreads()) == len(before) + 1)

    def kill_once_it_has_worked():
        (address,) = set(client.nthreads()) - set(before)
        done = partial(client.run, lambda dask_worker: dask_worker.state.executed_count)
        wait_until(lambda: done(workers=[address])[address] > 10)
        late.kill()

    killer = threading.Thread(target=kill_once_it_has_worked)
    killer.start()
    try:
        for scheduler in (cluster[0], None):
            options = {"scheduler": scheduler, "scratch": tmp_path}
            with patch.object(lazy, "BLOCK_VALUES", 4000):
                fit = signwise.fit(scores, **options)
                assert late.poll() == -9
                result = signwise.evaluate(scores, fit, shams="warn", **options)
                found.append((fit, result.results))
    finally:
        late.kill()
        late.wait()
        killer.join()
    assert len(result.discoveries) > 50
    for ours, theirs in zip(*found, strict=True):
        for name in filter(None, theirs.layers):
            np.testing.assert_array_equal(ours.layers[name], theirs.layers[name])
    gc.collect()
    assert not list(tmp_path.glob("signwise-scratch-*"))


def test_losing_a_worker_changes_no_bit(cluster, large, large_file, tmp_path):
    address, workers, _ = cluster
    output = tmp_path / "out.h5ad"
    options = "--scheduler", address, "--scratch", tmp_path
    job = subprocess.Popen([*COMMAND, "zscore", large_file, "-o", output, *FLAGS, *options])
    wait_until(lambda: list(tmp_path.glob("signwise-scratch-*/*")))
    workers[0].kill()
    assert job.poll() is None
    assert job.wait() == 0
    assert_same_scores(ad.read_h5ad(output), large[1])
    assert list(tmp_path.iterdir()) == [output]


def test_an_unreachable_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr("signwise.runtime.parallel._SECONDS_TO_CONNECT", 0.3)
    source = saved(cells(), tmp_path / "in.h5ad")
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        signwise.zscore(source, **DESIGN, scheduler=free_address(), scratch=tmp_path)
    assert list(tmp_path.iterdir()) == [source]


def test_losing_the_scheduler_is_the_machines_fault(cluster, client):
    """This ends the cluster, so it comes last."""
    scheduler = psutil.Process(client.run_on_scheduler(os.getpid))
    client.close()
    with pytest.raises(ConnectionError, match="has stopped"), cluster_map(cluster[0]) as mapper:
        threading.Timer(0.3, scheduler.kill).start()
        list(mapper(time.sleep, [60]))
