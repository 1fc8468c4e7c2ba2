"""Counting the walls that a link crosses."""

import numpy as np
import oracle
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Node, Plan, verify
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import PathLossModel


def walls(grid, a, b):
    """Count the walls between two points, and check that the direction does not matter."""
    blocking = (grid.cells != 0).view(np.uint8)
    ends = np.array([a, b], float)
    there, back = attenuation.walls_crossed(blocking, 0.0, ends, ends[::-1])
    assert there == back
    return there


@pytest.mark.parametrize(
    ("rows", "a", "b", "expected"),
    [
        (".###.", (0.5, 0.5), (4.5, 0.5), 1),
        (".#.?.", (0.5, 0.5), (4.5, 0.5), 2),
        (".#. ...", (0, 1), (3, 1), 0),  # along a face
        (".#. .#.", (0, 1), (3, 1), 1),  # along the seam of a wall
        (".#.. ..#.", (0, 1), (4, 1), 1),  # along the seam of a staircase
        ("#. .#", (0, 0), (2, 2), 1),  # between two corners
        ("#. ..", (0, 0), (2, 2), 0),  # past one corner
        ("..#", (0, 0.5), (2, 0.5), 0),  # up to a face
    ],
)
def test_walls_crossed(draw, rows, a, b, expected):
    assert walls(draw(rows), a, b) == expected


@pytest.mark.parametrize("seed", range(6))
def test_link_margins_ignore_clutter_and_count_close_walls_once(seed):
    random = np.random.default_rng(seed)
    free = random.random((24, 24)) > 0.1
    free[8, 3:20] = free[10, 5:15] = free[:18, 16] = False
    places = random.permutation(np.argwhere(free))[:14, ::-1] + random.random((14, 2))
    nodes = [Node(id=str(i), x=x / 5, y=y / 5) for i, (x, y) in enumerate(places)]
    spec = ideal_spec(radio="path_loss", comm_radius=8, clearance=0, reach="anywhere")
    report = verify(Grid(100 * ~free, 0.2), Plan(spec=spec, nodes=nodes))
    found = {(int(link.a), int(link.b)): link.margin for link in report.links}

    solid = oracle.without_clutter(free, 5)
    path_loss = PathLossModel.from_spec(spec)
    gained = 0  # The links that would be lost if every blocking cell counted as a wall.
    for pair in zip(*np.triu_indices(len(places), 1)):
        a, b = places[list(pair)]
        counts = [oracle.walls(solid, a, b, gap=2.5), oracle.walls(free, a, b)]
        margin, strict = path_loss.margins(40 / np.hypot(*(a - b)), counts)
        assert found.get(pair) == (pytest.approx(margin) if margin >= 0 else None)
        assert margin >= strict
        gained += margin >= 0 > strict
    assert gained
