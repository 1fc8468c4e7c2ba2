import numpy as np
import pytest

from netsynth_ros import Grid, InputError


def test_a_grid_copies_its_cells_and_compares_by_content():
    cells = np.zeros((2, 3), np.int8)
    grid = Grid(cells, 0.5, (1, 2, np.pi / 2))
    cells[0, 0] = 100
    assert grid == Grid(np.zeros((2, 3), int), 0.5, (1, 2, np.pi / 2)) != Grid(cells, 0.5)


def test_points_convert_between_cells_and_a_rotated_map_frame():
    grid = Grid(np.zeros((2, 3), np.int8), 0.5, (1, 2, np.pi / 2))
    assert grid.to_world((2, 0))[0] == pytest.approx((1, 3))
    assert grid.to_cells((1, 3))[0] == pytest.approx((2, 0))


@pytest.mark.parametrize(
    ("cells", "resolution"), [(np.zeros((0, 0), int), 1), ([[0]], 0), ([[0.5]], 1), ([[205]], 1)]
)
def test_a_bad_grid_is_refused(cells, resolution):
    with pytest.raises(InputError):
        Grid(cells, resolution)
