import pytest

from netsynth_ros.geometry.radio import range_between


def walls(grid, a, b):
    """Counted both ways, through a factor of one half per wall."""
    ranges = {
        range_between(grid.cells == 0, 0.5, *map(float, p + q), 1024.0) for p, q in ((a, b), (b, a))
    }
    assert len(ranges) == 1
    return {1024: 0, 512: 1, 256: 2}[ranges.pop()]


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
