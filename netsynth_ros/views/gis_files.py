"""Write a plan for GIS tools, as GeoJSON or KML. docs/gis.md describes both."""

from __future__ import annotations

import html
import io
import json
import zipfile
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.exports import escape_for_xml
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.building import Building
from netsynth_ros.model.datum import datum_doubts
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.verification.verifier import verify
from netsynth_ros.views import colours
from netsynth_ros.views.gis_features import Feature, features_of

# A single map's KML folders, by the kind of feature. A building has one for each storey.
_FOLDERS = {"covered": "covered", "blind": "blind", "link": "links", "node": "nodes"}
_FOLDERS["base"] = _FOLDERS["node"]
_DARK = colours.CELL_STYLES[colours.WALL][0]
# The element, the colour and the opacity from 0 to 255 of each KML style.
_STYLES = {
    "covered": ("PolyStyle", colours.CELL_STYLES[colours.COVERED_2K][0], 140),
    "blind": ("PolyStyle", colours.CELL_STYLES[colours.UNSEEN][0], 200),
    "link": ("LineStyle", _DARK, 40),
    "backbone": ("LineStyle", _DARK, 255),
    "base": ("IconStyle", _DARK, 255),
    **{state: ("IconStyle", colour, 255) for state, colour in colours.STATE_COLOURS.items()},
}


def save_geojson(grid: Grid | Building, plan: Plan, path: AnyPath) -> None:
    """Write a plan's nodes, links, and covered and blind areas as GeoJSON, by RFC 7946.

    The plan is verified on this map first, so that nothing comes from an old report.

    Args:
        grid: The map or the building.
        plan: The plan, which need not be valid. Its spec needs a `datum`.
        path: The file.

    Raises:
        InputError: There is no datum, or by it the map reaches a pole.
        NetsynthError: The file could not be written. This error is also an OSError.
    """
    write_geojson(grid, replace(plan, report=verify(grid, plan)), path)


def save_kml(grid: Grid | Building, plan: Plan, path: AnyPath) -> None:
    """Do as `save_geojson`, but write KML 2.2, or KMZ if the path ends in .kmz."""
    write_kml(grid, replace(plan, report=verify(grid, plan)), path)


def write_geojson(grid: Grid | Building, plan: Plan, path: AnyPath) -> None:
    """Do what `save_geojson` does, for a plan whose report is of this map."""
    features = ",\n".join(
        _json({"type": "Feature", "properties": values, "geometry": shape.__geo_interface__})
        for shape, values in features_of(Building.of(grid), plan)
    )
    head = f'"type":"FeatureCollection","description":{_json(_summary(plan))}'
    text = f'{{{head},"features":[\n{features}\n]}}\n'
    # Lone surrogates become JSON escapes.
    write_atomically({as_path(path): text.encode(errors="backslashreplace")})


def write_kml(grid: Grid | Building, plan: Plan, path: AnyPath) -> None:
    """Do what `save_kml` does, for a plan whose report is of this map."""
    building, target = Building.of(grid), as_path(path)
    features = features_of(building, plan)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", target.stem)
    _add(document, "description", _as_html(_summary(plan).split("\n")))
    _add_styles(document)
    folders = {}
    for name in dict.fromkeys(_FOLDERS.values()) if building.is_single_map else building.names:
        folders[name] = SubElement(document, "Folder")
        _add(folders[name], "name", name)
    for feature in features:
        values = feature.properties
        _add_placemark(folders[values.get("storey") or _FOLDERS[values["kind"]]], feature)
    data = tostring(root, encoding="UTF-8", xml_declaration=True)
    data = data.replace(b"\r", b"&#13;")  # a parser would turn a bare one into a line feed
    data = data.replace(b"<Placemark>", b"\n<Placemark>") + b"\n"
    write_atomically({target: _zipped(data) if target.suffix.lower() == ".kmz" else data})


def _summary(plan: Plan) -> str:
    """Return the verdict and the main figures, since a reader of the file sees no terminal."""
    assert plan.report is not None
    doubts = (f"warning: {doubt}" for doubt in datum_doubts(plan.spec.datum))
    return "\n".join([*doubts, plan.report.summary()])


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def _add(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = escape_for_xml(text)


def _as_html(lines: list[str]) -> str:
    """Escape text for a description, in which viewers interpret HTML and expand $[name]."""
    return "<br>".join(html.escape(line).replace("$", "&#36;") for line in lines)


def _add_styles(document: Element) -> None:
    for name, (tag, colour, opacity) in _STYLES.items():
        style = SubElement(document, "Style", id=name)
        part = SubElement(style, tag)
        _add(part, "color", f"{opacity:02x}{colour[5:7]}{colour[3:5]}{colour[1:3]}")
        if tag == "PolyStyle":
            _add(part, "outline", "0")
        # The default balloon would show the name and the data too, and read them as HTML.
        _add(SubElement(style, "BalloonStyle"), "text", "$[description]")


def _add_placemark(folder: Element, feature: Feature) -> None:
    values = feature.properties
    texts = {key: v if isinstance(v, str) else _json(v) for key, v in values.items()}
    style = "backbone" if values.get("backbone") else values.get("state", values["kind"])
    placemark = SubElement(folder, "Placemark")
    if "id" in values:
        _add(placemark, "name", values["id"])
    _add(placemark, "description", _as_html([f"{key}: {text}" for key, text in texts.items()]))
    _add(placemark, "styleUrl", f"#{style}")
    data = SubElement(placemark, "ExtendedData")  # untyped, as GDAL drops a shared schema's fields
    for key, text in texts.items():
        _add(SubElement(data, "Data", name=key), "value", text)
    _add_geometry(placemark, feature.shape)


def _add_geometry(parent: Element, shape: Any) -> None:
    is_multipart = shape.geom_type.startswith("Multi")
    element = SubElement(parent, "MultiGeometry" if is_multipart else shape.geom_type)
    if is_multipart:
        for part in shape.geoms:
            _add_geometry(element, part)
    elif shape.geom_type == "Polygon":
        _add_geometry(SubElement(element, "outerBoundaryIs"), shape.exterior)
        for ring in shape.interiors:
            _add_geometry(SubElement(element, "innerBoundaryIs"), ring)
    else:
        _add(element, "coordinates", " ".join(",".join(map(_decimal, xy)) for xy in shape.coords))


def _decimal(value: float) -> str:
    """Format a number with no exponent, which not every KML reader knows."""
    return np.format_float_positional(value, trim="-")


def _zipped(kml: bytes) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as kmz:
        kmz.writestr("doc.kml", kml)
    return archive.getvalue()
