import json

import pytest

from netsynth_ros import InputError
from netsynth_ros.deployment.protocol import Outcome, PlacementReport
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.robot.journal import Journal


def drop(goal):
    return PlacementReport("", goal, Outcome.PLACED, "m", 1.0, 2.0, 0.5, "map", (1.1, 2.0, 0.0))


@pytest.mark.parametrize("confirmed", [True, False])
def test_a_journal_of_format_1_opens(tmp_path, confirmed):
    old = {"mission": "m", "goal": "s3", "x": 1.5, "y": 2, "yaw": 0.25, "frame": "map"}
    (path := tmp_path / "robot.drop.json").write_text(json.dumps(old | {"confirmed": confirmed}))
    outcome = Outcome.PLACED if confirmed else Outcome.UNCONFIRMED
    journal = Journal(path, Magazine.of(4))
    assert journal.reports == [PlacementReport("", "s3", outcome, "m", 1.5, 2, 0.25, "map")]
    assert journal.magazine.is_full


def test_reports_and_counts_by_type_outlive_a_restart_at_any_point(tmp_path):
    path, full = tmp_path / "journal.json", Magazine.of("pir: 2, cam: 1")
    journal = Journal(path, full)
    for goal, node_type, fell in (("s1", "pir", True), ("s2", "pir", False), ("s3", "cam", None)):
        journal.begin_release(drop(goal), node_type)
        assert Journal(path, full).reports[-1].outcome is Outcome.UNCONFIRMED
        assert journal.next_report in (None, drop("s1"))
        journal.end_release(fell)
    again = Journal(path, full)
    assert again.reports == journal.reports and [r.goal_id for r in again.reports] == ["s1", "s3"]
    assert again.magazine.aboard == {"pir": 1, "cam": 0}
    kept = again.set_aside()
    assert json.loads(kept.read_text())["goal"] == "s1" and len(Journal(path, full).reports) == 1


@pytest.mark.parametrize(
    "text", ["[]", "3", '{"goal": "s1"}', '{"format": 2}', '{"format": 3}', "{"]
)
def test_a_damaged_journal_is_refused_and_kept(tmp_path, text):
    (path := tmp_path / "journal.json").write_text(text)
    with pytest.raises(InputError, match=r"journal\.json"):
        Journal(path)
    assert path.read_text() == text
