import numpy as np
import pytest

from netsynth_ros import Grid, InputError, Node, Options, Plan, Spec
from netsynth_ros.model.settings import from_mapping


def test_values_as_people_type_them():
    typed = Spec(k="2", sensing_radius=5, coverage="9e-1", base="[1, -2]", reach=" Anywhere")
    assert typed == Spec(k=2, sensing_radius=5.0, coverage=0.9, base=(1.0, -2.0), reach="anywhere")
    assert Spec(base="", budget="none", node_types=[]) == Spec()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k": 0}, "k must be from 1 to 32"),
        ({"k": 2.5}, "whole number"),
        ({"k": True}, "must be a number"),
        ({"coverage": 98}, "coverage must be from"),
        ({"sensing_radius": float("nan")}, "finite"),
        ({"sensing_radius": "6,5"}, "with a point"),
        ({"base": [1]}, "two numbers"),
        ({"radio": "pathloss"}, "did you mean 'path_loss'"),
        ({"sensing_raduis": 1}, "did you mean 'sensing_radius'"),
        ({"area": "mask.yaml"}, "load_mask"),
        ({"max_dop": 0.2}, "needs 100 sensors"),
        ({"node_types": [{"cost": 1}]}, "has no 'name'"),
        ({"node_types": [{"name": "a"}, {"name": "a"}]}, "two node types"),
        ({"node_types": [{"name": "a", "cost": -1}]}, "node type 'a': cost"),
        ({"node_types": [{"name": "a", "sensing_radius": 0}]}, "no type that senses"),
    ],
)
def test_a_bad_value_is_named(values, message):
    with pytest.raises(InputError, match=message):
        from_mapping(Spec, values, "spec")


def test_options_are_checked():
    with pytest.raises(InputError, match="time_limit"):
        Options(time_limit=0)


def test_ids_are_unique_and_the_next_is_above_them_all():
    node = Node(id="r7", x=0, y=0)
    assert Plan(spec=Spec(), nodes=[node]).next_id == 8
    with pytest.raises(InputError, match="two nodes have the id 'r7'"):
        Plan(spec=Spec(), nodes=[node, node])


def test_a_grid_keeps_its_own_cells_and_equals_its_like():
    cells = np.zeros((2, 3), np.int8)
    grid = Grid(cells, 0.5, (1, 2, np.pi / 2))
    cells[0, 0] = 100
    assert grid == Grid(np.zeros((2, 3), int), 0.5, (1, 2, np.pi / 2)) != Grid(cells, 0.5)
    assert grid.to_world((2, 0))[0] == pytest.approx((1, 3))
    assert grid.to_cells((1, 3))[0] == pytest.approx((2, 0))


@pytest.mark.parametrize(
    ("cells", "resolution"), [(np.zeros((0, 0), int), 1), ([[0]], 0), ([[0.5]], 1), ([[205]], 1)]
)
def test_a_bad_grid_is_refused(cells, resolution):
    with pytest.raises(InputError):
        Grid(cells, resolution)
