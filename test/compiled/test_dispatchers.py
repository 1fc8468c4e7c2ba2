"""Starting with a numba whose internals have changed, or beside an old `coverage`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import netsynth_ros

KERNELS = """
from typing import NamedTuple
import numpy as np
from netsynth_ros.compiled import by_reference, inlined_fast_math, kernel

@by_reference
class Pair(NamedTuple):
    left: np.ndarray
    right: int

@inlined_fast_math
def product(pair):
    return pair.left[1] * pair.right

@kernel
def twice(pair):
    return 2 * product(pair)
"""
CALL = """
from kernels import Pair, np, twice
print(twice(Pair(np.arange(5, 7), 7)), len(twice.dispatcher.stats.cache_hits))
"""
# Each change leaves numba itself working, as a new release would.
RENAMED_METHOD = """
import inspect
from numba.core import codegen
source = inspect.getsource(codegen).replace("_optimize_final_module", "_optimise")
exec(source, renamed := dict(vars(codegen)))
codegen.JITCodeLibrary = renamed["JITCodeLibrary"]
"""
REMOVED_FUNCTION = """
from numba.core import imputils, registry
registry.cpu_target.target_context.refresh()
del imputils.lower_getattr_generic
"""
CHANGED_ARGUMENTS = """
from numba.core import imputils
imputils.user_function = lambda description: None
"""
CHANGED_CACHE = """
from numba.core import caching, ccallback
del caching.NullCache
"""


@pytest.fixture
def start(tmp_path):
    """Return a function that calls a kernel in a new process, and returns its hits and warnings."""
    (tmp_path / "kernels.py").write_text(KERNELS)
    paths = os.pathsep.join([str(tmp_path), str(Path(netsynth_ros.__file__).parents[1])])
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": paths}

    def start(before="", after=""):
        command = [sys.executable, "-c", before + CALL + after]
        result = subprocess.run(command, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        value, hits = map(int, result.stdout.split())
        assert value == 84
        return hits, result.stderr.splitlines()

    return start


@pytest.mark.parametrize(
    ("change", "cause", "consequence"),
    [
        (RENAMED_METHOD, "_optimize_final_module has changed", "plain numba is used"),
        (CHANGED_ARGUMENTS, "Error", "plain numba is used"),
        (CHANGED_CACHE, "NullCache", "every start compiles"),
    ],
    ids=["renamed method", "changed arguments", "changed cache"],
)
def test_changed_internals_give_the_right_result_and_one_warning(start, change, cause, consequence):
    _, (warning,) = start(change)
    assert cause in warning and consequence in warning


def test_plain_code_is_cached_apart_and_the_installed_numba_needs_no_fallback(start):
    for expected_hits in (0, 1):
        hits, (warning,) = start(REMOVED_FUNCTION)
        assert hits == expected_hits and "ImportError" in warning and "plain numba" in warning
    assert start() == (0, [])


def test_numba_starts_beside_an_old_coverage(start, tmp_path):
    (tmp_path / "coverage.py").write_text("__version__ = '6.2'  # It has no module `types`.")
    assert start(after="import coverage") == (0, [])
    assert start("import coverage as first", "import coverage; assert coverage is first") == (1, [])
