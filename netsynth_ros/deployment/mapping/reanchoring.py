"""Keep a mission's coordinates with the walls when the map moves under them."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsynth_ros.deployment.mapping.alignment import AlignmentError, MapAlignment
from netsynth_ros.deployment.mapping.scan_matching import Walls, as_points
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan


class Carried(NamedTuple):
    """What a new map makes of a plan, and the walls to hold the next map against."""

    plan: Plan
    walls: Array
    farthest: float = 0.0  # metres that anything was moved


def carried(plan: Plan, old_walls: Array | None, grid: Grid) -> Carried:
    """The plan on the new map. Raises Unsure if nodes lie where the walls cannot be followed."""
    walls, nothing = Walls(grid, plan.spec.occupied_threshold), np.empty(0, complex)
    fixed = [node.state != "planned" for node in plan.nodes]
    bases = [plan.spec.base] if plan.spec.base else []
    if old_walls is None or not (any(fixed) or bases or plan.unreachable):
        return Carried(plan, walls.sample(nothing))
    nodes, spots = [(n.x, n.y) for n in plan.nodes], [spot[:2] for spot in plan.unreachable]
    places = as_points([*nodes, *spots, *plan.robots.values(), *bases])
    try:
        shift = MapAlignment(old_walls, walls)
        motions = shift.motions_at(places, np.pad(fixed, (0, len(places) - len(fixed))))
    except AlignmentError:
        if any(fixed):
            raise
        return Carried(plan, walls.sample(nothing))
    if not shift.has_moved:
        return Carried(plan, walls.sample(old_walls))
    moved = np.array([motion(place) for motion, place in zip(motions, places)])
    xy = ((place.real, place.imag) for place in moved.tolist())
    after = replace(
        plan,
        nodes=tuple(
            replace(node, x=x, y=y, yaw=math.remainder(node.yaw + cmath.phase(m.turn), math.tau))
            for node, m, (x, y) in zip(plan.nodes, motions, xy)
        ),
        unreachable=tuple(spot._replace(x=x, y=y) for spot, (x, y) in zip(plan.unreachable, xy)),
        robots=dict(zip(plan.robots, xy)),
        spec=replace(plan.spec, base=next(xy, None)),
    )
    return Carried(after, walls.sample(nothing), float(abs(moved - places).max()))
