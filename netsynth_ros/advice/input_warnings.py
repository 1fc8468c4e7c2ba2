"""Warn of inputs that break no rule, but are probably not what the user meant.

Examples are a mask that misses the map, and a setting with no effect.
Each private check returns its message, or an empty string if it finds nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_count, format_ids, format_point
from netsynth_ros.model.grid import Array, Mask, Raster, cell_values_at
from netsynth_ros.model.plan import Node
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.model.spec import IDEAL_RULES, Spec
from netsynth_ros.site.site import Site


def warnings_about(site: Site, spec: Spec, nodes: Sequence[Node], layout: Layout) -> list[str]:
    """Return the reasons why a plan may not be what was meant, even if it meets its spec.

    Args:
        site: The plan's site.
        spec: The plan's own spec. The site may be a cached one, whose masks are equal to these but
            lack the warnings from reading their files.
        nodes: The plan's live nodes.
        layout: Their layout.
    """
    warnings = []
    for name in ("area", "keepout"):
        if (mask := getattr(spec, name)) is not None:
            problems = "; ".join(filter(None, [_check_mask(site.original, name), *mask.warnings]))
            if problems:
                warnings.append(f"the {name} mask: {problems}")
    warnings.append(_check_for_blind_sensors(site, nodes, layout))
    warnings.append(_check_for_goals_behind_keepout(site, nodes, layout))
    return list(filter(None, warnings))


def ineffective_settings(site: Site) -> Iterator[str]:
    """Yield a note for each spec field that differs from its default to no effect."""
    spec = site.spec
    defaults = Spec()
    types = spec.node_types or ()
    overridden = "every node type has its own"
    for name, has_no_effect, reason in (
        ("wall_loss", spec.radio != "path_loss", f"radio is {spec.radio}, not path_loss"),
        ("thickness_loss", spec.radio != "path_loss", f"radio is {spec.radio}, not path_loss"),
        ("storey_loss", spec.radio != "path_loss", f"radio is {spec.radio}, not path_loss"),
        ("coverage", spec.budget, "a budget buys the most floor that it can"),
        ("sensing_radius", types and all(t.sensing_radius is not None for t in types), overridden),
        ("comm_radius", types and not spec.base and all(t.comm_radius for t in types), overridden),
        ("fov", types and all(t.fov or t.sensing_radius == 0 for t in types), overridden),
    ):
        usual = getattr(defaults, name), IDEAL_RULES.get(name)
        if has_no_effect and getattr(spec, name) not in usual:
            yield f"{name} has no effect: {reason}"
    low, high = sorted((spec.occupied_threshold, defaults.occupied_threshold))
    if low < high and not ((site.grid.cells >= low) & (site.grid.cells < high)).any():
        yield f"occupied_threshold has no effect: no cell has an occupancy from {low} to {high - 1}"


@site_cache(4)
def _check_mask(site: Site, name: str) -> str:
    """Detect an "area" or "keepout" mask that marks nothing useful, or makes no difference."""
    mask: Mask = getattr(site.spec, name)
    if not mask.cells.any():
        return "it marks no cell"
    resample = floor.cells_centred_in_mask if name == "area" else floor.cells_overlapping_mask
    marked = resample(mask, site.grid)
    if not marked.any():
        return (
            f"it misses the map: it marks {_describe_extent(mask, mask.cells)}, and the map has "
            f"{_describe_extent(site.grid, site.grid.cells >= 0)}; check its origin and resolution"
        )
    if name == "keepout":
        if not (marked & site.drivable).any():
            return "it marks no place where a node could stand"
        return ""
    unmasked_floor = floor.floor_cells(site.free, site.drivable, site.cspace.standing_margin)
    return (
        "" if (unmasked_floor & ~marked).any() else "it marks all the floor, and so has no effect"
    )


def _describe_extent(raster: Raster, marked: Array) -> str:
    """Give the bounding box of the marked cells, in metres in the map frame."""
    rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return "no known cell"
    corners = [(x, y) for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)]
    world = raster.to_world(corners)
    return f"{format_point(*world.min(axis=0))} to {format_point(*world.max(axis=0))}"


def _check_for_blind_sensors(site: Site, nodes: Sequence[Node], layout: Layout) -> str:
    """Detect deployed sensors that see neither a floor cell nor a standing cell."""
    # A sensor on a standing cell that looks all round is assumed to see something.
    is_off_standing = ~cell_values_at(site.cspace.standing, layout.xy, False)
    is_directional = site.per_type("fov")[layout.type_index] < 2 * np.pi
    blind = []
    for index in np.flatnonzero(layout.is_sensor & (is_off_standing | is_directional)).tolist():
        if nodes[index].state == "deployed":
            x, y = layout.xy[index]
            runs = site.viewshed(x, y, layout.type_index[index], layout.yaw[index]).tolist()
            if not any(
                site.floor[row, start:stop].any() or site.cspace.standing[row, start:stop].any()
                for row, start, stop in runs
            ):
                blind.append(index)
    if not blind:
        return ""
    first = nodes[blind[0]]
    is_buried = not floor.points_in_cells(site.free, layout.xy[blind[:1]])[0]
    where = "deep in a wall or in unknown space" if is_buried else "facing a wall or boxed in"
    return (
        f"deployed, and seeing nothing: {format_ids([nodes[index].id for index in blind])}; "
        f"{first.id} is at {format_point(first.x, first.y)}, {where}"
    )


def _check_for_goals_behind_keepout(site: Site, nodes: Sequence[Node], layout: Layout) -> str:
    """Detect goals that a robot could reach only by driving through the keepout mask."""
    if site.spec.keepout is None:
        return ""
    # A goal may be on the edge of a cell, so look at all the cells that it touches.
    probes = layout.xy[:, None] + 1e-3 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
    is_behind = cell_values_at(_cut_off_by_keepout(site.original), probes, False).max(axis=1)
    goals = [node for node, behind in zip(nodes, is_behind) if behind and node.state != "deployed"]
    if not goals:
        return ""
    total = format_count(sum(node.state != "deployed" for node in nodes), "goal")
    return (
        f"behind the keepout mask, out of reach of a robot that obeys it as Nav2's filter does: "
        f"{len(goals)} of {total} ({format_ids([goal.id for goal in goals])})"
    )


@site_cache(2)
def _cut_off_by_keepout(site: Site) -> Array:
    """Mark the drivable cells that the keepout mask separates from the main piece of their region.

    The main piece is the one at the base, or else the largest.
    """
    assert site.spec.keepout is not None
    allowed = site.drivable & ~floor.cells_overlapping_mask(site.spec.keepout, site.grid)
    labels, count = ndimage.label(allowed)
    priority = floor.label_sizes(labels, count)
    if site.base is not None:
        priority[labels[floor.nearest_cell(allowed, *site.base)]] = labels.size + 1
    region_of = np.zeros(count + 1, int)
    region_of[labels[allowed]] = site.cspace.regions[allowed]
    best_first = np.argsort(-priority, kind="stable")
    is_cut_off = np.ones(count + 1, bool)
    is_cut_off[best_first[np.unique(region_of[best_first], return_index=True)[1]]] = False
    return is_cut_off[labels]
