"""Finding the modules that a source file imports, in a small package made for the test."""

import pytest

from netsynth_ros.compiled.dependencies import source_closure

MODULES = ["__init__", "top", "part/__init__", "part/near", "other/__init__", "other/far"]


@pytest.fixture
def package(tmp_path):
    for name in MODULES:
        path = tmp_path / "pkg" / f"{name}.py"
        path.parent.mkdir(exist_ok=True)
        path.touch()
    return tmp_path / "pkg"


def imported_by(package, text):
    (source := package / "part/source.py").write_text(text)
    found = source_closure(source, package) - {source}
    return {path.relative_to(package).with_suffix("").as_posix() for path in found}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from pkg.top import name", {"top"}),
        ("from pkg.other import (\n    far,\n)", {"other/far"}),
        ("from pkg.other import far as f, name", {"other/far", "other/__init__"}),
        ("import numpy, pkg.other.far", {"other/far"}),
        ("from . import near", {"part/near"}),
        ("from .near import name", {"part/near"}),
        ("from ..other.far import name", {"other/far"}),
        ("try:\n    pass\nexcept ImportError:\n    from .. import top", {"top"}),
        ("def f():\n    from pkg import top", {"top"}),
        ("'''\nfrom pkg import top\n'''\nfrom numpy import top", set()),
    ],
)
def test_every_form_of_import_is_followed(package, text, expected):
    assert imported_by(package, text) == expected


def test_imports_are_followed_through_other_modules_and_round_a_cycle(package):
    (package / "top.py").write_text("from .other import far")
    (package / "other/far.py").write_text("from pkg.part import source")
    assert imported_by(package, "from pkg import top") == {"top", "other/far"}
