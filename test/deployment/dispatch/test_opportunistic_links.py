import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Measurement, Node, Plan
from netsynth_ros.deployment.mission.assessment import assess

HALL = Grid(np.zeros((20, 30), np.int8), 1.0)
SPEC = ideal_spec(k=1, sensing_radius=4, comm_radius=8, coverage=0.5, base=(5, 5), clearance=0)
MISSING = (Measurement("base", "far", works=False),)


def plan_with(goal, measured=MISSING, role="sensor", far=12):
    """A node that should link to the base, a relay to rejoin it, and one more goal."""
    nodes = [
        Node(id="far", x=far, y=5, state="deployed"),
        Node(id="relay", role="relay", x=8.5, y=5),
        Node(id="goal", role=role, x=goal[0], y=goal[1]),
    ]
    return Plan(spec=SPEC, nodes=nodes, measured=measured)


def test_a_sensor_that_both_sides_might_hear_goes_before_the_relay():
    plan = plan_with((5, 9))  # 8.1 m from the far node, just out of its range
    found = assess(HALL, plan)
    assert found.selector.opportunistic == {"goal"} and found.order == ["goal", "relay"]
    assert found.selector.next_goal(plan, (8.5, 5)).id == "goal"


@pytest.mark.parametrize(
    "plan",
    [
        pytest.param(plan_with((5, 9), measured=(), far=13.5), id="no link is missing"),
        pytest.param(plan_with((2, 7)), id="too far from one side"),
        pytest.param(plan_with((8.5, 14)), id="linked to neither side"),
        pytest.param(plan_with((5, 9), role="relay"), id="the floor does not need it"),
    ],
)
def test_other_goals_wait_for_the_relay(plan):
    found = assess(HALL, plan)
    assert not found.selector.opportunistic and found.order == ["relay", "goal"]
