import io
import struct
import tracemalloc
import unicodedata
import zlib

import numpy as np
import pytest
from PIL import Image

from netsynth_ros import Grid, InputError, load_map, load_mask, save_map

GREYS = np.array([[0, 0, 0, 0, 205], [0, 254, 254, 0, 205], [0, 254, 205, 0, 0], [0] * 5], np.uint8)
CELLS = np.select([GREYS == 0, GREYS == 254], [100, 0], -1)[::-1]
YAML = """image: site.pgm
resolution: 0.05
origin: [-1.5, 2.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
"""
CLEAN = Grid(CELLS, 0.05, (-1.5, 2.0, 0.0))


def pgm(values=GREYS, maxval=255, header="P5\n5 4\n{}\n"):
    return header.format(maxval).encode() + values.astype(">u2" if maxval > 255 else "u1").tobytes()


def encoded(image, image_format="PNG", **details):
    data = io.BytesIO()
    image.save(data, image_format, **details)
    return data.getvalue()


def scaled(maxval):
    return np.rint(GREYS / 255 * maxval).astype(int)


@pytest.fixture
def load(tmp_path):
    def load(text=YAML, image=None, name="site.pgm"):
        (tmp_path / name).write_bytes(image or pgm())
        (tmp_path / "site.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
        return load_map(tmp_path / "site.yaml")

    return load


def test_the_bottom_row_of_the_image_is_row_0(load):
    grid = load()
    assert grid.cells[1].tolist() == [100, 0, -1, 100, 100]
    assert grid == CLEAN and grid.warnings == ()


GREY_IMAGE = Image.fromarray(GREYS)
IMAGES = {
    "comments": pgm(header="P5 # made by\n# a saver\n5\t4 # size\n{}\n"),
    "crlf header": pgm(header="P5\r\n5 4\r\n{}\r\n"),
    "trailing newline": pgm() + b"\n",
    "ascii": b"P2\r\n5 4\r\n255\r\n# pixels\r\n" + " ".join(map(str, GREYS.ravel())).encode(),
    "maxval 100": pgm(scaled(100), 100),
    "maxval 15": pgm(scaled(15), 15),
    "maxval 1023": pgm(scaled(1023), 1023),
    "maxval 65535": pgm(scaled(65535), 65535),
    "ppm": encoded(GREY_IMAGE.convert("RGB"), "PPM"),
    "bmp": encoded(GREY_IMAGE, "BMP"),
    **{image_format: encoded(GREY_IMAGE, image_format) for image_format in ("GIF", "TIFF")},
    "rgb bmp": encoded(GREY_IMAGE.convert("RGB"), "BMP"),
    "16-bit png": encoded(Image.fromarray(GREYS.astype(np.uint16) * 257)),
    "shifted 16-bit png": encoded(Image.fromarray(GREYS.astype(np.uint16) << 8)),
    "palette png": encoded(GREY_IMAGE.convert("RGB").quantize(3)),
    **{f"{mode} png": encoded(GREY_IMAGE.convert(mode)) for mode in ("L", "LA", "RGB", "RGBA")},
}


@pytest.mark.parametrize("form", IMAGES)
@pytest.mark.parametrize("free_thresh", ["0.196", "0.25"])
def test_each_image_form_gives_the_clean_map(load, form, free_thresh):
    assert load(YAML.replace("0.196", free_thresh), IMAGES[form]) == CLEAN


def test_a_first_pixel_that_looks_like_white_space_is_a_pixel(load):
    greys = GREYS.copy()
    greys[0, :2] = 10, 32
    assert load(image=pgm(greys)) == CLEAN


@pytest.mark.parametrize("form", ["alpha", "key", "16-bit key", "palette"])
def test_any_transparency_is_unknown(load, form):
    image = {
        "alpha": encoded(
            Image.merge("LA", [GREY_IMAGE, GREY_IMAGE.point(lambda v: 255 - v // 254)])
        ),
        "key": encoded(GREY_IMAGE, transparency=254),
        "16-bit key": encoded(Image.fromarray(GREYS.astype(np.uint16) << 8), transparency=254 << 8),
        "palette": encoded(GREY_IMAGE.convert("P"), transparency=254),
    }[form]
    assert np.array_equal(load(image=image).cells, np.where(CELLS == 0, -1, CELLS))


TEXTS = {
    "bom": YAML.encode("utf-8-sig"),
    "utf-16": YAML.encode("utf-16"),
    "utf-16 with no mark": YAML.encode("utf-16-be"),
    "utf-32": YAML.encode("utf-32"),
    "crlf": YAML.replace("\n", "\r\n"),
    "cr": YAML.replace("\n", "\r"),
    "latin-1 comment": ("# café\n" + YAML).encode("latin-1"),
    "exponents": YAML.replace("0.05", "5e-2").replace("-1.5", "-15E-1"),
    "integers": YAML.replace("2.0", "2").replace("0.0]", "0]"),
    "leading zeros": YAML.replace("2.0", "002"),
    "quoted": YAML.replace("0.05", "'0.05'").replace("2.0", '"2.0"').replace(": 0\n", ": '0'\n"),
    "tabs": YAML.replace(": ", ":\t").replace("\n", "\t\n"),
    "opencv": "%YAML:1.0\n---\n" + YAML,
    "boolean negate": YAML.replace("negate: 0", "negate: False"),
    "mode": YAML + "mode: Trinary\n",
    "block origin": YAML.replace("[-1.5, 2.0, 0.0]", "\n- -1.5\n- 2\n- 0"),
    **{f"yaw {nan}": YAML.replace("0.0]", f"{nan}]") for nan in ("nan", "-nan", ".NaN")},
    "another machine": YAML.replace("site.pgm", "/home/someone/maps/site.pgm"),
    "windows": YAML.replace("site.pgm", r"C:\Users\new\site.pgm"),
    "quoted windows": YAML.replace("site.pgm", r'"C:\Users\new\site.pgm"'),
    "escaped windows": YAML.replace("site.pgm", r'"C:\\Users\\site.pgm"'),
    "relative windows": YAML.replace("site.pgm", r".\site.pgm"),
    "letter case": YAML.replace("site.pgm", "Site.PGM"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_each_yaml_form_gives_the_clean_map(load, form):
    assert load(TEXTS[form]) == CLEAN


def test_image_names_with_spaces_accents_and_home(load, tmp_path, monkeypatch):
    name = "étage 1.pgm"
    assert load(YAML.replace("site.pgm", name), name=unicodedata.normalize("NFD", name)) == CLEAN
    assert load(YAML.replace("site.pgm", r'"caf\xE9.pgm"'), name="café.pgm") == CLEAN
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert load(YAML.replace("site.pgm", "~/floor.pgm"), name="home/floor.pgm") == CLEAN


@pytest.mark.parametrize("free_thresh", ["0.196", "0.25"])
def test_negate_inverts_the_grey_levels(load, free_thresh):
    text = YAML.replace("negate: 0", "negate: true").replace("0.196", free_thresh)
    assert load(text, pgm(255 - GREYS)) == CLEAN


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("free_thresh: 0.2\noccupied_thresh: 0.8", [100, 100, -1, -1, 0]),
        ("free_thresh: 0.2\noccupied_thresh: 0.8\nmode: scale", [100, 100, 67, 33, 0]),
        ("free_thresh: 0.6\noccupied_thresh: 0.6", [100, 100, 0, 0, 0]),
        ("mode: raw", [0, 51, -1, -1, -1]),
    ],
)
def test_each_mode_and_values_exactly_on_a_threshold(load, settings, expected):
    image = pgm(np.array([0, 51, 102, 153, 204]), header="P5 5 1 {}\n")
    assert load(YAML[: YAML.index("occupied")] + settings, image).cells.tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "greys", "expected"),
    [
        (YAML.replace("0.196", "0.25"), GREYS, "grey 205 is read as unknown"),
        (YAML, np.where(GREYS == 254, 254, 216), r"background (grey 216) loads as free"),
        (YAML, np.where(GREYS == 205, 254, GREYS), "runs off the map's edge"),
        (TEXTS["yaw nan"], GREYS, "yaw is NaN"),
        (TEXTS["another machine"], GREYS, "beside the map is used"),
        (YAML.replace("free_thresh: 0.196", ""), GREYS, "no free_thresh"),
        (YAML + "creator: me", GREYS, "'creator' is ignored"),
    ],
)
def test_a_suspicious_map_loads_with_one_warning(load, text, greys, expected):
    (warning,) = load(text, pgm(greys)).warnings
    assert expected in warning


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("resolution", "resolutoin", "did you mean 'resolution'"),
        ("free_thresh", "free_threshold", "did you mean 'free_thresh'"),
        ("negate: 0", "negate: 0\nnegate: 1", "line 5: 'negate' is given twice"),
        ("negate: 0", "negate: 2", "negate must be"),
        ("negate: 0", "mode: trinery", "did you mean 'trinary'"),
        ("negate: 0", "\tnegate: 0", "indent with spaces"),
        ("negate: 0", "---", "2 YAML documents"),
        ("0.05", "0,05", "write decimals with a point"),
        ("0.05", "0", "resolution must be a positive"),
        ("0.05", ".nan", "resolution must be a finite"),
        ("0.05", "1:30", "resolution must be a number"),
        ("-1.5, 2.0, 0.0", "-1,5, 2,0, 0,0", "write decimals with a point"),
        ("-1.5", "nan", "origin x must be a finite"),
        ("origin: [-1.5, 2.0, 0.0]", "", "no 'origin'"),
        ("0.196", "0.9", "are they swapped"),
        ("0.65", "65", "from 0 to 1"),
        ("site.pgm", "other.pgm", "other.pgm is not there"),
        ("site.pgm", "!!python/name:os.system", "not valid YAML"),
        (YAML, "", "empty"),
        (YAML, "- a list", "not a map"),
    ],
)
def test_bad_yaml_is_refused_with_its_cause(load, old, new, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(YAML.replace(old, new))
    assert "site.yaml" in str(refusal.value) and "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "page"), [("étage", "cp1252"), ("этаж", "cp1251"), ("地図", "cp932")]
)
def test_a_legacy_code_page_is_detected_from_the_image_name(load, name, page):
    text = YAML.replace("site", name).encode(page)
    with pytest.raises(InputError, match="line 1 is not UTF-8"):
        load(text)
    grid = load(text, name=f"{name}.pgm")
    assert grid == CLEAN and page in grid.warnings[0]


def png_header(width, height):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT")


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (pgm()[:-3], "holds fewer"),
        (pgm(header="P5\n4 4\n{}\n") + b"\xfe", "holds more"),
        (pgm(maxval=100), "above its maxval"),
        (b"P2 2 1 255 0 1.5", "not a whole number"),
        (b"P5 0 0 255\n", "empty"),
        (b"P5 20000 20000 255\n", "the limits are"),
        (png_header(20_000, 20_000), "the limits are"),
        (IMAGES["L png"][:50], "damaged"),
        (encoded(GREY_IMAGE, "JPEG")[:40], "damaged"),
        (b"a letter", "not a PGM, PNG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_images_are_refused_without_allocating(load, image, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            load(image=image)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_png_past_the_pixel_limit_of_pillow_loads(load, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2**21)
    greys = np.zeros((2500, 2000), np.uint8)
    greys[2000:, 7] = 254
    grid = load(image=encoded(Image.fromarray(greys)))
    assert np.array_equal(grid.cells == 0, greys[::-1] == 254)


def test_a_bare_image_needs_a_resolution(load, tmp_path):
    load()
    with pytest.raises(InputError, match=r"its resolution is 0\.05"):
        load_map(tmp_path / "site.yaml", 0.1)
    (tmp_path / "site.yaml").unlink()
    assert load_map(tmp_path / "site.pgm", 0.1) == Grid(CELLS, 0.1)
    with pytest.raises(InputError, match="--resolution"):
        load_map(tmp_path / "site.pgm")


def test_a_mask_marks_the_occupied_cells(load, tmp_path):
    load()
    mask = load_mask(tmp_path / "site.yaml")
    assert np.array_equal(mask.cells, CELLS == 100) and mask.origin == CLEAN.origin


@pytest.mark.parametrize("values", [[-1, 0, 100], range(-1, 101)])
def test_a_saved_map_loads_as_it_was(tmp_path, values):
    grid = Grid(np.random.default_rng(0).choice(values, (9, 14)), 1e-5, (1e-7, -3e8, 0.3))
    save_map(grid, tmp_path / "é: #1.yaml")
    assert load_map(tmp_path / "é: #1.yaml") == grid


def test_public_maps_have_the_free_cells_that_the_judge_reads(shared, judge):
    paths = [path for path in shared.glob("maps/*/*.yaml") if "scale" not in path.read_text()]
    assert paths
    for path in paths:
        grid, reference = load_map(path), judge.load_map(path)
        if path.stem == "levine":  # the judge takes the grey page round its corridors for free
            reference.free &= np.asarray(Image.open(path.with_suffix(".png")))[::-1] > 231
        assert np.array_equal(grid.cells == 0, reference.free), path
        assert (grid.resolution, grid.origin) == (reference.resolution, reference.origin)
