"""List a plan's areas, links and nodes as features on the Earth, for GeoJSON and KML alike."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from netsynth_ros.files.exports import node_rows
from netsynth_ros.model.building import Building, Place, Storey
from netsynth_ros.model.datum import required_datum
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.views.gis_geometry import Georeference, outlines
from netsynth_ros.views.picture_network import backbone_of


class Feature(NamedTuple):
    """A Shapely shape, and its properties. Their `kind` is covered, blind, link, node or base."""

    shape: Any
    properties: dict[str, Any]


def features_of(building: Building, plan: Plan) -> list[Feature]:
    """Return the features of a verified plan in degrees, in the order in which to draw them."""
    resolution = min(storey.grid.resolution for storey in building.storeys)
    earth = Georeference(required_datum(plan.spec), resolution)
    site = BuildingSite(building, plan)
    building = site.building
    places = {node.id: Place(node.x, node.y, node.storey) for node in plan.nodes}
    if plan.spec.base:
        places[BASE_ID] = Place(*plan.spec.base, plan.spec.base_storey or "")
    xy = {name: building.position(place)[:2] for name, place in places.items()}
    storeys = {name: building.storey(place.storey) for name, place in places.items()}

    features: list[Feature] = []
    for storey, storey_site, part in zip(building.storeys, site.sites, site.plans):
        features += _areas(storey, storey_site, part)
    features += _links(plan, xy, storeys)
    features += _nodes(plan, xy, storeys, earth)
    shapes = earth.on_earth([feature.shape for feature in features])
    return [
        Feature(shape, {key: v for key, v in feature.properties.items() if v not in ("", None)})
        for shape, feature in zip(shapes, features)
    ]


def _areas(storey: Storey, site: Site, plan: Plan) -> Iterator[Feature]:
    """Yield each connected piece of a storey's covered floor, and then of its blind floor."""
    covered, grid = measure_coverage(site, site.layout_of(plan.live)).covered, site.grid
    for kind, cells in (("covered", site.floor & covered), ("blind", site.floor & ~covered)):
        pieces = shapely.transform(outlines(cells), lambda p: storey.to_building(grid.to_world(p)))
        for piece in pieces:
            yield Feature(piece, {"kind": kind, "area": round(piece.area, 6), **_level(storey)})


def _links(plan: Plan, xy: dict[str, Any], storeys: dict[str, Storey]) -> Iterator[Feature]:
    """Yield the links. One between two storeys runs from the lower, and belongs to that."""
    assert plan.report is not None
    backbone, measured = set(backbone_of(plan.report.links)), set(plan.report.measured_links)
    for link in plan.report.links:
        a, b = sorted(link[:2], key=lambda end: storeys[end].elevation)
        properties = {
            "kind": "link",
            "a": a,
            "b": b,
            "length": round(link.length, 2),
            "margin": round(link.margin, 1) if math.isfinite(link.margin) else None,
            "backbone": link in backbone,
            "measured": link[:2] in measured if measured else None,
            **_level(storeys[a]),
        }
        if storeys[a] is not storeys[b]:
            properties |= {f"to_{key}": value for key, value in _level(storeys[b]).items()}
        yield Feature(shapely.LineString(np.array([xy[a], xy[b]])), properties)


def _nodes(
    plan: Plan, xy: dict[str, Any], storeys: dict[str, Storey], earth: Georeference
) -> Iterator[Feature]:
    """Yield the nodes, including lost ones, and the base."""
    for row in node_rows(plan):
        storey = storeys[row["id"]]
        bearing = round(float(earth.bearing(row["yaw"] + storey.pose[2])), 1) % 360
        pose = {key: round(row[key], 3) for key in ("x", "y", "yaw")}
        properties = {"kind": "node", **row, **pose, "bearing": bearing, **_level(storey)}
        yield Feature(shapely.Point(xy[row["id"]]), properties)
    if plan.spec.base:
        x, y = plan.spec.base
        properties = {"kind": "base", "id": BASE_ID, "x": x, "y": y, **_level(storeys[BASE_ID])}
        yield Feature(shapely.Point(xy[BASE_ID]), properties)


def _level(storey: Storey) -> dict[str, Any]:
    return {"storey": storey.name, "elevation": storey.elevation} if storey.name else {}
