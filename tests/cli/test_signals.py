"""A signal stops a command cleanly, and no worker outlives it."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from screens import FLAGS, cells, cli, saved, scores_of, wait_until
from screens import signal as some_signal

import signwise
from signwise.io.stored import h5ad_writer
from signwise.runtime.parallel import local_map

NAMES = ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM"]


@pytest.fixture
def send():
    """Raises a signal in this process, unless that would end the tests."""
    before = {n: signal.signal(n, signal.SIG_DFL) for n in map(signal.Signals.__getitem__, NAMES)}
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def send(number):
        assert signal.getsignal(number) != signal.SIG_DFL
        signal.raise_signal(number)

    yield send
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def score(tmp_path, monkeypatch):
    """Runs zscore over an earlier output, with an event in the midst of the write."""
    source, output = saved(cells(), tmp_path / "in.h5ad"), tmp_path / "out.h5ad"
    output.write_text("earlier")
    write, writes = h5ad_writer._Deferring.write, iter(range(10**6))

    def run(event, status):
        def writing(*arguments):
            if next(writes) == 100:
                event()
            return write(*arguments)

        monkeypatch.setattr(h5ad_writer._Deferring, "write", writing)
        result = cli("zscore", source, "-o", output, *FLAGS, "-q", status=status)
        assert (result.stderr, sorted(tmp_path.iterdir())) == ("", [source, output])
        return output.read_bytes()

    return run


@pytest.mark.parametrize("name", NAMES)
def test_a_signal_during_the_write_leaves_only_the_earlier_output(score, send, name):
    number = signal.Signals[name]
    assert score(lambda: send(number), 128 + number) == b"earlier"
    assert signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler)


def test_an_exit_that_a_library_swallows_still_saves_nothing(score, send):
    def swallow():
        with contextlib.suppress(SystemExit):
            send(signal.SIGTERM)

    assert score(swallow, 143) == b"earlier"


def test_nohup_is_respected(score, send):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    assert score(lambda: send(signal.SIGHUP), 0).startswith(b"\x89HDF")


@pytest.mark.parametrize("without_fork", [False, True])
def test_workers_end_with_a_parent_that_is_killed(tmp_path, without_fork):
    # Users' scripts often lack a __main__ guard, as this one does.
    (tmp_path / "script.py").write_text(
        "import os, time\nfrom signwise.runtime.parallel import local_map\n"
        + ("del os.fork\nsize = abs\n" if without_fork else "def size(x): return abs(x)\n")
        + "with local_map(2, processes=True) as each:\n"
        "    print(*each(size, range(-4, 0)), flush=True)\n"
        "    list(each(time.sleep, [600]))\n"
    )
    with psutil.Popen([sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE) as parent:
        line, workers = parent.stdout.readline(), parent.children()
        parent.kill()

    def running():
        found = []
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                found += [worker] * (worker.status() != psutil.STATUS_ZOMBIE)
        return found

    try:
        assert (line, len(workers) >= 2) == (b"4 3 2 1\n", True)
        wait_until(lambda: not running(), seconds=20)
    finally:
        for worker in running():
            worker.kill()


@pytest.mark.filterwarnings("ignore")
def test_a_killed_worker_is_the_machines_fault():
    with pytest.raises(OSError, match="was killed"), local_map(2, processes=True) as each:
        list(each(os._exit, [1]))


def test_a_signal_cannot_leave_a_folder_of_two_evaluations(tmp_path, send, monkeypatch):
    scores = scores_of(some_signal(6, 5))
    fit = signwise.fit(scores, model="raw", holdout="r2")
    inputs = saved(scores, tmp_path / "z.h5ad"), saved(fit, tmp_path / "fit.h5ad")
    replace = Path.replace

    def signalling(temporary, path):
        replace(temporary, path)
        if path.suffix == ".tsv":
            send(signal.SIGTERM)

    monkeypatch.setattr(Path, "replace", signalling)
    cli("evaluate", *inputs, "-o", tmp_path / "out", status=143)
    listed = json.loads((tmp_path / "out/summary.json").read_text())["files"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(listed)
