"""Between plans and layouts: which nodes stay, and how new goals get their ids."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.site import Site
from netsynth_ros.geometry.verifier import crowded_pairs, verify
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.synthesis.run import Run

_PRECEDENCE = {"deployed": 0, "claimed": 1, "planned": 2}


def check_frame(grid: Grid, plan: Plan) -> Plan:
    """The plan in the grid's frame, which it must share once it has nodes on the ground."""
    if grid.frame_id == plan.frame_id:
        return plan
    # A map file names no frame, and loads with the default one.
    if grid.frame_id == Grid.frame_id:
        return plan
    if any(node.state == "deployed" for node in plan.nodes):
        raise InputError(
            f"the map is in frame {grid.frame_id!r}, and nodes are deployed in {plan.frame_id!r}"
        )
    return replace(plan, frame_id=grid.frame_id)


def split_placeable(site: Site, nodes: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """The live nodes that may stay as they are, and the goals that may not.

    Where two are too close, or the stock runs out, the one further from being deployed yields.
    """
    ranked = sorted(nodes, key=lambda node: _PRECEDENCE[node.state])
    layout = site.layout_of(ranked)
    deployed = np.array([node.state == "deployed" for node in ranked], bool)
    stays = deployed | site.stands(layout.xy)
    for first, second in sorted(crowded_pairs(site, layout.xy).tolist()):
        if stays[first] and not deployed[second]:
            stays[second] = False
    for kind, stock in enumerate(site.per_kind("stock")):
        mine = stays & (layout.kind == kind)
        stays &= deployed | ~mine | (np.cumsum(mine) <= stock)
    return (
        [node for node, stay in zip(ranked, stays) if stay],
        [node for node, stay in zip(ranked, stays) if not stay],
    )


def new_nodes(site: Site, goals: Layout, next_id: int) -> list[Node]:
    """Planned nodes for the goals, numbered from `next_id`."""
    positions = site.grid.to_world(goals.xy).tolist()
    directional = goals.senses & (site.per_kind("fov")[goals.kind] < 2 * math.pi)
    yaws = (goals.yaw + site.grid.origin[2] + math.pi) % (2 * math.pi) - math.pi
    return [
        Node(
            id=f"{'s' if senses else 'r'}{next_id + index}",
            role="sensor" if senses else "relay",
            x=positions[index][0],
            y=positions[index][1],
            yaw=float(yaws[index]) if directional[index] else 0.0,
            type=site.kinds[goals.kind[index]].name,
        )
        for index, senses in enumerate(goals.senses)
    ]


def with_nodes(plan: Plan, kept: Sequence[Node], added: Sequence[Node] = ()) -> Plan:
    """The plan with its lost nodes and the kept ones in their old order, then the added ones."""
    by_id = {node.id: node for node in kept}
    old = [by_id.get(n.id, n) for n in plan.nodes if n.id in by_id or n.state == "lost"]
    return replace(plan, nodes=(*old, *added), report=None)


def verified(grid: Grid, plan: Plan, run: Run, method: str, bound: float | None = None) -> Plan:
    """The plan with the verifier's report, and the story of the run in it."""
    report = verify(grid, plan)
    report = replace(
        report,
        method=method,
        seconds=run.seconds,
        stages=tuple(run.stages),
        lower_bound=bound,
        notes=(*report.notes, *run.notes),
    )
    return replace(plan, report=report)
