import math
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, synthesize
from netsynth_ros.deployment.dispatch.goal_selector import Scope
from netsynth_ros.deployment.mission.assessment import assess


def row(spec, **states):
    """Nodes along y = 1, named for their x."""
    nodes = [Node(id=name, x=float(name[1:]), y=1, state=state) for name, state in states.items()]
    return Plan(spec=spec, nodes=nodes)


OPEN = Grid(np.zeros((3, 30), np.int8), 1.0)


@pytest.mark.parametrize("base", [None, (29, 1)])
def test_the_network_grows_connected(base):
    cells = np.where(np.random.default_rng(1).random((20, 30)) < 0.05, 100, 0)
    spec = ideal_spec(k=1, sensing_radius=4, comm_radius=4, base=base)
    plan = synthesize(grid := Grid(cells, 1.0), spec, Options(work=0.05))
    places = {node.id: (node.x, node.y) for node in plan.nodes}
    order = assess(grid, plan).order
    assert sorted(order) == sorted(places)
    chain = [base] * bool(base) + [places[name] for name in order]
    for count in range(1, len(chain)):
        assert min(math.dist(chain[count], earlier) for earlier in chain[:count]) <= 4 + 1e-6


def test_nearness_is_by_road_and_not_through_walls(draw):
    grid = draw(".......... #########. ..........")
    nodes = [
        Node(id=name, x=x, y=y) for name, x, y in (("a", 0.5, 0.5), ("b", 0.5, 2.5), ("c", 6, 0.5))
    ]
    plan = Plan(spec=ideal_spec(), nodes=[replace(nodes[0], state="deployed"), *nodes[1:]])
    found = assess(grid, plan)
    assert found.order == ["c", "b"]
    assert [found.selector.next_goal(plan, xy).id for xy in ((0.5, 0.5), (1, 2.5))] == ["c", "b"]


def test_a_link_to_cut_off_nodes_comes_first():
    states = {"s8": "planned", "s13": "planned", "s16": "planned", "s19": "deployed"}
    plan = row(ideal_spec(comm_radius=3, base=(10, 1)), **states)
    assert assess(OPEN, plan).selector.next_goal(plan, (8, 1)).id == "s13"
    assert assess(OPEN, plan).order == ["s13", "s16", "s8"]


def test_goals_with_no_link_or_no_standing_room_are_held_back():
    spec = ideal_spec(comm_radius=3, base=(0, 1))
    plan = row(spec, s2="claimed", s4="planned", s20="planned")
    selector = assess(OPEN, plan).selector
    assert selector.next_goal(plan, (20, 1), scope=Scope.ANY).id == "s4"
    cells = OPEN.cells.copy()
    cells[:2, 3:5] = 100
    selector = assess(Grid(cells, 1.0), plan).selector
    assert selector.next_goal(plan, None) is None
    assert selector.next_goal(plan, None, scope=Scope.ANY).id == "s20"
