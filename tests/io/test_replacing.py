"""An output that replaces another is open to no more people than that one was.

What a killed run leaves is removed by the next, and nothing else is.
"""

import errno
import os
import stat
import subprocess
import sys

import pytest
from screens import FLAGS, cells, cli, saved

from signwise.io.stored import output as outputs
from signwise.io.stored.output import replacing


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o444, None])
def test_an_output_keeps_its_mode(tmp_path, mode):
    source, output = saved(cells(), tmp_path / "in.h5ad"), tmp_path / "out.h5ad"
    if mode:
        output.write_text("earlier")
        output.chmod(mode)
    cli("zscore", source, "-o", output, *FLAGS)
    assert (mode_of(output), output.read_bytes()[:4]) == (mode or 0o644, b"\x89HDF")


def test_a_private_output_is_private_while_it_is_written(tmp_path):
    (tmp_path / "out").touch(0o600)
    with replacing(tmp_path / "out") as temporary:
        temporary.write_text("new")
        assert mode_of(temporary) == 0o600


@pytest.mark.parametrize("may_change_group", [True, False])
def test_the_group_is_kept_or_loses_its_rights(tmp_path, monkeypatch, may_change_group):
    path = tmp_path / "out"
    path.touch(0o640)
    groups = [4321] if os.geteuid() == 0 else list({*os.getgroups()} - {path.stat().st_gid})
    if not groups:
        pytest.skip("needs a second group")
    os.chown(path, -1, groups[0])
    if not may_change_group:
        monkeypatch.delattr(os, "chown")
    with replacing(path) as temporary:
        temporary.write_text("new")
    kept = path.stat().st_gid == groups[0]
    assert (kept, mode_of(path)) == ((True, 0o640) if may_change_group else (False, 0o600))


def test_a_disk_without_fsync_or_modes(tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    (tmp_path / "out").write_text("earlier")
    for name in ("fsync", "chmod", "chown"):
        monkeypatch.setattr(os, name, unsupported)
    with replacing(tmp_path / "out") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "out").read_text() == "new"


# As results.h5ad is written: under a temporary name for a temporary name.
WRITER = """
import sys
from pathlib import Path
from signwise.io.stored import output
output._MOUNTS = Path(sys.argv[2])
with output.replacing_together([Path(sys.argv[1], name) for name in "ab"]) as (first, _):
    with output.replacing(first) as inner:
        inner.write_text("half")
        print(flush=True)
        input()
"""


@pytest.fixture
def writer(tmp_path):
    """Starts a process that waits halfway through writing, given its table of mounts."""
    started = []

    def start(mounts=outputs._MOUNTS):
        command = [sys.executable, "-c", WRITER, tmp_path / "out", mounts]
        started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert started[-1].stdout.readline()
        return started[-1]

    yield start
    for process in started:
        kill(process)


def kill(process):
    with process:
        process.kill()


def left_by_a_rerun(folder):
    with replacing(folder / "c"):
        pass
    return set(folder.iterdir()) - {folder / "c"}


def test_a_rerun_removes_only_what_a_killed_run_left(tmp_path, writer):
    folder, living = tmp_path / "out", writer()
    of_living = set(folder.iterdir())
    kill(writer())
    dead = min(set(folder.glob("*.lock")) - of_living).stem
    other = ".signwise-0123456789ab"
    foreign = {
        folder / name
        for name in (f"{dead}-notes.partial", f"{other}.lock", f"{other}-0.partial", "a.partial")
    }
    for path in foreign:
        path.touch()
    assert left_by_a_rerun(folder) == of_living | foreign
    living.communicate(b"\n")
    assert (folder / "a").read_text() == "half"
    assert set(folder.iterdir()) == foreign | {folder / name for name in "abc"}


@pytest.mark.parametrize(
    ("mount", "shared"),
    [
        ("nfs4 server:/home rw,vers=4.2,local_lock=none,addr=x", True),
        ("nfs server:/home rw,vers=3,nolock,local_lock=all,addr=x", False),
        ("lustre mds@tcp:/fs rw,flock,lazystatfs", True),
        ("lustre mds@tcp:/fs rw,localflock,lazystatfs", False),
    ],
)
def test_another_node_trusts_a_free_lock_only_if_locks_are_shared(
    tmp_path, monkeypatch, writer, mount, shared
):
    device, mounts, boot = tmp_path.stat().st_dev, tmp_path / "mounts", tmp_path / "boot"
    mounts.write_text(f"36 25 {os.major(device)}:{os.minor(device)} / /home rw - {mount}\n")
    boot.write_text("another")
    kill(writer(mounts))
    left = set((tmp_path / "out").iterdir())
    monkeypatch.setattr(outputs, "_MOUNTS", mounts)
    monkeypatch.setattr(outputs, "_BOOT", boot)
    assert left
    assert left_by_a_rerun(tmp_path / "out") == (set() if shared else left)


def test_without_locks_nothing_is_removed(tmp_path, monkeypatch, writer):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    kill(writer())
    left = set((tmp_path / "out").iterdir())
    monkeypatch.setattr("fcntl.flock", no_locks)
    assert left_by_a_rerun(tmp_path / "out") == left
