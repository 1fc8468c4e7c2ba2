import ast
import graphlib
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import netsynth_ros

SOURCE = Path(__file__).resolve().parents[1] / "netsynth_ros"
LAYERS = ["compiled", "workers", "model", "geometry", "radio", "site", "advice", "verification"]
LAYERS += ["synthesis", "scheduling", "files", "views", "deployment", "web", "robot", "sim", "ros"]
LAYERS += ["cli"]
ROS = ("rclpy", "netsynth_ros.msg", "netsynth_ros.srv")


def imports():
    """For each of our modules, all that it imports, inside functions too."""
    paths = {
        ".".join(p.relative_to(SOURCE.parent).with_suffix("").parts): p
        for p in SOURCE.rglob("*.py")
    }
    found = {name: set() for name in paths if name != "netsynth_ros.__init__"}
    for name, imported in found.items():
        for node in ast.walk(ast.parse(paths[name].read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                for whole in (f"{node.module}.{alias.name}" for alias in node.names):
                    imported.add(whole if whole in paths or whole in ROS else node.module)
            elif isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
    return found


def layer(module):
    package, name = [*module.split("."), ""][:2]
    return LAYERS.index(name) if package == "netsynth_ros" and name in LAYERS else None


def test_imports_point_one_way_and_form_no_cycle():
    for name, imported in imports().items():
        for module in imported:
            assert None in (layer(name), layer(module)) or layer(module) <= layer(name), (
                name,
                module,
            )
    graphlib.TopologicalSorter(imports()).prepare()


def imported_through(module):
    found, reached = imports(), [module]
    for name in reached:
        reached += found.get(name, set()) - set(reached)
    return set(reached)


def is_ros(module):
    return module.startswith(ROS) or module.split(".")[0].endswith(("_msgs", "_srvs"))


def test_only_the_ros_package_imports_ros():
    users = {name for name, imported in imports().items() if any(map(is_ros, imported))}
    assert {layer(name) for name in users} == {LAYERS.index("ros")}


def test_the_launch_files_helper_loads_without_ros():
    assert not any(map(is_ros, imported_through("netsynth_ros.ros.launch_processes")))


def test_the_state_machine_reads_no_clock_and_starts_no_process():
    reached = imported_through("netsynth_ros.deployment.mission.state_machine")
    assert not {"time", "threading", "subprocess", "multiprocessing", "numba"} & reached


def test_the_released_names_are_all_there():
    released = """Grid InputError Mask NetsynthError Node NodeType Options Plan Report Spec load_map
        load_mask load_plan repair save_map save_picture save_plan synthesize verify"""
    assert set(netsynth_ros.__all__) >= set(released.split())
    assert all(getattr(netsynth_ros, name).__doc__ for name in netsynth_ros.__all__)


AFTER_START_UP = """
from dataclasses import replace
import numpy as np
from numba.core import dispatcher
from sites import grid_of, three_rooms, with_discs
from netsynth_ros import Mask, Node, Options, Spec, repair, synthesize
from netsynth_ros.synthesis.pipeline import warm_up

warm_up()
compile = dispatcher.Dispatcher.compile
def tell(self, signature):
    print(self.__name__, signature)
    return compile(self, signature)
dispatcher.Dispatcher.compile = tell

pocket = np.pad(np.zeros((11, 11), int), 9, constant_values=-1)
mask = Mask(np.eye(9), 1.0)
for cells in (pocket, np.zeros((1, 40), int), np.zeros((40, 1), int), three_rooms()[::2, ::2]):
    for spec in (
        {}, {"clearance": 0, "k": 9}, {"reach": "inside", "max_dop": 2, "radio": "path_loss"},
        {"keepout": mask, "area": mask, "base": (1, 1), "connectivity": 2, "comm_radius": 1},
        {"target_radius": 0.2, "node_radius": 0.1, "tolerance": 0.25, "comm_radius": 2},
    ):
        plan = synthesize(grid_of(cells), Spec(**spec), Options(work=0.02))
        plan = replace(plan, nodes=[*plan.nodes, Node(id="a", x=0.45, y=0.5, state="deployed")])
        repair(grid_of(with_discs(cells, [(0.45, 0.5)], 0.1)), plan, Options(work=0.02), lost=["a"])
"""


def test_no_kernel_compiles_after_start_up():
    env = os.environ | {"PYTHONPATH": f"{SOURCE.parent}:{SOURCE.parent / 'test/support'}"}
    assert subprocess.check_output([sys.executable, "-c", AFTER_START_UP], env=env, text=True) == ""


def test_pip_takes_an_older_wheel_of_z3_before_it_builds_a_newer_one(tmp_path):
    # For Ubuntu 22.04 on aarch64, the wheels end at 4.15.4. Later ones need a newer glibc.
    (tmp_path / "z3_solver-5.0.0.0.tar.gz").touch()
    with zipfile.ZipFile(tmp_path / "z3_solver-4.15.4.0-py3-none-any.whl", "w") as wheel:
        folder = "z3_solver-4.15.4.0.dist-info"
        wheel.writestr(f"{folder}/METADATA", "Name: z3-solver\nVersion: 4.15.4.0\n")
        wheel.writestr(f"{folder}/WHEEL", "Wheel-Version: 1.0\n")
    lines = (SOURCE.parent / "requirements/core.txt").read_text().splitlines()
    (tmp_path / "z3.txt").write_text("\n".join(s for s in lines if s.startswith(("-", "z3"))))
    words = "-m pip --isolated download --no-index --find-links . -r z3.txt --dest chosen"
    subprocess.run([sys.executable, *words.split()], cwd=tmp_path, check=True)
    assert os.listdir(tmp_path / "chosen") == ["z3_solver-4.15.4.0-py3-none-any.whl"]
