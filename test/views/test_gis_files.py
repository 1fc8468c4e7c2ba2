import html
import json
import math
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp
from shapely.geometry import shape
from specs import ideal_spec

from netsynth_ros import (
    Building,
    Connection,
    Grid,
    InputError,
    Node,
    NodeType,
    Plan,
    Storey,
    save_geojson,
    save_kml,
    verify,
)
from netsynth_ros.views.gis_geometry import Georeference, outlines

KML = {"": "http://www.opengis.net/kml/2.2"}
MUNICH = (48.137, 11.575, 0.5)
CELLS = np.pad(np.zeros((18, 38), int), 1, constant_values=100)
CELLS[9:11, 7:9] = 100  # a pillar, which is a hole in the covered floor
HALL = Grid(CELLS, 0.5, (-4.0, -5.0, 0.1))
NODES = (
    Node(id="s1", x=-2, y=-2, yaw=0.25),
    Node(id="s2", x=2, y=2, state="deployed", robot="ada"),
    Node(id="s3", x=12, y=1, state="lost"),
)


def plan_at(datum, nodes=NODES, **spec):
    return Plan(spec=ideal_spec(k=1, base=(3, -2), datum=datum, **spec), nodes=nodes)


def geodesic(datum, x, y):
    """Return the longitude and latitude of a map point, by integrating the geodesic's equations."""
    radius, flattening = 6378137.0, 1 / 298.257223563
    e2 = flattening * (2 - flattening)

    def rates(_, state):
        latitude, _, azimuth = state
        w = 1 - e2 * math.sin(latitude) ** 2
        east = math.sin(azimuth) * math.sqrt(w) / radius / math.cos(latitude)
        return math.cos(azimuth) * w**1.5 / radius / (1 - e2), east, east * math.sin(latitude)

    start = *np.radians(datum[:2]), math.pi / 2 - datum[2] - math.atan2(y, x)
    path = solve_ivp(rates, (0, math.hypot(x, y)), start, rtol=1e-12, atol=1e-14)
    latitude, longitude, _ = np.degrees(path.y[:, -1])
    return math.remainder(longitude, 360), latitude


def metres_between(a, b):
    east = math.remainder(a[0] - b[0], 360) * math.cos(math.radians(a[1]))
    return math.hypot(east, a[1] - b[1]) * 111_700


def features(folder, site, plan):
    """Write both files, and return the GeoJSON's properties, each with its `shape`."""
    save_geojson(site, plan, folder / "plan.geojson")
    save_kml(site, plan, folder / "plan.kml")
    document = json.loads((folder / "plan.geojson").read_bytes(), parse_constant=pytest.fail)
    assert document["type"] == "FeatureCollection" and "crs" not in document
    return [f["properties"] | {"shape": shape(f["geometry"])} for f in document["features"]]


def of_kind(found, kind):
    return [feature for feature in found if feature["kind"] == kind]


def assert_follows_the_rfc(geometry):
    assert geometry.is_valid and not geometry.is_empty
    for part in shapely.get_parts(geometry):
        west, _, east, _ = part.bounds
        assert -180 <= west <= east <= 180 and east - west < 1
        if part.geom_type == "Polygon":
            assert part.exterior.is_ccw and not any(ring.is_ccw for ring in part.interiors)


@pytest.mark.parametrize(
    "datum", [MUNICH, (0, 0, 0), (-33.9, -70.7, -2.5), (78.2, 15.6, 3.1), (-16.8, 179.999, 6.2)]
)
def test_nodes_2_km_out_are_within_a_centimetre_of_the_geodesic(tmp_path, datum):
    turns = np.arange(8) * 0.8
    nodes = [Node(id=f"{t}", x=2000 * math.cos(t), y=2000 * math.sin(t)) for t in turns]
    found = of_kind(features(tmp_path, HALL, plan_at(datum, nodes)), "node")
    assert len(found) == 8
    for node, feature in zip(nodes, found):
        assert metres_between(feature["shape"].coords[0], geodesic(datum, node.x, node.y)) < 0.01


def test_the_middle_of_a_long_edge_is_in_place_too():
    datum = (70.0, 20.0, 0.0)
    (line,) = Georeference(datum, 1.0).on_earth([shapely.LineString([(-1000, 0), (1000, 0)])])
    assert line.distance(shapely.Point(20, 70)) * 111_700 < 0.01


@pytest.mark.parametrize("datum", [MUNICH, (-16.8, 180, 0.5), (65, -179.99999, -0.1), (0, 0, 0)])
def test_the_features_are_those_of_the_report_and_follow_the_rfc(tmp_path, datum):
    found, report = features(tmp_path, HALL, plan_at(datum)), verify(HALL, plan_at(datum))
    for feature in found:
        assert_follows_the_rfc(feature["shape"])
        degrees = shapely.get_coordinates(feature["shape"])
        assert (degrees == degrees.round(7)).all()
    square_metres = 111_000**2 * math.cos(math.radians(datum[0]))
    covered_area = report.floor_area - report.blind_area
    for kind, area in (("covered", covered_area), ("blind", report.blind_area)):
        pieces = of_kind(found, kind)
        assert sum(piece["area"] for piece in pieces) == pytest.approx(area) and area > 50
        assert sum(p["shape"].area for p in pieces) * square_metres == pytest.approx(area, rel=0.02)
    for kind, xy in (("covered", (2.2, 1.2)), ("blind", (12, 1))):
        point = shapely.Point(geodesic(datum, *xy))
        assert [f["kind"] for f in found if "area" in f and f["shape"].contains(point)] == [kind]
    links = of_kind(found, "link")
    assert [(link["a"], link["b"]) for link in links] == [link[:2] for link in report.links]
    assert sorted(link["backbone"] for link in links) == [False, True, True]
    assert [f["state"] for f in of_kind(found, "node")] == ["planned", "deployed", "lost"]
    assert of_kind(found, "node")[0]["bearing"] == round(90 - math.degrees(datum[2] + 0.25), 1)
    assert of_kind(found, "base")[0]["id"] == "base"


@pytest.mark.parametrize("resolution", [0.002, 0.05, 30.0])
@pytest.mark.parametrize("datum", [MUNICH, (10, 180, 0.3), (10, -180, math.pi / 2)])
def test_any_cells_give_valid_polygons_that_hold_just_those_cells(resolution, datum):
    cells = np.random.default_rng(0).random((30, 40)) < 0.65  # holes, islands and touching corners
    earth = Georeference(datum, resolution)
    pieces = earth.on_earth(shapely.transform(outlines(cells), lambda xy: (xy - 15) * resolution))
    for piece in pieces:
        assert_follows_the_rfc(piece)
    y, x = (np.indices(cells.shape).reshape(2, -1) + 0.5 - 15) * resolution
    centres = np.array(earth.on_earth(shapely.points(x, y)))
    assert (sum(shapely.intersects(piece, centres) for piece in pieces) == cells.ravel()).all()


def test_a_plan_with_no_nodes_is_all_blind(tmp_path):
    found = features(tmp_path, HALL, Plan(spec=ideal_spec(datum=MUNICH)))
    assert [(f["kind"], len(f["shape"].interiors)) for f in found] == [("blind", 1)]
    assert "NOT VALID" in json.loads((tmp_path / "plan.geojson").read_bytes())["description"]
    assert (
        features(tmp_path, Grid(np.full((4, 4), 100), 1.0), Plan(spec=ideal_spec(datum=MUNICH)))
        == []
    )


@pytest.mark.parametrize("save", [save_geojson, save_kml])
@pytest.mark.parametrize(("datum", "cause"), [(None, "give the datum"), ((90, 0, 0), "a pole")])
def test_a_map_that_cannot_be_placed_is_refused(tmp_path, save, datum, cause):
    with pytest.raises(InputError, match=cause):
        save(HALL, plan_at(datum), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("datum", [MUNICH, (-16.8, 180, 0.5), (0, 0, 0)])
def test_the_kml_has_the_same_features(tmp_path, datum):
    found = features(tmp_path, HALL, plan_at(datum))
    root = ElementTree.parse(tmp_path / "plan.kml")
    names = [name.text for name in root.findall(".//Folder/name", KML)]
    assert names == ["covered", "blind", "links", "nodes"]
    styles = {f"#{style.get('id')}" for style in root.findall(".//Style", KML)}
    for feature, placemark in zip(found, root.findall(".//Placemark", KML), strict=True):
        text = " ".join(ring.text for ring in placemark.findall(".//coordinates", KML))
        points = [[*map(float, point.split(","))] for point in text.split()]
        assert points == shapely.get_coordinates(feature.pop("shape")).tolist() and "e" not in text
        assert [data.get("name") for data in placemark.findall(".//Data", KML)] == [*feature]
        assert placemark.findtext("styleUrl", None, KML) in styles
    save_kml(HALL, plan_at(datum), tmp_path / "plan.kmz")
    with zipfile.ZipFile(tmp_path / "plan.kmz") as kmz:
        assert kmz.read("doc.kml") == (tmp_path / "plan.kml").read_bytes()


def two_storeys(upper="up", node=None, **spec):
    """Return a building whose upper map is turned round, and a plan with a node over another."""
    storeys = (
        Storey(name="down", grid=HALL),
        Storey(name=upper, grid=HALL, elevation=3.5, pose=(6, 0, math.pi)),
    )
    building = Building(storeys, (Connection(name="lift", stops={"down": (3, 0), upper: (3, 0)}),))
    nodes = (
        replace(node or Node(id="a", x=0, y=0), x=4, y=-2, storey=upper),
        Node(id="b", x=2, y=2, storey="down"),
    )
    return building, plan_at(MUNICH, nodes, base_storey="down", **spec)


def test_each_storey_has_its_pose_its_elevation_and_its_folder(tmp_path):
    found = features(tmp_path, *two_storeys())
    assert {(f["storey"], f["elevation"]) for f in found} == {("down", 0), ("up", 3.5)}
    assert all(feature["shape"].is_valid for feature in found)
    upper = of_kind(found, "node")[0]
    assert metres_between(upper["shape"].coords[0], geodesic(MUNICH, 2, 2)) < 0.01
    assert upper["bearing"] == round(270 - math.degrees(0.5), 1)
    west = shapely.Point(geodesic(MUNICH, -8, 0))
    assert [f["storey"] for f in found if f["shape"].contains(west)] == ["up"]
    (vertical,) = (f for f in of_kind(found, "link") if (f["a"], f["b"]) == ("b", "a"))
    assert (vertical["to_storey"], vertical["to_elevation"]) == ("up", 3.5)
    assert vertical["shape"] == upper["shape"]
    folders = ElementTree.parse(tmp_path / "plan.kml").findall(".//Folder", KML)
    assert [folder.findtext("name", None, KML) for folder in folders] == ["down", "up"]
    for folder, name in zip(folders, ["down", "up"]):
        storeys = [data.text for data in folder.findall(".//Data[@name='storey']/value", KML)]
        assert storeys == [name] * sum(feature["storey"] == name for feature in found)


@pytest.mark.parametrize("text", ["<b>é&amp;]]></b>$[name]\"'", "a\r\nb", "a\0\udc80"])
def test_users_text_stays_text(tmp_path, text):
    node = Node(id=text, x=0, y=0, type=text, robot=text)
    found = features(tmp_path, *two_storeys(text, node, node_types=[NodeType(name=text)]))
    keys = ("id", "type", "robot", "storey")
    assert [of_kind(found, "node")[0][key] for key in keys] == [text] * 4
    root, in_xml = ElementTree.parse(tmp_path / "plan.kml"), text.replace("\0\udc80", r"\x00\udc80")
    placemark = root.findall(".//Placemark", KML)[-1]
    assert placemark.findtext("name", None, KML) == in_xml
    for key in keys:
        assert placemark.findtext(f".//Data[@name='{key}']/value", None, KML) == in_xml
        assert f"{key}: {in_xml}" in html.unescape(placemark.findtext("description", None, KML))
    for description in root.findall(".//description", KML):
        assert not re.search("[<>$]", description.text.replace("<br>", ""))
    balloons = [s.findtext("BalloonStyle/text", None, KML) for s in root.findall(".//Style", KML)]
    assert set(balloons) == {"$[description]"}


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL is not installed")
@pytest.mark.parametrize("name", ["plan.geojson", "plan.kml"])
def test_gdal_reads_every_feature(tmp_path, name):
    found = features(tmp_path, *two_storeys())
    run = subprocess.run(["ogrinfo", "-ro", "-al", tmp_path / name], capture_output=True, text=True)
    assert run.returncode == 0
    assert len(re.findall(r"(?m)^  (POINT|LINESTRING|POLYGON)", run.stdout)) == len(found)
    if "driver `KML'" not in run.stdout:  # unlike LIBKML, that driver may read no data
        assert run.stdout.count("storey (String) = ") >= len(found)
