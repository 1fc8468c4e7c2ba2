import json
import os
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from netsynth_ros.ros.markers import rectangles


@pytest.mark.parametrize("share", [0, 0.3, 0.9, 1])
def test_rectangles_cover_each_marked_cell_once(share):
    marked, painted = np.random.default_rng(0).random((12, 9)) < share, np.zeros((12, 9))
    for left, bottom, right, top in (found := rectangles(marked)):
        painted[bottom:top, left:right] += 1
    assert (painted == marked).all() and (share < 1 or len(found) == 1)


def test_an_operator_sees_the_floor_the_ids_and_the_status_and_sets_the_base(stage, rooms):
    stage.start("synthesis_node", coverage=0.8)
    stage.show(replace(rooms, frame_id="world"))
    plan = stage.settled()
    for topic in ("floor", "ids"):
        stage.watch(MarkerArray, f"netsynth/{topic}")
    stage.wait(lambda: {"floor", "ids"} <= stage.latest.keys())
    areas = {"green": 0.0, "blind": 0.0}
    for marker in stage.latest["floor"].markers:
        assert marker.header.frame_id == "world"
        for a, c in zip(marker.points[::6], marker.points[2::6]):
            areas["blind" if marker.color.r > 0.9 else "green"] += (c.x - a.x) * (c.y - a.y)
    assert areas["blind"] == pytest.approx(plan.report.blind_area) and areas["blind"] > 5
    assert sum(areas.values()) == pytest.approx(plan.report.floor_area)
    assert [m.text for m in stage.latest["ids"].markers[1:]] == [node.id for node in plan.nodes]
    stage.wait(lambda: "valid:" in getattr(stage.markers().get("status"), "text", ""))

    click = PointStamped(header=Header(frame_id="world"), point=Point(x=3.0, y=4.5))
    stage.settled(
        lambda plan: {pair.key: json.loads(pair.value) for pair in plan.spec}["base"] == [3, 4.5],
        each=lambda: stage.publish("netsynth/set_base", click),
    )


def test_rviz_starts_in_the_frame_of_the_map(stage, rooms):
    (program := stage.folder / "rviz2").write_text('#!/bin/sh\necho "started with $*"\n')
    program.chmod(0o755)
    process = stage.start("rviz_node", environment={"PATH": f"{stage.folder}:{os.environ['PATH']}"})
    stage.show(replace(rooms, frame_id="world"))
    stage.wait(lambda: process.poll() == 0)
    assert "started with -f world --ros-args -r __ns:=/site" in process.log.read_text()
