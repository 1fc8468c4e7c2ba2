import math

import numpy as np
import oracle
import pytest
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Node, Plan
from netsynth_ros.deployment.mission.assessment import assess


def assessed(grid, spec, **places):
    plan = Plan(spec=spec, nodes=[Node(id=name, x=x, y=y) for name, (x, y) in places.items()])
    return plan, assess(grid, plan)


def test_a_robot_gets_the_goal_ahead_and_not_the_one_behind_the_wall():
    cells = np.zeros((42, 400), np.int8)
    cells[20:22, :380] = 100
    plan, found = assessed(Grid(cells, 0.1), ideal_spec(), ahead=(4, 1), behind=(1, 2.6))
    assert found.selector.next_goal(plan, (1, 1.6)).id == "ahead"
    assert found.selector.next_goal(plan, (1, 1.95)).id == "ahead"  # nearer the wall than it may be
    assert found.selector.next_goal(plan, (6, 3)).id == "behind"


@pytest.mark.parametrize(("reach", "sent"), [("anywhere", False), ("inside", True)])
def test_a_robot_is_not_sent_through_a_wall_unless_the_doors_are_only_drawn_shut(reach, sent):
    plan, found = assessed(grid_of(three_rooms(doors=False)), ideal_spec(reach=reach), east=(14, 5))
    assert found.selector.next_goal(plan, (13, 2)).id == "east"
    assert bool(found.selector.next_goal(plan, (9, 5))) == sent
    assert found.selector.next_goal(plan, (-50, 5)).id == "east"  # the map knows nothing of there


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_goal_goal_is_within_a_tenth_of_the_shortest_drive(seed):
    random = np.random.default_rng(seed)
    free = np.kron(random.random((9, 9)) > 0.25, np.ones((5, 5), bool))
    start, *goals = random.permutation(np.argwhere(free)[:, ::-1])[:8] + 0.5
    spec = ideal_spec(clearance=0, reach="anywhere")
    traversability = assessed(Grid(100 * ~free, 1.0), spec, a=start)[1].selector.navigation.grids[
        ""
    ]
    lengths = oracle.drives(free, start)
    drives = [lengths.get((int(y), int(x)), math.inf) for x, y in goals]
    chosen = traversability.nearest_goal(start, np.array(goals))
    assert drives[chosen] <= 1.1 * min(drives) + 1 if min(drives) < math.inf else chosen is None


def test_a_goal_in_an_alcove_goes_before_the_one_that_seals_it():
    cells = np.zeros((100, 100), np.int8)
    cells[70:, :41] = cells[70:, 59:] = 100
    spec = ideal_spec(node_radius=0.1)
    plan, found = assessed(grid_of(cells), spec, mouth=(2.5, 3.8), deep=(2.5, 4.6), out=(1, 1))
    assert found.order.index("deep") < found.order.index("mouth")
    assert found.selector.next_goal(plan, (2.5, 3.3)).id == "deep"
    assert found.selector.next_goal(plan, (2.5, 3.3), held={"deep"}).id == "out"
    assert found.selector.released(plan, [], ["mouth", "deep"]) == ["deep", "mouth"]
    plan, found = assessed(grid_of(cells), ideal_spec(), mouth=(2.5, 3.8), deep=(2.5, 4.6))
    assert found.selector.next_goal(plan, (2.5, 3.3)).id == "mouth"


@pytest.mark.parametrize("offset", [(0.6, 0), (-0.6, 0), (0, 0.2)])
def test_a_robot_with_a_drop_offset_stands_on_the_open_side_of_a_dead_end(offset):
    cells = np.zeros((100, 100), np.int8)
    cells[40:, :41] = cells[40:, 59:] = 100
    traversability = assessed(grid_of(cells), ideal_spec(), a=(1, 1))[1].selector.navigation.grids[
        ""
    ]

    def stances(nodes=(), yaw=0.0, turn=True):
        headings = traversability.drop_headings(
            (2.5, 3.8, yaw), offset, np.array(nodes), 0.35, turn
        )
        return [complex(2.5, 3.8) - complex(*offset) * np.exp(1j * h) for h in headings]

    assert stances() and all(abs(s.real - 2.5) < 0.25 and s.imag < 3.8 for s in stances())
    assert stances()[0].real == pytest.approx(2.5)
    assert not stances(nodes=[(2.5, 2.7)])
    assert sum(bool(stances(yaw=n * math.pi / 2, turn=False)) for n in range(4)) == 1
