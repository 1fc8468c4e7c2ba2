"""Between the private messages about repairs and the data of `deployment.repair.jobs`."""

from __future__ import annotations

import array
import json
import zlib
from typing import Any

import numpy as np

from netsynth_ros import msg, srv
from netsynth_ros.deployment.repair.jobs import RepairJob, RepairProposal
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.files.spec_file import pack_mask, unpack_mask
from netsynth_ros.files.text import parse_json
from netsynth_ros.model.building import Building, Connection, Storey
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.limits import check_map_size
from netsynth_ros.model.options import Options
from netsynth_ros.model.report import Report, Stage
from netsynth_ros.model.settings import from_mapping
from netsynth_ros.model.spec import Spec
from netsynth_ros.ros import conversions

_PLAIN_STATS = (
    "method",
    "seconds",
    "lower_bound",
    "placed_by_smc",
    "placed_by_fallback",
    "given_up_area",
)


def map_message(map_id: str, site: Grid | Building) -> Any:
    """Build a RepairMap."""
    building = Building.of(site)
    storeys = [{k: v for k, v in vars(s).items() if k != "grid"} for s in building.storeys]
    layout = {"storeys": storeys, "connections": [vars(c) for c in building.connections]}
    grids = [_grid_message(storey.grid) for storey in building.storeys]
    return msg.RepairMap(id=map_id, building=json.dumps(layout, default=pack_mask), grids=grids)


def map_of(message: Any) -> Grid | Building:
    """Read a RepairMap, or raise InputError."""
    grids = [_grid_of(grid) for grid in message.grids]
    try:
        layout = parse_json(message.building)
        storeys = []
        for values, grid in zip(layout["storeys"], grids, strict=True):
            masks = {name: unpack_mask(values[name]) for name in ("area", "keepout")}
            storeys.append(Storey(**values | masks, grid=grid))
        building = Building(tuple(storeys), tuple(Connection(**c) for c in layout["connections"]))
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"its building is damaged: {error}") from None
    return grids[0] if building.is_single_map else building


def _grid_message(grid: Grid) -> Any:
    """Build a RepairGrid. Unlike an OccupancyGrid, it keeps the resolution and the yaw exactly."""
    height, width = grid.cells.shape
    return msg.RepairGrid(
        frame_id=grid.frame_id,
        resolution=grid.resolution,
        origin=list(grid.origin),
        width=width,
        height=height,
        cells=array.array("B", zlib.compress(grid.cells.tobytes(), 1)),
    )


def _grid_of(message: Any) -> Grid:
    check_map_size(message.width, message.height)
    try:
        data = zlib.decompressobj().decompress(message.cells, message.width * message.height)
        cells = np.frombuffer(data, np.int8).reshape(message.height, message.width)
    except (zlib.error, ValueError) as error:
        raise InputError(f"its cells are damaged: {error}") from None
    x, y, yaw = map(float, message.origin)
    return Grid(cells, message.resolution, (x, y, yaw), message.frame_id)


def job_message(job: RepairJob | None) -> Any:
    """Build a RepairJob message, which is empty if there is no job."""
    if job is None:
        return msg.RepairJob()
    # The repair node uses its own cores, so `workers` and `scheduler` stay behind.
    options = {
        name: getattr(job.options, name) for name in ("method", "time_limit", "work", "seed")
    }
    return msg.RepairJob(
        id=job.id,
        revision=job.revision,
        map_id=job.map_id,
        cause=job.cause,
        plan=plan_to_json(job.plan),
        options=json.dumps(options),
    )


def job_of(message: Any) -> RepairJob | None:
    """Read a RepairJob message, or raise InputError."""
    if not message.id:
        return None
    options = from_mapping(Options, parse_json(message.options), "the options")
    plan = plan_from_json(message.plan)
    return RepairJob(message.id, message.map_id, message.cause, plan, options)


def proposal_message(proposal: RepairProposal, spec: Spec) -> Any:
    """Build a ProposeRepair request."""
    stats = proposal.solver_stats
    values = {name: getattr(stats, name) for name in (*_PLAIN_STATS, "proofs", "run_notes")}
    values["stages"] = [(s.name, s.seconds, int(s.nodes), int(s.saved)) for s in stats.stages]
    return srv.ProposeRepair.Request(
        job=proposal.job_id,
        revision=proposal.revision,
        withdrawn=proposal.withdrawn,
        added=[conversions.node_message(goal, spec) for goal in proposal.added],
        residual_area=float(proposal.residual_area),
        solver_stats=json.dumps(values),
        failure=proposal.failure,
    )


def proposal_of(message: Any) -> RepairProposal:
    """Read a ProposeRepair request, or raise InputError."""
    try:
        values = json.loads(message.solver_stats)
        stats = Report(
            **{name: values[name] for name in _PLAIN_STATS},
            stages=tuple(Stage(*row) for row in values["stages"]),
            proofs=tuple(map(str, values["proofs"])),
            run_notes=tuple(map(str, values["run_notes"])),
        )
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"solver_stats is damaged: {error!r}") from None
    return RepairProposal(
        message.job,
        message.revision,
        tuple(message.withdrawn),
        tuple(map(conversions.node_of, message.added)),
        message.residual_area,
        stats,
        message.failure,
    )
