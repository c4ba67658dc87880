"""An output that replaces another is open to no more people than that one was."""

import errno
import os
import stat

import pytest
from screens import FLAGS, cells, cli, saved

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
