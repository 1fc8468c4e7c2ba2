"""The kernel cache on disk, tested across fresh Python processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import netsynth_ros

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
    assert list(tmp_path.glob("netsynth_ros-*/**/*.nbi"))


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
