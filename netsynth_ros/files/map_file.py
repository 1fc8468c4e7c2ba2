"""Map files in the form of Nav2's map_server: a YAML description and an image."""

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
from netsynth_ros.files.image import UNKNOWN_GREY, Shades, is_image, read_shades
from netsynth_ros.files.text import AnyPath, NotUnicode, as_path, parse_yaml, read_text, reading
from netsynth_ros.files.thresholding import Thresholding
from netsynth_ros.model.errors import InputError, unknown_name
from netsynth_ros.model.grid import Grid, Mask, mask_of
from netsynth_ros.model.phrases import point
from netsynth_ros.model.settings import finite

_KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh", "mode")
_MODES = ("trinary", "scale", "raw")
_NEGATE = {"0": False, "false": False, "no": False, "off": False, "0.0": False}
_NEGATE |= {"1": True, "true": True, "yes": True, "on": True, "1.0": True}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5")


@dataclass
class _Description:
    """What a map's YAML says. The defaults are those of a bare image."""

    image: Path
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    shading: Thresholding = field(default_factory=Thresholding)
    doubts: list[str] = field(default_factory=list)


def load_map(path: AnyPath, resolution: float | None = None) -> Grid:
    """Read a map's YAML file, or a bare image whose cells are `resolution` metres wide."""
    found, shades, grid = _read(as_path(path), resolution)
    return replace(grid, warnings=(*found.doubts, *found.shading.doubts(shades, grid)))


def load_mask(path: AnyPath) -> Mask:
    """Read a filter mask: a map file whose occupied cells are the marked ones."""
    source = as_path(path)
    with reading(source):
        if is_image(source):
            raise InputError("a mask needs a YAML file that gives its origin and resolution")
    found, shades, grid = _read(source, None)
    mask = mask_of(grid)
    unmarked = () if mask.cells.any() else found.shading.why_unmarked(shades)
    return replace(mask, warnings=(*found.doubts, *unmarked))


def _read(source: Path, resolution: float | None) -> tuple[_Description, Shades, Grid]:
    with reading(source):
        found = _describe(source, resolution)
    with reading(found.image):
        shades = read_shades(found.image)
    with reading(source):
        return found, shades, Grid(found.shading.cells(shades), found.resolution, found.origin)


def files_of_map(path: AnyPath) -> tuple[Path, ...]:
    """The files that `load_map` reads."""
    source = as_path(path)
    with reading(source):
        return (source,) if is_image(source) else (source, _describe(source, None).image)


def image_beside(yaml_path: AnyPath) -> Path:
    """Where `save_map` puts the image."""
    path = as_path(yaml_path)
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"a map's file name must end in .yaml, not {path}")
    return path.with_suffix(".pgm")


def save_map(grid: Grid, yaml_path: AnyPath) -> None:
    """Write the YAML file and a PGM beside it: trinary, or raw if the grid has probabilities."""
    image = image_beside(yaml_path)
    values = grid.cells[::-1].view(np.uint8)
    greys = np.ones(256, np.uint8)  # 1 marks an occupancy that trinary cannot hold
    greys[[0, 100, 255]] = 254, 0, UNKNOWN_GREY
    shades = greys[values]
    raw = bool((shades == 1).any())
    description = {
        "image": image.name,
        "mode": "raw" if raw else "trinary",
        "resolution": grid.resolution,
        "origin": list(grid.origin),
        "negate": 0,
        "occupied_thresh": Thresholding.occupied_thresh,
        "free_thresh": Thresholding.free_thresh,
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True)
    header = b"P5\n%d %d\n255\n" % values.shape[::-1]
    pixels = (values if raw else shades).tobytes()
    write_atomically({image: header + pixels, as_path(yaml_path): text.encode()})


def _describe(source: Path, resolution: float | None) -> _Description:
    if is_image(source):
        if resolution is None:
            raise InputError("a bare image needs --resolution; or give the map's YAML file")
        return _Description(source, _resolution(resolution), doubts=_yaml_beside(source))
    try:
        return _from_yaml(source, read_text(source, comments=True), resolution)
    except NotUnicode:
        # The right code page is one in which the image's name is that of a file.
        for page in _CODE_PAGES:
            with contextlib.suppress(InputError):
                found = _from_yaml(source, read_text(source, encoding=page), resolution)
                found.doubts.append(f"the map file is not UTF-8; it is read as {page}")
                return found
        raise


def _yaml_beside(image: Path) -> list[str]:
    """A word on each map file that describes this image, and is being passed over."""
    doubts = []
    for path in sorted(image.parent.glob("*.[yY]*[lL]"))[:200]:
        with contextlib.suppress(InputError, OSError):
            is_small_text = path.is_file() and path.stat().st_size < 2**16 and not is_image(path)
            if is_small_text and (found := _describe(path, None)).image.samefile(image):
                doubts.append(
                    f"{path.name} beside the image is ignored, with its origin "
                    f"{point(*found.origin[:2])} and resolution {found.resolution:g}; "
                    "give that file as the map, or the goals are not in its frame"
                )
    return doubts


def _from_yaml(source: Path, text: str, resolution: float | None) -> _Description:
    values = parse_yaml(_with_forward_slashes(text))
    if not isinstance(values, dict):
        raise InputError("not a map: expected YAML with the keys image, resolution and origin")
    doubts = _check_keys(values)
    found = _Description(
        _find_image(values["image"], source, doubts),
        _resolution(values["resolution"]),
        _origin(values["origin"], doubts),
        doubts=doubts,
    )
    if resolution is not None and abs(_resolution(resolution) / found.resolution - 1) > 1e-6:
        raise InputError(
            f"its resolution is {found.resolution:g}, not {resolution}; "
            "--resolution is for a bare image"
        )
    _read_shading(values, found.shading, doubts)
    return found


def _with_forward_slashes(text: str) -> str:
    """Keep the backslashes of a double-quoted Windows path from being read as escapes."""
    separator = r"\\\\|\\(?!x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|\")"
    return re.sub(r'image"?\s*:\s*".*"', lambda line: re.sub(separator, "/", line[0]), text)


def _check_keys(values: dict[Any, Any]) -> list[str]:
    """Refuse a misspelt or missing key. Tools add keys of their own, which are only noted."""
    missing = [key for key in _KEYS if key not in values]
    foreign = [key for key in values if key not in _KEYS]
    for key in foreign:
        if meant := difflib.get_close_matches(str(key).lower(), missing, 1, 0.7):
            raise unknown_name("key", key, meant)
    for key in ("image", "resolution", "origin"):
        if values.get(key) is None:
            raise InputError(f"the map has no {key!r}")
    return [f"the map file's key {key!r} is ignored" for key in foreign]


def _resolution(value: Any) -> float:
    resolution = finite("resolution", value)
    if resolution <= 0:
        raise InputError(f"resolution must be a positive cell size in metres, not {resolution:g}")
    return resolution


def _origin(value: Any, doubts: list[str]) -> tuple[float, float, float]:
    words = value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(words, list) or len(words) != 3:
        many = isinstance(words, list) and len(words) > 3
        hint = "; write decimals with a point" if many else ""
        raise InputError(f"origin must be [x, y, yaw], not {value!r:.60}{hint}")
    x, y, yaw = words
    if re.fullmatch(r"[-+]?(\.?nan(\(ind\))?|1\.#(ind|qnan)0*)", str(yaw).strip().lower()):
        doubts.append("the origin's yaw is NaN, as old map savers wrote it; it is read as 0")
        yaw = 0.0
    return finite("origin x", x), finite("origin y", y), finite("origin yaw", yaw)


def _read_shading(values: dict[str, Any], found: Thresholding, doubts: list[str]) -> None:
    found.mode = str(values.get("mode", found.mode)).strip().lower()
    if found.mode not in _MODES:
        raise unknown_name("mode", values["mode"], _MODES)
    negate = str(values.get("negate", 0)).strip().lower()
    if negate not in _NEGATE:
        raise InputError(f"negate must be 0, 1, true or false, not {values['negate']!r:.60}")
    found.negate = _NEGATE[negate]
    if found.mode == "raw":
        return
    for key in ("occupied_thresh", "free_thresh"):
        if key not in values:
            doubts.append(f"the map has no {key}; {getattr(found, key):g} is used")
            continue
        setattr(found, key, finite(key, values[key]))
        if not 0 <= getattr(found, key) <= 1:
            raise InputError(f"{key} must be from 0 to 1, not {values[key]}")
    if found.free_thresh > found.occupied_thresh:
        raise InputError(
            f"free_thresh {found.free_thresh:g} is above occupied_thresh "
            f"{found.occupied_thresh:g}; are they swapped?"
        )


def _find_image(value: Any, source: Path, doubts: list[str]) -> Path:
    """The image as named; failing that, the one of that name beside the YAML file."""
    written = str(value).strip()
    named = as_path(written.replace("\\", "/").removeprefix("file://"))
    folders = (source.parent, source.resolve().parent)  # they differ for a symbolic link
    for folder in folders:
        if os.path.isfile(folder / named):
            return folder / named
    for folder in folders:
        alike = [path for path in folder.iterdir() if _folded(path) == _folded(named)]
        alike = [path for path in alike if path.name == named.name] or alike
        if len(alike) == 1 and alike[0].is_file():
            doubts.append(f"there is no image {written}; {alike[0].name} beside the map is used")
            return alike[0]
    raise InputError(f"its image {written} is not there, nor in {source.parent.absolute()}")


def _folded(path: Path) -> str:
    """The name as Windows and macOS compare it."""
    return unicodedata.normalize("NFC", path.name).casefold()
