"""How long a task may take before its worker counts as hung."""

import numpy as np

from netsynth_ros import Grid, Node, Options, Plan, Spec
from netsynth_ros.deployment.mission.task_worker import expected_seconds
from netsynth_ros.deployment.mission.tasks import Task


def test_the_check_of_a_town_gets_minutes_and_that_of_a_room_does_not():
    def seconds(count):
        plan = Plan(spec=Spec(), nodes=[Node(id=f"s{n}", x=n, y=0) for n in range(count)])
        return expected_seconds(
            Task("check", Grid(np.zeros((9, 9), np.int8), 1), plan, 0, Options()), 30
        )

    assert seconds(10) < 1 and seconds(30_000) > 120
