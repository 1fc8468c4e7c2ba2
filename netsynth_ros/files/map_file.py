"""Read and write maps in the format of Nav2's map_server: a YAML file and an image.

The reader accepts what editors and other machines commonly do to such files, such as Windows paths
and legacy code pages. It records what it had to assume in the grid's `warnings`.
"""

from __future__ import annotations

import contextlib
import difflib
import os
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.image import UNKNOWN_GREY, GreyImage, is_image, read_grey_image
from netsynth_ros.files.text import (
    AnyPath,
    NotUnicode,
    as_path,
    errors_naming,
    parse_yaml,
    read_text,
)
from netsynth_ros.files.thresholding import Thresholding
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Grid, Mask, occupied_mask
from netsynth_ros.model.settings import parse_float

_KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh", "mode")
_MODES = ("trinary", "scale", "raw")
_NEGATE = {"0": False, "false": False, "no": False, "off": False, "0.0": False}
_NEGATE |= {"1": True, "true": True, "yes": True, "on": True, "1.0": True}
# The encodings to try, in order, for a YAML file that is not Unicode.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5")
_TYPO_SIMILARITY = 0.7  # the least difflib ratio at which an unknown key is a misspelt missing one
_MAX_YAML_BYTES = 2**16  # a larger file beside an image is not read as its YAML file


@dataclass
class _MapMetadata:
    """The contents of a map's YAML file. The defaults are what is assumed for a bare image.

    Attributes:
        image: The path at which the image was found.
        resolution: Metres per pixel.
        origin: The pose of the bottom left corner in the map frame, in metres and radians.
        thresholding: How grey levels become occupancy.
        warnings: What had to be assumed or ignored while reading.
    """

    image: Path
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    thresholding: Thresholding = field(default_factory=Thresholding)
    warnings: list[str] = field(default_factory=list)


def load_map(path: AnyPath, resolution: float | None = None) -> Grid:
    """Read an occupancy grid in the format of Nav2's map_server.

    Args:
        path: The map's YAML file, or an image (PGM, PNG, BMP, GIF, TIFF or JPEG). An image stands
            for the YAML file beside it that names it. It is bare if there is none.
        resolution: Metres per pixel. A bare image needs it, and gets an origin of zero. With a YAML
            file it must be None or agree with the file.

    Returns:
        The grid. Its `warnings` list anything that may not have been read as intended.

    Raises:
        InputError: A file is missing, unreadable or invalid, or the map is too large.
    """
    metadata, image, grid = _read(as_path(path), resolution)
    found = list(metadata.thresholding.warnings(image, grid))
    return replace(
        grid,
        warnings=(*metadata.warnings, *(warning.text for warning in found)),
        doubts=tuple(warning.text for warning in found if warning.is_doubt),
    )


def load_mask(path: AnyPath) -> Mask:
    """Read a mask for `Spec.area` or `Spec.keepout`.

    Args:
        path: The YAML file of a map whose cells of occupancy 50 or more are the marked ones, as in
            Nav2's filter masks.

    Raises:
        InputError: A file is missing, unreadable or invalid, or `path` is a bare image.
    """
    source = as_path(path)
    with errors_naming(source):
        if is_image(source := _description_of(source)):
            raise InputError("a mask needs a YAML file that gives its origin and resolution")
    metadata, image, grid = _read(source, None)
    mask = occupied_mask(grid)
    unmarked = () if mask.cells.any() else metadata.thresholding.why_unmarked(image)
    return replace(mask, warnings=(*metadata.warnings, *unmarked))


def _read(source: Path, resolution: float | None) -> tuple[_MapMetadata, GreyImage, Grid]:
    with errors_naming(source):
        source = _description_of(source)
    with errors_naming(source):
        metadata = _read_metadata(source, resolution)
    with errors_naming(metadata.image):
        image = read_grey_image(metadata.image)
    with errors_naming(source):
        grid = Grid(metadata.thresholding.cells(image), metadata.resolution, metadata.origin)
    return metadata, image, grid


def files_of_map(path: AnyPath) -> tuple[Path, ...]:
    """Return the files that `load_map` would read: the YAML file, if any, and the image."""
    source = as_path(path)
    with errors_naming(source):
        source = _description_of(source)
        return (source,) if is_image(source) else (source, _read_metadata(source, None).image)


def image_beside(yaml_path: AnyPath) -> Path:
    """Return the path at which `save_map` writes the image for this YAML file."""
    path = as_path(yaml_path)
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"a map's file name must end in .yaml, not {path}")
    return path.with_suffix(".pgm")


def save_map(grid: Grid, yaml_path: AnyPath) -> None:
    """Write a grid in the format of Nav2's map_server, replacing any old files atomically.

    The mode is "trinary" if every cell is free, occupied or unknown. Otherwise it is "raw", which
    preserves every occupancy.

    Args:
        grid: The map. Its `frame_id` is not stored.
        yaml_path: A path that ends in .yaml or .yml. The image gets the same name with .pgm.

    Raises:
        InputError: The path has another suffix.
        NetsynthError: A file could not be written. This error is also an OSError.
    """
    write_map(grid, yaml_path)


def is_generated(yaml_path: AnyPath, mark: str) -> bool:
    """Return whether `write_map` has written this file with this mark."""
    with contextlib.suppress(InputError, OSError):
        return read_text(as_path(yaml_path)).startswith(f"# {mark}")
    return False


def write_map(grid: Grid, yaml_path: AnyPath, mark: str = "") -> None:
    """Do as `save_map`, and begin the YAML file with any mark as a comment."""
    image = image_beside(yaml_path)
    values = grid.cells[::-1].view(np.uint8)  # top row first, and -1 becomes 255
    grey_by_value = np.ones(256, np.uint8)  # 1 marks an occupancy that trinary cannot hold
    grey_by_value[[0, 100, 255]] = 254, 0, UNKNOWN_GREY
    trinary_pixels = grey_by_value[values]
    raw = bool((trinary_pixels == 1).any())
    metadata = {
        "image": image.name,
        "mode": "raw" if raw else "trinary",
        "resolution": grid.resolution,
        "origin": list(grid.origin),
        "negate": 0,
        "occupied_thresh": Thresholding.occupied_thresh,
        "free_thresh": Thresholding.free_thresh,
    }
    text = yaml.safe_dump(metadata, sort_keys=False, default_flow_style=None, allow_unicode=True)
    text = f"# {mark}\n{text}" if mark else text
    header = b"P5\n%d %d\n255\n" % values.shape[::-1]
    pixels = (values if raw else trinary_pixels).tobytes()
    write_atomically({image: header + pixels, as_path(yaml_path): text.encode()})


def _read_metadata(source: Path, resolution: float | None) -> _MapMetadata:
    """Read the metadata of a map that is given as a YAML file or as a bare image."""
    if is_image(source):
        if resolution is None:
            raise InputError("a bare image needs --resolution; or give the map's YAML file")
        return _MapMetadata(source, _parse_resolution(resolution))
    try:
        return _from_yaml(source, read_text(source, comments=True), resolution)
    except NotUnicode:
        # Accept the first code page under which the image's name matches an existing file.
        for code_page in _CODE_PAGES:
            with contextlib.suppress(InputError):
                metadata = _from_yaml(source, read_text(source, encoding=code_page), resolution)
                metadata.warnings.append(f"the map file is not UTF-8; it is read as {code_page}")
                return metadata
        raise


def maps_naming(image: Path) -> dict[Path, _MapMetadata]:
    """Return the map files in an image's folder that name it, with what they say."""
    found = {}
    for path in _yaml_files_beside(image):
        with contextlib.suppress(InputError, OSError):
            if (metadata := _read_metadata(path, None)).image.samefile(image):
                found[path] = metadata
    return found


def _yaml_files_beside(image: Path) -> list[Path]:
    """List the YAML files in an image's folder that have the key of a map's image."""
    paths = (path for path in image.parent.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    return [path for path in sorted(paths) if is_map_file(path)]


def is_map_file(path: Path) -> bool:
    """Return whether a file is meant as a map's YAML file, however faulty it may be."""
    with contextlib.suppress(OSError):
        if path.is_file() and path.stat().st_size < _MAX_YAML_BYTES:
            data = path.read_bytes().replace(b"\0", b"").lower()  # UTF-16 has zeros between letters
            return all(re.search(key + rb"[\"' ]*:", data) for key in (b"image", b"resolution"))
    return False


def _description_of(source: Path) -> Path:
    """Return the YAML file that an image stands for, and any other file as it is.

    Without that file's origin and thresholds, goals would be in another frame than the robots.
    """
    if not is_image(source):
        return source
    maps = maps_naming(source)
    readings = [(m.resolution, m.origin, m.thresholding) for m in maps.values()]
    if any(reading != readings[0] for reading in readings):
        names = " and ".join(path.name for path in maps)
        raise InputError(f"{names} describe this image differently: give one of them as the map")
    for path in () if maps else _yaml_files_beside(source):
        if path.stem == source.stem:
            with errors_naming(path):
                other = _read_metadata(path, None).image
            raise InputError(
                f"{path.name} beside it describes {other.name}. To plan in that frame, name this "
                "image in a copy of that file; to plan without it, rename the image"
            )
    return next(iter(maps), source)


def _from_yaml(source: Path, text: str, resolution: float | None) -> _MapMetadata:
    values = parse_yaml(_with_forward_slashes(text))
    if not isinstance(values, dict):
        raise InputError("not a map: expected YAML with the keys image, resolution and origin")
    warnings = _check_keys(values)
    metadata = _MapMetadata(
        _find_image(values["image"], source, warnings),
        _parse_resolution(values["resolution"]),
        _parse_origin(values["origin"], warnings),
        warnings=warnings,
    )
    if (
        resolution is not None
        and abs(_parse_resolution(resolution) / metadata.resolution - 1) > 1e-6
    ):
        raise InputError(
            f"its resolution is {metadata.resolution:g}, not {resolution}; "
            "--resolution is for a bare image"
        )
    _read_thresholding(values, metadata.thresholding, warnings)
    return metadata


def _with_forward_slashes(text: str) -> str:
    """Replace the backslashes of a double-quoted Windows path, which YAML would read as escapes."""
    separator = r"\\\\|\\(?!x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|\")"
    return re.sub(r'image"?\s*:\s*".*"', lambda line: re.sub(separator, "/", line[0]), text)


def _check_keys(values: dict[Any, Any]) -> list[str]:
    """Raise InputError for a misspelt or missing key, and return a warning for any other extra key.

    Extra keys are not errors, because some tools add their own.
    """
    missing = [key for key in _KEYS if key not in values]
    unknown_keys = [key for key in values if key not in _KEYS]
    for key in unknown_keys:
        if meant := difflib.get_close_matches(str(key).lower(), missing, 1, _TYPO_SIMILARITY):
            raise unknown_name_error("key", key, meant)
    for key in ("image", "resolution", "origin"):
        if values.get(key) is None:
            raise InputError(f"the map has no {key!r}")
    return [f"the map file's key {key!r} is ignored" for key in unknown_keys]


def _parse_resolution(value: Any) -> float:
    resolution = parse_float("resolution", value)
    if resolution <= 0:
        raise InputError(f"resolution must be a positive cell size in metres, not {resolution:g}")
    return resolution


def _parse_origin(value: Any, warnings: list[str]) -> tuple[float, float, float]:
    words = value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(words, list) or len(words) != 3:
        has_too_many = isinstance(words, list) and len(words) > 3
        hint = "; write decimals with a point" if has_too_many else ""
        raise InputError(f"origin must be [x, y, yaw], not {value!r:.60}{hint}")
    x, y, yaw = words
    if re.fullmatch(r"[-+]?(\.?nan(\(ind\))?|1\.#(ind|qnan)0*)", str(yaw).strip().lower()):
        warnings.append("the origin's yaw is NaN, as old map savers wrote it; it is read as 0")
        yaw = 0.0
    return parse_float("origin x", x), parse_float("origin y", y), parse_float("origin yaw", yaw)


def _read_thresholding(
    values: dict[str, Any], thresholding: Thresholding, warnings: list[str]
) -> None:
    """Fill in `thresholding` from the YAML file's values, and append to `warnings`."""
    thresholding.mode = str(values.get("mode", thresholding.mode)).strip().lower()
    if thresholding.mode not in _MODES:
        raise unknown_name_error("mode", values["mode"], _MODES)
    negate = str(values.get("negate", 0)).strip().lower()
    if negate not in _NEGATE:
        raise InputError(f"negate must be 0, 1, true or false, not {values['negate']!r:.60}")
    thresholding.negate = _NEGATE[negate]
    if thresholding.mode == "raw":
        return
    for key in ("occupied_thresh", "free_thresh"):
        if key not in values:
            warnings.append(f"the map has no {key}; {getattr(thresholding, key):g} is used")
            continue
        setattr(thresholding, key, parse_float(key, values[key]))
        if not 0 <= getattr(thresholding, key) <= 1:
            raise InputError(f"{key} must be from 0 to 1, not {values[key]}")
    if thresholding.free_thresh > thresholding.occupied_thresh:
        raise InputError(
            f"free_thresh {thresholding.free_thresh:g} is above occupied_thresh "
            f"{thresholding.occupied_thresh:g}; are they swapped?"
        )


def _find_image(value: Any, source: Path, warnings: list[str]) -> Path:
    """Locate the image that the YAML file `source` names.

    If it is not at that path, as when the map comes from another machine, use the file of the same
    name beside the YAML file and append to `warnings`.
    """
    written = str(value).strip()
    named = as_path(written.replace("\\", "/").removeprefix("file://"))
    folders = (source.parent, source.resolve().parent)  # they differ for a symbolic link
    for folder in folders:
        if os.path.isfile(folder / named):
            return folder / named
    for folder in folders:
        candidates = [
            path for path in folder.iterdir() if _normalised_name(path) == _normalised_name(named)
        ]
        candidates = [path for path in candidates if path.name == named.name] or candidates
        if len(candidates) == 1 and candidates[0].is_file():
            warnings.append(
                f"there is no image {written}; {candidates[0].name} beside the map is used"
            )
            return candidates[0]
    raise InputError(f"its image {written} is not there, nor in {source.parent.absolute()}")


def _normalised_name(path: Path) -> str:
    """Return the file name without differences of case or Unicode form, for comparing."""
    return unicodedata.normalize("NFC", path.name).casefold()
