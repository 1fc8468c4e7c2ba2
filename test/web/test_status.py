import json

from specs import ideal_spec

from netsynth_ros import Node, Plan
from netsynth_ros.web.status import Diagnosis, MissionStatus


def test_a_warning_is_one_event_while_its_figures_change():
    status = MissionStatus()
    for now in range(3):
        alerts = [
            ("warning", "no contact with a"),
            ("alarm", f"stalled with {9 - now} goals left: stopped (b)"),
            ("warning", "4 m² is lost; it is at the door"),
        ]
        status.synthesis = Diagnosis("warning", "", {"alerts": json.dumps(alerts)}, now)
        status.repair = Diagnosis("ok", "watching", {}, now)
        tables = status.tables(now, now)
    assert tables["status"]["warnings"] == [
        ("alarm", "Stalled with 7 goals left: stopped (b)"),
        ("warning", "No contact with a"),
        ("warning", "4 m² is lost; it is at the door"),
    ]
    assert len(tables["events"]) == 3
    status.lag = 11
    assert "figures are over 10 s behind" in str(status.tables(3, 3)["status"]["warnings"])
    status.lag = 0
    ((level, words),) = status.tables(60, 60)["status"]["warnings"]
    assert level == "alarm" and "synthesis node is silent" in words


def test_changes_of_the_plan_become_events():
    status, spare = MissionStatus(), Node(id="s2", x=0, y=0, replaces="s1")
    for state, more in (("claimed", []), ("deployed", []), ("lost", [spare])):
        nodes = [Node(id="s1", x=0, y=0, state=state, robot="ada"), *more]
        status.take_plan(Plan(spec=ideal_spec(), nodes=nodes), 0)
    assert [event["words"] for event in status.tables(0, 0)["events"].values()][1:] == [
        "ada placed s1",
        "No node is left to place",
        "Lost s1",
        "Planned s2 to replace s1",
    ]
