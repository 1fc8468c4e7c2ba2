"""Plan the fewest sensors and relays that k-cover a map and form one radio network.

The names in ``__all__`` are the public Python interface; every submodule is private.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# The generated `msg` and `srv` packages are installed elsewhere when running from a checkout.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.2.0"

if TYPE_CHECKING:
    from netsynth_ros.files.building_file import load_building
    from netsynth_ros.files.map_file import load_map, load_mask, save_map
    from netsynth_ros.files.plan_file import load_plan, save_plan
    from netsynth_ros.files.presets import load_preset
    from netsynth_ros.files.track_file import load_tracks
    from netsynth_ros.model.building import Building, Connection, Storey
    from netsynth_ros.model.errors import InputError, NetsynthError
    from netsynth_ros.model.grid import Grid, Mask
    from netsynth_ros.model.options import Options
    from netsynth_ros.model.plan import Measurement, Node, Plan, Track
    from netsynth_ros.model.report import Report
    from netsynth_ros.model.spec import NodeType, Spec
    from netsynth_ros.synthesis.pipeline import repair, synthesize
    from netsynth_ros.verification.verifier import verify
    from netsynth_ros.views.gis_files import save_geojson, save_kml
    from netsynth_ros.views.picture import save_picture

__all__ = [
    "Building",
    "Connection",
    "Grid",
    "InputError",
    "Mask",
    "Measurement",
    "NetsynthError",
    "Node",
    "NodeType",
    "Options",
    "Plan",
    "Report",
    "Spec",
    "Storey",
    "Track",
    "load_building",
    "load_map",
    "load_mask",
    "load_plan",
    "load_preset",
    "load_tracks",
    "repair",
    "save_geojson",
    "save_kml",
    "save_map",
    "save_picture",
    "save_plan",
    "synthesize",
    "verify",
]

# Imported on first use, so that a program that only needs the messages loads no solver.
_HOMES = {
    "files.map_file": ("load_map", "load_mask", "save_map"),
    "views.gis_files": ("save_geojson", "save_kml"),
    "views.picture": ("save_picture",),
    "files.plan_file": ("load_plan", "save_plan"),
    "files.track_file": ("load_tracks",),
    "files.building_file": ("load_building",),
    "model.building": ("Building", "Connection", "Storey"),
    "files.presets": ("load_preset",),
    "verification.verifier": ("verify",),
    "model.errors": ("InputError", "NetsynthError"),
    "model.grid": ("Grid", "Mask"),
    "model.options": ("Options",),
    "model.plan": ("Measurement", "Node", "Plan", "Track"),
    "model.report": ("Report",),
    "model.spec": ("NodeType", "Spec"),
    "synthesis.pipeline": ("repair", "synthesize"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
