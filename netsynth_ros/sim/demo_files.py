"""The files that a simulation leaves in its folder."""

from __future__ import annotations

import contextlib

from netsynth_ros.files.overwrite import check_not_in_use, check_replaceable
from netsynth_ros.files.plan_file import load_plan
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.errors import InputError

DEMO_FILES = ("plan.json", "plan.png", "map.yaml", "map.pgm", "demo.gif")


def check_demo_file(output: AnyPath) -> None:
    """Raise InputError unless the file is replaceable, or was left by an earlier simulation."""
    folder = as_path(output).parent
    with contextlib.suppress(InputError):
        # A simulation saves no mission record, so a plan with one has been used for real since.
        if (folder / "demo.gif").is_file() and not load_plan(folder / "plan.json").mission:
            return check_not_in_use(output)
    return check_replaceable(output)
