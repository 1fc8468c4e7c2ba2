import math

import numpy as np

from netsynth_ros import Grid, msg, srv

CORRIDOR = Grid(np.zeros((8, 56), np.int8), 0.25)
SPEC = {"k": 1, "sensing_radius": 2.7, "comm_radius": 6, "base": "[0.5,1.0]", "coverage": 1}
RADIO = {"sensitivity": -90, "link_window": 0.5}


def test_a_missing_link_gets_a_relay_survives_a_restart_and_can_come_back(stage):
    state = {"state_file": stage.folder / "state.json"}
    node = stage.start("synthesis_node", **SPEC, **RADIO, **state)
    stage.watch(msg.LinkGraph, "netsynth/links")
    stage.show(CORRIDOR)
    stage.settled()
    plan = stage.deploy_all()
    *_, near, far = sorted(plan.nodes, key=lambda node: node.x)
    places = {node.id: (node.x, node.y) for node in plan.nodes} | {"base": (0.5, 1.0)}
    shielded = [{near.id, far.id}]

    def report():
        tables = []
        for name, here in places.items():
            levels = {
                other: -90 + 30 * math.log10(6.5 / math.dist(here, there))
                for other, there in places.items()
                if 0 < math.dist(here, there) <= 6 and {name, other} not in shielded
            }
            tables.append(msg.Hearing(receiver=name, senders=[*levels], rssi=[*levels.values()]))
        stage.publish("netsynth/link_readings", msg.LinkReadings(tables=tables))

    mended = stage.settled(lambda found: len(found.nodes) > len(plan.nodes), each=report)
    (relay,) = (node for node in mended.nodes if node.state == "planned")
    assert near.x < relay.x < far.x + 3
    stage.wait(lambda: stage.latest["links"].revision >= mended.revision)
    assert {near.id, far.id} not in [{link.a, link.b} for link in stage.latest["links"].links]
    assert any(link.extra for link in stage.latest["links"].links)
    stage.wait(lambda: any(m.points for name, m in stage.markers().items() if "missing" in name))

    node.kill()
    stage.start("synthesis_node", **SPEC, **RADIO, **state)
    stage.show(CORRIDOR)
    stage.says("valid")
    assert stage.claim().node.id == relay.id
    assert stage.report(relay, outcome=srv.ReportPlacement.Request.RETURNED).success

    shielded.clear()
    stage.settled(lambda found: found.nodes == plan.nodes, each=report)

    bad = msg.LinkReadings(tables=[msg.Hearing(receiver=far.id, senders=["a"], rssi=[-1.0, -2.0])])
    stage.says(
        "1 senders and 2 strengths", each=lambda: stage.publish("netsynth/link_readings", bad)
    )
