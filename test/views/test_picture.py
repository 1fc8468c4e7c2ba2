import io
import itertools

import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, InputError, Mask, Node, Plan, save_picture
from netsynth_ros.views.picture import draw_plan
from netsynth_ros.views.picture_network import strongest_tree

ROOMS = """
????????????????????????????
????????????????????????????
??###########???????????????
??#....#....#???????????????
??#....#....#???????????????
??#.........#???????????????
??###########???????????????
"""


def legend_of(figure):
    (axes,) = figure.axes
    legend = axes.get_legend()
    handles = getattr(legend, "legend_handles", None) or legend.legendHandles
    return {text.get_text(): key for text, key in zip(legend.get_texts(), handles)}


@pytest.mark.parametrize("yaw", [0, 1.0, 3.14])
def test_cells_are_drawn_at_their_position_in_the_map_frame(draw, yaw):
    grid = draw(ROOMS, 0.5, (10, -4, yaw))
    ((x, y),) = grid.to_world([3.5, 3.5])
    plan = Plan(spec=ideal_spec(k=1, clearance=0), nodes=[Node(id="s1", x=x, y=y)])
    figure, data = draw_plan(grid, plan), io.BytesIO()
    figure.savefig(data, format="png")
    image, legend = Image.open(data).convert("RGB"), legend_of(figure)
    for cell, label in {
        (5.5, 2.5): "covered by 1",
        (7.5, 3.5): "occupied",
        (8.5, 3.2): "blind: seen by none",
    }.items():
        across, up = figure.axes[0].transData.transform(grid.to_world(cell)[0])
        colour = np.array(image.getpixel((int(across), int(image.height - up)))) / 255
        assert to_hex(colour) == to_hex(legend[label].get_facecolor())
    assert np.ptp(figure.axes[0].get_xlim()) < 7  # the map is 14 m wide, the known part 5.5


def test_the_legend_lists_everything_that_is_drawn(draw, tmp_path):
    mask = Mask(np.ones((1, 1)), 2.0, (3, 1, 0))
    types = [{"name": r"$\bad$", "fov": 90}, {"name": "mast", "sensing_radius": 0}]
    spec = ideal_spec(comm_radius=4, base=(3, 3), keepout=mask, area=mask, node_types=types)
    nodes = [
        Node(id=r"$\worse$", x=6.5, y=1.5, type=r"$\bad$", state="deployed"),
        Node(id="r2", x=9.5, y=1.5, type="mast", role="relay", state="claimed"),
        Node(id="s3", x=1e9, y=0, state="lost"),
    ]
    plan = Plan(spec=spec, nodes=nodes, unreachable=[(11, 3, 0.5)])
    assert set(legend_of(draw_plan(draw(ROOMS), plan))) >= {
        r"\$\bad\$ sensor, deployed (1)",
        "mast relay, claimed (1)",
        "lost (1)",
        "single point of failure (1)",
        "backbone link",
        "backbone link under 1 dB",
        *("base", "field of view", "keep-out", "area to cover", "unreachable"),
    }
    for name, start in {"a.PNG": b"\x89PNG", "a.svg": b"<?xml", "a.pdf": b"%PDF"}.items():
        save_picture(draw(ROOMS), plan, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_floor_that_is_left_out_is_shaded_labelled_and_in_the_title():
    figure = draw_plan(grid_of(three_rooms()), Plan(spec=ideal_spec(clearance=0.5, reach=None)))
    assert "left out of the plan" in legend_of(figure) and "left_out" in figure.texts[0].get_text()
    assert {"left out 71 m²\nnarrow way", "0.90 m wide"} <= {
        text.get_text() for text in figure.axes[0].texts
    }


def test_an_empty_plan_on_an_unknown_map_is_drawn_as_not_valid(tmp_path):
    grid, plan = Grid(np.full((1, 300), -1), 1.0), Plan(spec=ideal_spec())
    assert "NOT VALID" in draw_plan(grid, plan).texts[0].get_text()
    with pytest.raises(InputError, match=r"must end in \.png"):
        save_picture(grid, plan, tmp_path / "plan.txt")


def test_the_backbone_is_the_spanning_tree_with_the_most_margin():
    pairs = np.array(list(itertools.combinations(range(4), 2)))
    margins = np.array([9.0, 8.0, 0.0, 7.0, 0.5, -0.0])
    assert pairs[strongest_tree(pairs, margins)].tolist() == [[0, 1], [0, 2], [1, 3]]
