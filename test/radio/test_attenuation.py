import numpy as np
import oracle
import pytest

from netsynth_ros import Grid, Node, Plan, Spec, load_map, verify
from netsynth_ros.files.survey_file import load_survey
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.calibration import calibrate
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.site.site import Site


def walls(grid, a, b):
    blocking, ends = (grid.cells != 0).view(np.uint8), np.array([a, b], float)
    there, back = attenuation.walls_crossed(blocking, 0.0, ends, ends[::-1])
    assert there == back
    return there


@pytest.mark.parametrize(
    ("rows", "a", "b", "expected"),
    [
        (".###.", (0.5, 0.5), (4.5, 0.5), 1),
        (".#.?.", (0.5, 0.5), (4.5, 0.5), 2),
        (".#. ...", (0, 1), (3, 1), 0),  # along a face
        (".#. .#.", (0, 1), (3, 1), 1),  # along the seam of a wall
        (".#.. ..#.", (0, 1), (4, 1), 1),  # along the seam of a staircase
        ("#. .#", (0, 0), (2, 2), 1),  # between two corners
        ("#. ..", (0, 0), (2, 2), 0),  # past one corner
        ("..#", (0, 0.5), (2, 0.5), 0),  # up to a face
    ],
)
def test_walls_crossed(draw, rows, a, b, expected):
    assert walls(draw(rows), a, b) == expected


@pytest.mark.parametrize("seed", range(6))
def test_clutter_is_no_wall_and_no_link_of_the_stricter_rule_is_lost(seed):
    random = np.random.default_rng(seed)
    free = random.random((24, 24)) > 0.1
    free[8, 3:20] = free[10, 5:15] = free[:18, 16] = False
    places = random.permutation(np.argwhere(free))[:14, ::-1] + random.random((14, 2))
    nodes = [Node(id=str(i), x=x / 5, y=y / 5) for i, (x, y) in enumerate(places)]
    spec = Spec(radio="path_loss", comm_radius=8, clearance=0, reach="anywhere")
    report = verify(Grid(100 * ~free, 0.2), Plan(spec=spec, nodes=nodes))
    found = {(int(link.a), int(link.b)): link.margin for link in report.links}

    solid, path_loss, gained = oracle.without_clutter(free, 5), PathLossModel.of(spec), 0
    for pair in zip(*np.triu_indices(len(places), 1)):
        a, b = places[list(pair)]
        counts = [oracle.walls(solid, a, b, gap=2.5), oracle.walls(free, a, b)]
        margin, strict = path_loss.margins(40 / np.hypot(*(a - b)), counts)
        assert found.get(pair) == (pytest.approx(margin) if margin >= 0 else None)
        assert margin >= strict
        gained += margin >= 0 > strict
    assert gained


@pytest.mark.parametrize(("name", "most"), [("slam", 6.5), ("drawing", 5.4)])
def test_the_default_model_and_its_calibration_against_measured_signal(shared, name, most):
    flat = shared / "radio/flat"
    survey, spec = load_survey(flat / "links.csv"), Spec(radio="path_loss")
    site = Site(load_map(flat / f"{name}.yaml"), spec)
    fit = calibrate(site.cspace, survey.anchors, survey.ends, survey.rssi + 65)
    assert np.std(PathLossModel.of(spec).margins(1 / fit.lengths, fit.walls) - fit.margins) <= most
    false, kept = fit.shares()
    assert false <= 0.1 and kept >= 0.45 and not fit.doubts
