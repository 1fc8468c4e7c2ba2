import pytest
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header

from netsynth_ros import Grid, Report, msg
from netsynth_ros.model.report import BlindSpot, Fault, Stage
from netsynth_ros.ros import conversions


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def test_a_grid_arrives_as_it_left(draw):
    grid = draw("..# ?..", 0.05, (-3.0, 4.0, 2.5))
    message = sent(conversions.grid_message(Header(frame_id="/map"), grid, grid.cells))
    message.info.origin.orientation.z *= 3  # not of unit length
    message.info.origin.orientation.w *= 3
    arrived = conversions.grid_of(message)
    assert arrived.origin == pytest.approx(grid.origin)
    assert Grid(arrived.cells, arrived.resolution, grid.origin, arrived.frame_id) == grid


def test_a_report_is_valid_only_once_verified_and_loses_no_figure():
    assert [conversions.report_message(Report(), flag).valid for flag in (False, True)] == [
        False,
        True,
    ]
    elsewhere = {"links", "measured_links", "hops"}  # in LinkGraph and Node
    elsewhere |= {pair.key for pair in conversions.report_message(Report(), True).extra}
    assert vars(Report()).keys() - elsewhere <= msg.Report.get_fields_and_field_types().keys()
    story = {
        "method": "auto",
        "seconds": 2,
        "stages": (Stage("greedy", 1, 9, -9),),
        "notes": ("n",),
    }
    faults, spots = (Fault("stock", "out", ("s1",)),), (BlindSpot(1, 2, 3, "why"),)
    message = sent(
        conversions.report_message(Report(**story, faults=faults, blind_spots=spots), True)
    )
    assert (message.method, message.stages[0].saved, message.notes) == ("auto", -9, ["n"])
    assert (message.faults[0].node_ids, message.blind_spots[0].area) == (["s1"], 3)
