import math

import numpy as np
import pytest
from scipy import ndimage
from specs import ideal_spec

from netsynth_ros import Node
from netsynth_ros.deployment.ros_parameters import DOCK
from netsynth_ros.robot.interface import Pose
from netsynth_ros.sim import path_planning
from netsynth_ros.sim.building_world import BuildingWorld
from netsynth_ros.sim.demo_site import built_in_site
from netsynth_ros.sim.robot import SimRobot
from netsynth_ros.sim.world import World


@pytest.fixture
def world():
    return World(built_in_site(), ideal_spec(base=DOCK), seed=0)


def test_exploring_draws_a_noisy_map_along_collision_free_paths(world):
    xy, truth = world.start, world.site.grid.cells
    world.scan(xy)
    assert world.explored_share < 0.2
    while (path := world.path_to_unseen(xy, [])) is not None:
        while len(path) > 1:
            path = path_planning.advance(path, 0.37)
            assert world.site.can_place_at(path[0])[0]
        world.scan(xy := path[0])
    cells, free = world.slam_map().cells, truth == 0
    assert world.explored_share == 1 and not ((cells == 0) & ~free).any()
    assert (cells[free] == 0).mean() > 0.9 and (cells[free] == 100).any()


def test_far_beams_leave_specks_between_them(world):
    world.scan(world.site.grid.to_cells((23, 10))[0])
    hall = world.slam_map().cells[90:130, 310:322]
    assert 0.1 < (hall < 0).mean() < 0.9 and ndimage.label(hall < 0)[1] > 5


def test_placement_error_is_a_standard_deviation(world):
    goal = world.site.grid.to_cells((29, 10))[0]
    errors = np.array([world.sample_placement(goal, 0.2) - goal for _ in range(500)]) * 0.1
    assert errors.std(axis=0) == pytest.approx([0.2, 0.2], rel=0.1)


def test_heartbeats_stop_from_nodes_that_relay_through_a_dead_one():
    world = BuildingWorld(built_in_site(), ideal_spec(base=DOCK), seed=0)
    nodes = [Node(id=f"s{n}", x=10 * n, y=10) for n in (1, 2, 3)]
    assert world.heartbeat_senders(nodes) == ["s1", "s2", "s3"]
    world.dead_ids.add("s2")
    assert world.heartbeat_senders(nodes) == ["s1"]


def test_a_collapse_closes_a_passage_but_cuts_no_floor_off(world, draw):
    x, y, after = next(filter(None, world.possible_collapses([world.start])))
    assert not after.can_place_at(after.grid.to_cells((x, y)))[0]
    assert 0.97 < after.drivable.sum() / world.site.drivable.sum() < 1
    corridor = World(draw("." * 40), ideal_spec(sensing_radius=2), seed=0)
    assert not any(corridor.possible_collapses([(0, 0), (2, 0), (38, 0), (40, 0)]))


def test_robots_drive_round_nodes_and_back_out_from_their_own():
    world = BuildingWorld(built_in_site(), ideal_spec(base=DOCK, node_radius=0.3), seed=0)
    robot, other = SimRobot(world, 0.0), SimRobot(world, 0.0)

    def drive(robot, x, y):
        robot.drive_to(Pose(x, y, 0, "map"))
        while not robot.drive_result():
            robot.move(0.5)
            yield robot.pose[:2]

    trip = drive(other, 4, 10)
    next(trip)
    list(drive(robot, 3, 10))
    list(robot.release(""))
    assert min(math.dist(xy, (3, 10)) for xy in trip) > 0.55 - 0.08
    list(drive(robot, 1, 8))
    assert (robot.drive_result(), other.drive_result()) == ("arrived", "arrived")
    list(drive(robot, 3, 10))
    assert robot.drive_result() == "blocked"
