"""What the synthesis node says to robots with magazines, and shows of them."""

from diagnostic_msgs.msg import KeyValue
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import MarkerArray

from netsynth_ros import msg
from netsynth_ros.ros.conversions import key_values, values_of
from netsynth_ros.ros.runtime import LATCHED


def claim(stage, aboard, robot="a"):
    extra = key_values({"aboard": aboard, "capacity": 4, "speed": 0.5})
    return stage.claim(robot, has_position=True, position=Point(x=1.0, y=4.0), extra=extra)


def test_a_robot_gets_its_trip_and_the_operator_sees_it(stage, rooms):
    stage.start("synthesis_node", base="[1.0,4.0]", depot="[2.0,5.0]")
    stage.show(rooms)
    stage.settled()
    stage.watch(msg.Trips, "netsynth/trips")
    stage.watch(MarkerArray, "netsynth/view/fleet")
    reply = stage.wait(lambda: "next" in values_of((found := claim(stage, 4)).extra) and found)
    trip = [reply.node.id, *values_of(reply.extra)["next"]]

    def shown(name):
        markers = stage.latest.get("fleet", MarkerArray()).markers
        return next((marker for marker in markers if marker.ns == name), None)

    stage.wait(lambda: [r.goals for r in stage.latest.get("trips", msg.Trips()).robots] == [trip])
    assert stage.latest["trips"].seconds_left > 60 and stage.latest["trips"].depot.x == 2
    stage.wait(lambda: shown("trips") and len(shown("trips").points) == len(trip) + 1)
    assert 0 < shown("status").scale.x < shown("status").scale.z / 2
    assert stage.says("min left; a: 4 of 4 nodes, working, heard just now")["robot a"]

    empty = claim(stage, 0, "b")
    assert empty.code == empty.WAIT and values_of(empty.extra)["reload"] == [2, 5, 0]
    stage.says("b: 0 of 4 nodes, reloading (load 4 nodes)")
    for key, value in (("capacity", "-1"), ("speed", "fast"), ("drop_offset", "[-40, 0]")):
        bad = stage.claim("c", extra=[KeyValue(key=key, value=value)])
        assert bad.code == bad.BAD_REQUEST and key in bad.message


def test_a_placement_sends_the_nodes_but_not_the_floor_and_a_late_joiner_gets_all(stage, rooms):
    stage.start("synthesis_node", base="[1.0,4.0]", view_rate=1e6)
    stage.show(rooms)
    total = len(stage.settled().nodes)
    got = {name: [] for name in ("floor", "view/nodes", "view/findings", "view/links", "view/map")}
    for name, messages in got.items():
        kind = OccupancyGrid if name == "view/map" else MarkerArray
        stage.node.create_subscription(kind, f"netsynth/{name}", messages.append, LATCHED)
    stage.wait(lambda: all(got.values()))
    stage.spin(1)
    for messages in got.values():
        del messages[:-1]

    def deployed(message):
        return sum(len(m.points) for m in message.markers if m.ns.endswith("s/deployed"))

    for count in range(1, 5):
        stage.report(stage.claim().node, off=0.01)
        stage.wait(lambda: deployed(got["view/nodes"][-1]) == count)  # noqa: B023
    assert len(got["floor"]) == len(got["view/map"]) == 1
    assert len(got["view/findings"]) <= 3  # it would be 5, but only a repair counts as news
    stage.deploy_all()
    stage.spin(1)
    stage.watch(MarkerArray, "netsynth/view/nodes")
    stage.wait(lambda: "nodes" in stage.latest)
    assert deployed(stage.latest["nodes"]) >= total
