"""What the user should know although it breaks no rule: inputs that mislead, or do nothing."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array, Mask, Raster, cells_under
from netsynth_ros.model.phrases import counted, listed, point
from netsynth_ros.model.plan import Node
from netsynth_ros.model.spec import Spec
from netsynth_ros.site.site import Site

_INSCRIBED = 99  # what a Nav2 costmap holds within the robot's radius of an obstacle


def warnings_about(site: Site, spec: Spec, nodes: Sequence[Node], layout: Layout) -> list[str]:
    """Why a plan that meets its spec may still not be what was meant."""
    found = [_inflation(site.plain)]
    for name in ("area", "keepout"):
        if (mask := getattr(spec, name)) is not None:
            said = "; ".join(filter(None, [_why_idle(site.plain, name), *mask.warnings]))
            found.append(said and f"the {name} mask: {said}")
    found += [_blind_sensors(site, nodes, layout), _behind_keepout(site, nodes, layout)]
    return list(filter(None, found))


def idle_settings(site: Site) -> Iterator[str]:
    """The fields that differ from their defaults to no effect."""
    spec, plain, types = site.spec, Spec(), site.spec.node_types or ()
    own = "every node type has its own"
    for name, is_idle, why in (
        ("wall_loss", spec.radio != "path_loss", f"radio is {spec.radio}, not path_loss"),
        ("coverage", spec.budget, "a budget buys the most floor that it can"),
        ("sensing_radius", types and all(t.sensing_radius is not None for t in types), own),
        ("comm_radius", types and not spec.base and all(t.comm_radius for t in types), own),
        ("fov", types and all(t.fov or t.sensing_radius == 0 for t in types), own),
    ):
        if is_idle and getattr(spec, name) != getattr(plain, name):
            yield f"{name} has no effect: {why}"
    low, high = sorted((spec.occupied_threshold, plain.occupied_threshold))
    if low < high and not ((site.grid.cells >= low) & (site.grid.cells < high)).any():
        yield f"occupied_threshold has no effect: no cell has an occupancy from {low} to {high - 1}"


@functools.lru_cache(maxsize=2)
def _inflation(site: Site) -> str:
    """In a costmap, obstacles are wrapped in a band of 99 that blocks robots, but not sight."""
    cells = site.grid.cells
    if site.spec.occupied_threshold > _INSCRIBED or not (cells == _INSCRIBED).any():
        return ""
    beside = cells[floor.grown(cells == 100, 1.0) & (cells >= 0) & (cells < 100)]
    if np.count_nonzero(beside == _INSCRIBED) <= 0.8 * len(beside):
        return ""
    return (
        "the map looks like an inflated costmap, whose band of 99 is taken for walls and hides "
        "real floor: set occupied_threshold to 100, or use the SLAM map"
    )


@functools.lru_cache(maxsize=4)
def _why_idle(site: Site, name: str) -> str:
    mask: Mask = getattr(site.spec, name)
    if not mask.cells.any():
        return "it marks no cell"
    marked = (floor.marked_centres if name == "area" else floor.marked_anywhere)(mask, site.grid)
    if not marked.any():
        return (
            f"it misses the map: it marks {_span(mask, mask.cells)}, and the map has "
            f"{_span(site.grid, site.grid.cells >= 0)}; check its origin and resolution"
        )
    if name == "keepout":
        return (
            "" if (marked & site.drivable).any() else "it marks no place where a node could stand"
        )
    reachable = floor.floor_cells(site.free, site.drivable, site.cspace.margin)
    return "" if (reachable & ~marked).any() else "it marks all the floor, and so has no effect"


def _span(raster: Raster, marked: Array) -> str:
    rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return "no known cell"
    corners = [(x, y) for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)]
    world = raster.to_world(corners)
    return f"{point(*world.min(axis=0))} to {point(*world.max(axis=0))}"


def _blind_sensors(site: Site, nodes: Sequence[Node], layout: Layout) -> str:
    """Deployed sensors that see no free cell beyond a crack of their own."""
    doubtful = layout.is_sensor & ~cells_under(site.cspace.standing, layout.xy, False)
    doubtful |= layout.is_sensor & (site.per_type("fov")[layout.type_index] < 2 * np.pi)
    blind = []
    for index in np.flatnonzero(doubtful).tolist():
        if nodes[index].state == "deployed":
            x, y = layout.xy[index]
            runs = site.view(x, y, layout.type_index[index], layout.yaw[index]).tolist()
            seen = (
                site.floor[r, a:b].any() or site.cspace.standing[r, a:b].any() for r, a, b in runs
            )
            blind += [] if any(seen) else [index]
    if not blind:
        return ""
    first = nodes[blind[0]]
    buried = not floor.all_stand(site.free, layout.xy[blind[:1]])[0]
    where = "deep in a wall or in unknown space" if buried else "facing a wall or boxed in"
    return (
        f"deployed, and seeing nothing: {listed([nodes[index].id for index in blind])}; "
        f"{first.id} is at {point(first.x, first.y)}, {where}"
    )


def _behind_keepout(site: Site, nodes: Sequence[Node], layout: Layout) -> str:
    if site.spec.keepout is None:
        return ""
    corners = layout.xy[:, None] + 1e-3 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
    behind = cells_under(_cut_off_by_keepout(site.plain), corners, False).max(axis=1)
    goals = [node for node, out in zip(nodes, behind) if out and node.state != "deployed"]
    if not goals:
        return ""
    total = counted(sum(node.state != "deployed" for node in nodes), "goal")
    return (
        f"behind the keepout mask, out of reach of a robot that obeys it as Nav2's filter does: "
        f"{len(goals)} of {total} ({listed([goal.id for goal in goals])})"
    )


@functools.lru_cache(maxsize=2)
def _cut_off_by_keepout(site: Site) -> Array:
    """The standing room that the mask parts from the base, or from its region's largest piece."""
    assert site.spec.keepout is not None
    allowed = site.drivable & ~floor.marked_anywhere(site.spec.keepout, site.grid)
    pieces, count = ndimage.label(allowed)
    rank = floor.label_sizes(pieces, count)
    if site.base is not None:
        rank[pieces[floor.nearest_cell(allowed, *site.base)]] = pieces.size + 1
    region = np.zeros(count + 1, int)
    region[pieces[allowed]] = site.cspace.regions[allowed]
    best_first = np.argsort(-rank, kind="stable")
    is_cut_off = np.ones(count + 1, bool)
    is_cut_off[best_first[np.unique(region[best_first], return_index=True)[1]]] = False
    return is_cut_off[pieces]
