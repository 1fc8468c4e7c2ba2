import subprocess
import sys

import numpy as np
from PIL import Image

from netsynth_ros import load_map, load_plan, save_map, verify


def test_the_demo_tells_the_whole_story(tmp_path, rooms):
    cells = rooms.cells.copy()
    cells[2:9, 40:42] = 0
    # Rubble spares nodes and robots, so there must be more passages than they can stand in.
    for column in (10, 20, 30, 50, 60, 70):
        cells[6, column] = cells[35, column] = 100
    save_map(type(rooms)(cells, rooms.resolution, rooms.origin), tmp_path / "site.yaml")
    flags = "--map site.yaml -k 2 --sensing-radius 4 --time-limit 1 --robots 3 --failures 2 -o out"
    command = [sys.executable, "-m", "netsynth_ros", "demo", *flags.split()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "The live page is at http://127.0.0.1:" in result.stdout
    assert "no live page" not in result.stderr

    grid, plan = load_map(tmp_path / "out/map.yaml"), load_plan(tmp_path / "out/plan.json")
    assert verify(grid, plan).valid
    assert {node.state for node in plan.live} == {"deployed"}
    assert len(plan.nodes) - len(plan.live) == 2
    assert len({node.robot for node in plan.nodes}) > 1
    assert np.count_nonzero(grid.cells != cells) > 0 and "collapses" in result.stdout
    with Image.open(tmp_path / "out/demo.gif") as animation:
        assert animation.n_frames > 10
