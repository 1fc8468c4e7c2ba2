import pytest

from netsynth_ros.robot.failure_classifier import FailureClassifier
from netsynth_ros.robot.interface import Pose


def fails(blame, goal, *xs):
    blame.begin()
    for x in xs:
        blame.see(Pose(x, 0, 0, "map"), Pose(9, 0, 0, "map"))
    return blame.is_the_place(goal, ["failed"])


def test_a_goal_is_blamed_only_once_the_robot_has_shown_that_it_can_drive():
    blame = FailureClassifier()
    assert not any(fails(blame, goal, 0, 0.3) for goal in "aba")
    blame.arrived()
    assert not blame.put_off and fails(blame, "a", 0) and not fails(blame, "c", 0)
    assert fails(FailureClassifier(), "a", 0, 4) and fails(FailureClassifier(), "a", 8.8)


def test_a_pose_seen_from_another_frame_leads_back_to_itself():
    origin, pose = Pose(3, -2, 1.1, "map"), Pose(5, 7, 0.4, "map")
    local = pose.seen_from(origin, "own")
    assert origin.moved(*local[:2])[:2] == pytest.approx((5, 7))
    assert local[2:] == (pytest.approx(-0.7), "own")
