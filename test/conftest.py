import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

from netsynth_ros import Grid

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public maps beside the checkout, which is optional."""
    if not (SHARED / "judge.py").exists():
        pytest.skip("no ../shared beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def judge(shared):
    """The independent checker that comes with the public maps."""
    spec = importlib.util.spec_from_file_location("judge", shared / "judge.py")
    module = sys.modules["judge"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def draw():
    """A grid from text: `.` is free, `#` occupied, `?` unknown; the first line is the top row."""

    def draw(text, resolution=1.0, origin=(0.0, 0.0, 0.0)):
        values = {".": 0, "#": 100, "?": -1}
        rows = [[values[mark] for mark in line] for line in text.split()]
        return Grid(np.array(rows[::-1], np.int8), resolution, origin)

    return draw
