from typing import NamedTuple

import pytest

from netsynth_ros import save_map
from netsynth_ros.cli import main

ROOMS = """
################
#......#.......#
#......#.......#
#..............#
#......#.......#
################
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def netsynth(tmp_path, monkeypatch, capsys, draw):
    """Return a function that runs a command line in a temporary folder that holds map.yaml."""
    monkeypatch.chdir(tmp_path)
    save_map(draw(ROOMS, 1.0, (-20, -3, 0)), "map.yaml")

    def netsynth(line, *more):
        return Outcome(main([*line.split(), *more]), *capsys.readouterr())

    return netsynth
