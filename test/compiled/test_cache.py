"""The kernel cache on disk, tested across fresh Python processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import netsynth_ros
from netsynth_ros.compiled import cache, leaf, warn_once

SOURCE = Path(netsynth_ros.__file__).parent


def test_kernels_are_cached_when_the_home_folder_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, so that even root can make no folder in it")
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    env.pop("NUMBA_CACHE_DIR", None)
    script = (
        "import numpy; from netsynth_ros.geometry.sight import run_table;"
        "run_table(numpy.ones((1, 1), bool)); print(len(run_table.dispatcher.stats.cache_hits))"
    )
    command = [sys.executable, "-c", script]
    hits = [subprocess.check_output(command, env=env, cwd=SOURCE.parent) for _ in range(2)]
    assert [int(count) for count in hits] == [0, 1]
    assert list(tmp_path.glob("netsynth_ros-*/**/*.nbc"))


KERNEL = """
from netsynth_ros.compiled import leaf
from .values import (
    ANSWER,
)

@leaf
def answer():
    return ANSWER
"""
CALL = """
from netsynth_ros.probe import answer
print(answer(), len(answer.dispatcher.stats.cache_hits))
"""


def test_a_kernel_is_compiled_again_only_when_a_module_that_it_imports_changes(tmp_path):
    package = tmp_path / "netsynth_ros"
    shutil.copytree(SOURCE / "compiled", package / "compiled")
    (package / "__init__.py").touch()
    (package / "probe.py").write_text(KERNEL)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run_after_writing(name, text):
        (package / name).write_text(text)
        output = subprocess.check_output([sys.executable, "-B", "-c", CALL], env=env, cwd=tmp_path)
        value, hits = map(int, output.split())
        return value, "cached" if hits else "compiled"

    assert run_after_writing("values.py", "ANSWER = 1") == (1, "compiled")
    assert run_after_writing("unrelated.py", "ANSWER = 2") == (1, "cached")
    assert run_after_writing("values.py", "ANSWER = 3") == (3, "compiled")


@leaf
def total(values):
    return values.sum()


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """A NUMBA_CACHE_DIR that everyone can write, and an empty cache of the user's own."""
    (folder := tmp_path / "shared").mkdir()
    folder.chmod(0o1777)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    yield folder
    cache._user_folders.cache_clear()


def start():
    """Call the kernel as a new process would, and return where its code came from."""
    cache._user_folders.cache_clear()
    warn_once.cache_clear()
    kernel = leaf(total.function)
    assert kernel(np.arange(4)) == 6
    return "cached" if kernel.dispatcher.stats.cache_hits else "compiled"


def stored_file(folder):
    (path,) = folder.glob("**/test_cache.total-*")
    return path


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b"\x7fELF", bytes(4)),
    ],
    ids=["emptied", "cut short", "zeros in the machine code"],
)
def test_a_damaged_file_is_compiled_again_once(shared, caplog, damage):
    assert start() == "compiled" and not caplog.text
    path = stored_file(shared)
    path.write_bytes(damage(path.read_bytes()))
    assert start() == "compiled" and f"{path.parent} is damaged" in caplog.text
    caplog.clear()
    assert start() == "cached" and not caplog.text
    stored_file(shared).write_bytes(b"")
    assert not cache.is_cached(total)


def test_a_file_that_others_can_change_is_refused(shared, caplog):
    start()
    stored_file(shared).chmod(0o666)
    assert start() == "compiled" and "another user owns or can change" in caplog.text
    assert start() == "cached"


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file to another user")
@pytest.mark.parametrize("levels_up", [0, 1, 2], ids=["file", "its folder", "NUMBA_CACHE_DIR"])
def test_what_another_user_owns_is_refused(shared, tmp_path, caplog, levels_up):
    start()
    path = stored_file(shared)
    os.chown([path, *path.parents][levels_up], 12345, 12345)
    assert start() == "compiled"
    assert "another user owns" in caplog.text and str(shared) in caplog.text
    assert (f"goes to {tmp_path / 'home'}" in caplog.text) == (levels_up > 0)
    assert start() == "cached"


def test_our_own_files_are_trusted_whatever_the_umask(shared, caplog):
    before = os.umask(0)
    try:
        assert [start(), start()] == ["compiled", "cached"] and not caplog.text
    finally:
        os.umask(before)
