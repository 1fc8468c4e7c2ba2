import os
import resource
import signal
import stat

import pytest

from netsynth_ros import InputError
from netsynth_ros.files.atomic_write import OutputError, check_writable, write_atomically


def test_a_full_disk_leaves_every_old_file(tmp_path):
    small, large = tmp_path / "small", tmp_path / "large"
    write_atomically({small: b"old", large: b"old"})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"cannot write .*large"):
            write_atomically({small: b"new", large: bytes(5000)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == {
        small: b"old",
        large: b"old",
    }


def test_the_file_is_synced_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "plan", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd), path.exists())))
    write_atomically({path: b"12345"})
    (data, named_before), (folder, named_after) = synced
    assert data.st_size == 5 and stat.S_ISDIR(folder.st_mode)
    assert named_after and not named_before


def test_symbolic_links_and_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_bytes(b"old")
    real.chmod(0o600)
    link.symlink_to(real)
    write_atomically({link: b"new"})
    assert link.is_symlink() and real.read_bytes() == b"new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    check_writable(tmp_path / "pipe")
    write_atomically({tmp_path / "pipe": b"plan"})
    assert os.read(reader, 9) == b"plan"
    os.close(reader)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("", "it is a folder"), ("no/plan", "there is no folder"), ("x" * 300, "too long")],
)
def test_unwritable_paths_are_found_early(tmp_path, name, cause):
    check_writable(tmp_path / "fine")
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)
    assert not list(tmp_path.iterdir())
