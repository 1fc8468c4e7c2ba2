"""Helpers for the tests that run `nav2_deployer` against the stand-in for Nav2."""

import json
from pathlib import Path

STAND_IN = Path(__file__).parents[1] / "ros" / "nav2_stand_in"
ROBOT = str(STAND_IN / "robot.py")
OPERATOR = str(STAND_IN / "send_goal.py")


def events(robot, kind=None):
    lines = [line for line in robot.log.read_text().split("\n")[:-1] if line.startswith("{")]
    return [event for event in map(json.loads, lines) if kind in (None, event["event"])]


def in_state(plan, state):
    return [node for node in plan.nodes if node.state == state]


def is_complete(plan):
    return not in_state(plan, "planned") and not in_state(plan, "claimed")
