import pytest

from netsynth_ros.robot.failure_classifier import FailureClassifier
from netsynth_ros.robot.interface import Pose


def fails(classifier, goal, *xs):
    classifier.begin()
    for x in xs:
        classifier.observe(Pose(x, 0, 0, "map"), Pose(9, 0, 0, "map"))
    return classifier.is_goal_at_fault(goal, ["failed"])


def test_a_goal_is_blamed_only_once_the_robot_has_shown_that_it_can_drive():
    classifier = FailureClassifier()
    assert not any(fails(classifier, goal, 0, 0.3) for goal in "aba")
    classifier.arrived()
    assert not classifier.put_off and fails(classifier, "a", 0) and not fails(classifier, "c", 0)
    assert fails(FailureClassifier(), "a", 0, 4) and fails(FailureClassifier(), "a", 8.8)


def test_a_pose_seen_from_another_frame_leads_back_to_itself():
    origin, pose = Pose(3, -2, 1.1, "map"), Pose(5, 7, 0.4, "map")
    local = pose.seen_from(origin, "own")
    assert origin.moved(*local[:2])[:2] == pytest.approx((5, 7))
    assert local[2:] == (pytest.approx(-0.7), "own")
