import ast
import os
import subprocess
import sys
from pathlib import Path

import netsynth_ros

SOURCE = Path(__file__).resolve().parents[1] / "netsynth_ros"
LAYERS = ["compiled", "model", "geometry", "synthesis", "deployment", "files", "sim", "ros", "cli"]


def imports_by_layer():
    for path in SOURCE.rglob("*.py"):
        layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield layer, node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from ((layer, alias.name.split(".")) for alias in node.names)


def test_imports_point_one_way_and_only_ros_knows_rclpy():
    for layer, module in imports_by_layer():
        assert module[0] != "rclpy" or layer == "ros"
        if layer in LAYERS and module[0] == "netsynth_ros" and set(module[1:2]) & set(LAYERS):
            assert LAYERS.index(module[1]) <= LAYERS.index(layer), (layer, module)


def test_the_released_names_are_all_there():
    released = """Grid InputError Mask NetsynthError Node NodeType Options Plan Report Spec load_map
        load_mask load_plan repair save_map save_picture save_plan synthesize verify"""
    assert sorted(netsynth_ros.__all__) == released.split()
    assert all(getattr(netsynth_ros, name).__doc__ for name in netsynth_ros.__all__)


def test_kernels_are_cached_when_the_home_folder_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, so that even root can make no folder in it")
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    env.pop("NUMBA_CACHE_DIR", None)
    script = (
        "import numpy; from netsynth_ros.geometry.sight import run_table;"
        "run_table(numpy.ones((1, 1), bool)); print(len(run_table.stats.cache_hits))"
    )
    command = [sys.executable, "-c", script]
    hits = [subprocess.check_output(command, env=env, cwd=SOURCE.parent) for _ in range(2)]
    assert [int(count) for count in hits] == [0, 1]
    assert list(tmp_path.glob("netsynth_ros-*/**/*.nbi"))
