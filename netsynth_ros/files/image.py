"""Read a map image as 8-bit grey levels.

The format is recognised from the file's first bytes and not from its name. The size is checked from
the header, before any memory is allocated for pixels.
"""

from __future__ import annotations

import re
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import (
    BmpImagePlugin,
    GifImagePlugin,
    Image,
    ImageChops,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    TiffImagePlugin,
)

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array
from netsynth_ros.model.limits import check_map_size

UNKNOWN_GREY = 205  # what map savers write for an unknown cell

_MIN_CHROMA = 40  # levels between the strongest and weakest channel of a coloured pixel
_STRIP_CELLS = 2**21  # pixels converted at a time, so that no wide copy of the image is made
_PGM_SEPARATOR = rb"(?:\s|#[^\r\n]*[\r\n])+"
_PGM_HEADER = re.compile(rb"P([25])" + (_PGM_SEPARATOR + rb"(\d{1,20})") * 3 + rb"(?:#[^\r\n]*)?\s")
# Pillow's reader for each file signature. They are called directly because Image.open would apply
# Pillow's own pixel limit, which is global and lower than ours.
_READERS: dict[bytes, Any] = {
    rb"\x89PNG": PngImagePlugin.PngImageFile,
    rb"BM[\s\S]{4}\0": BmpImagePlugin.BmpImageFile,
    rb"P[1-6][\s#]": PpmImagePlugin.PpmImageFile,
    rb"\xff\xd8\xff": JpegImagePlugin.JpegImageFile,
    rb"GIF8[79]a": GifImagePlugin.GifImageFile,
    rb"II\*\0|MM\0\*": TiffImagePlugin.TiffImageFile,
}
_EXPORT_ADVICE = "export it as a PNG, and give that with --resolution"
_SAVE_ADVICE = "and save the map that it publishes with nav2_map_server's map_saver_cli"
# The signatures of files that people mistake for maps, each with advice on converting it.
_UNSUPPORTED_FORMATS = {
    rb"%PDF": f"a PDF; {_EXPORT_ADVICE}",
    rb"(\xef\xbb\xbf)?\s*(<\?xml[\s\S]*)?<svg": f"an SVG drawing; {_EXPORT_ADVICE}",
    rb"AC10\d\d|AutoCAD Binary|\s*(999\s.*\s+)?0\s+SECTION": f"a CAD drawing; {_EXPORT_ADVICE}",
    rb"RIFF[\s\S]{4}WEBP|[\s\S]{4}ftyp": f"an image in WebP, HEIF or AVIF; {_EXPORT_ADVICE}",
    rb"[\s\S]{,8}serialization::archive": (
        f"a slam_toolbox pose graph; load it there, {_SAVE_ADVICE}"
    ),
    rb"\xdb\x01\xf5\x5b\x7b\x1f\x1d\x7b": (
        "a Cartographer state; convert it with cartographer_pbstream_to_ros_map"
    ),
    rb"SQLite format 3": f"an RTAB-Map database or a ROS bag; open or play it, {_SAVE_ADVICE}",
    rb"\x89MCAP|#ROSBAG": f"a ROS bag; play it, {_SAVE_ADVICE}",
    rb"# Octomap OcTree": f"an OctoMap; load it in octomap_server, {_SAVE_ADVICE}",
    rb"# \.PCD|ply\r?\n|LASF": "a point cloud; project it to a 2D occupancy grid first",
    rb"PK\x03\x04|\x1f\x8b": "an archive; unpack it, and give the map's YAML file",
}


class GreyImage(NamedTuple):
    """The pixels of a map image.

    Attributes:
        luma: The (height, width) grey levels from 0 (black) to 255 (white), top row first.
        transparent: True for each pixel that is not fully opaque, or None if the image has no
            transparency.
        is_lossy: Whether the file is a JPEG, so that the grey levels have compression noise.
        coloured: True for each pixel that is clearly not a grey, or None if there is none.
    """

    luma: Array
    transparent: Array | None = None
    is_lossy: bool = False
    coloured: Array | None = None


def is_image(path: Path) -> bool:
    """Return whether the file starts with the signature of a supported image format.

    Raises:
        InputError: The file is in a format that people mistake for a map, such as a PDF or a bag.
    """
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(1024)
    for magic, description in _UNSUPPORTED_FORMATS.items():
        if re.match(magic, start):
            raise InputError(f"this is {description}")
    return any(re.match(magic, start) for magic in _READERS)


def read_grey_image(path: Path) -> GreyImage:
    """Read an image file, raising InputError if it is unsupported, damaged or too large."""
    if not is_image(path):
        raise InputError("not a PGM, PNG, BMP, JPEG, GIF or TIFF image")
    with path.open("rb") as stream:
        start = stream.read(2**16)
        if header := _PGM_HEADER.match(start):
            stream.seek(header.end())
            return GreyImage(_read_pgm(stream, *map(int, header.groups())))
        reader = next(reader for magic, reader in _READERS.items() if re.match(magic, start))
        stream.seek(0)
        try:
            return _read_with_pillow(reader(stream))
        except InputError:
            raise
        except (OSError, SyntaxError, ValueError, EOFError, struct.error, zlib.error) as error:
            raise InputError(f"the image is damaged: {error}") from None
        except Image.DecompressionBombError:
            raise InputError("the image is too large for its format; save it as a PNG") from None


def _read_with_pillow(image: Any) -> GreyImage:
    width, height = image.size
    check_map_size(width, height)
    image.load()
    transparent_colour = image.info.get("transparency")
    luma = np.empty((height, width), np.uint8)
    transparent = (
        np.zeros((height, width), bool)
        if "A" in image.mode or transparent_colour is not None
        else None
    )
    coloured = None
    strip_height = _STRIP_CELLS // width
    for top in range(0, height, strip_height):
        rows = slice(top, min(top + strip_height, height))
        strip = image.crop((0, rows.start, width, rows.stop))
        if strip.mode.startswith("I"):  # 16-bit grey, which Pillow would clip, not scale
            luma[rows] = np.asarray(strip) >> 8
            if transparent is not None:
                transparent[rows] = np.asarray(strip) == transparent_colour
            continue
        if transparent is not None:
            strip = strip.convert("RGBA")
            transparent[rows] = np.asarray(strip.getchannel("A")) < 255
        luma[rows] = np.asarray(strip.convert("L"))
        if Image.getmodebase(image.mode) != "L" and (marked := _coloured_pixels(strip)).any():
            if coloured is None:
                coloured = np.zeros((height, width), bool)
            coloured[rows] = marked
    return GreyImage(luma, transparent, image.format == "JPEG", coloured)


def _coloured_pixels(image: Any) -> Array:
    red, green, blue = image.convert("RGB").split()
    strongest = ImageChops.lighter(ImageChops.lighter(red, green), blue)
    weakest = ImageChops.darker(ImageChops.darker(red, green), blue)
    return np.asarray(ImageChops.subtract(strongest, weakest)) >= _MIN_CHROMA


def _read_pgm(stream: BinaryIO, magic: int, width: int, height: int, maxval: int) -> Array:
    """Read the pixels that follow a PGM header, as (height, width) grey levels from 0 to 255.

    Pillow is not used, because it decodes ASCII files and any maxval but 255 one pixel at a time,
    which takes minutes on a large map.

    Args:
        stream: The file, positioned just after the header.
        magic: 5 for a binary file (P5), or 2 for an ASCII one (P2).
        width: The number of columns.
        height: The number of rows.
        maxval: The value that stands for white.
    """
    check_map_size(width, height)
    if not 0 < maxval < 2**16:
        raise InputError(f"the image is damaged: its maxval is {maxval}")
    size = width * height
    values = _binary_values(stream, size, maxval) if magic == 5 else _ascii_values(stream, size)
    if len(values) != size:
        raise InputError(
            f"the image is damaged: its header says {width} x {height} pixels, "
            f"but it holds {'fewer' if len(values) < size else 'more'}"
        )
    if values.max() > maxval:
        raise InputError(f"the image is damaged: a pixel is above its maxval of {maxval}")
    if maxval != 255 or values.dtype != np.uint8:
        values = _grey_level_table(maxval)[values]
    return values.reshape(height, width)


def _binary_values(stream: BinaryIO, size: int, maxval: int) -> Array:
    """Read `size` binary samples. The result has another length if the file holds fewer or more."""
    sample = np.dtype(">u2" if maxval > 255 else "u1")
    start = stream.tell()
    surplus_bytes = stream.seek(0, 2) - start - size * sample.itemsize
    stream.seek(start - 1)
    # A header written with CRLF ends in two bytes. Skipping only one would shift every pixel.
    if not (stream.read(2) == b"\r\n" and surplus_bytes > 0):
        stream.seek(start)
    if surplus_bytes < 0:
        return np.empty(0, sample)
    data = stream.read(size * sample.itemsize)
    if stream.read(2**16).strip(b"\0\x1a \t\r\n"):
        # What follows is more than padding. One extra sample makes the caller report that.
        return np.frombuffer(data + bytes(sample.itemsize), sample)
    return np.frombuffer(data, sample)


def _ascii_values(stream: BinaryIO, size: int) -> Array:
    """Read ASCII samples until the file ends, or until there are more than `size` of them."""
    chunks = [np.empty(0, np.uint16)]
    count = 0
    while count <= size and (lines := stream.readlines(2**22)):
        text = re.sub(rb"#[^\r\n]*", b"", b"".join(lines)).strip()
        if re.search(rb"[^0-9\s]", text):
            raise InputError("the image is damaged: a pixel is not a whole number")
        if text:
            chunks.append(np.fromstring(text, np.int64, sep=" ").clip(0, 2**16 - 1).astype("u2"))
            count += len(chunks[-1])
    return np.concatenate(chunks)


def _grey_level_table(maxval: int) -> Array:
    """Return the 8-bit grey level of each sample value from 0 to `maxval`."""
    levels = np.arange(maxval + 1)
    table = levels >> 8 if maxval == 2**16 - 1 else np.rint(levels * 255 / maxval)
    nearest = round(UNKNOWN_GREY * maxval / 255)
    # Most maxvals cannot represent the grey of unknown cells exactly, so snap a near miss to it.
    if abs(table[nearest] - UNKNOWN_GREY) <= 2:
        table[nearest] = UNKNOWN_GREY
    return table.astype(np.uint8)
