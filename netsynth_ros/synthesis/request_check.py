"""Refuse, before any solving, a request that cannot be met or would be far too large."""

from __future__ import annotations

import math

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.limits import MAX_LINKS, MAX_NODES
from netsynth_ros.model.spec import IDEAL_RULES, Spec
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.site import Site

# The spec fields that the paper's SMC and MILP formulations have no way to express.
_EXTENSIONS = (
    "max_dop",
    "budget",
    "radio",
    "connectivity",
    "fov",
    "node_types",
    "node_radius",
    "tolerance",
)
_SMC_EXTENSIONS = ("radio", "node_radius", "tolerance")  # those that our SMC adds
_HALF_DIAGONAL = math.sqrt(0.5)  # cells; the least radius that covers a whole cell
_PARTLY_SEEN_RIM = 0.6  # cells; the edge of a sensor's disc, in which no cell is wholly in range


def fields_beyond_paper(spec: Spec) -> list[str]:
    """List the fields that the spec sets and the paper's formulations cannot express."""
    default = Spec(**IDEAL_RULES)
    return [name for name in _EXTENSIONS if getattr(spec, name) != getattr(default, name)]


def inexpressible_fields(spec: Spec, method: str) -> list[str]:
    """List the fields that the spec sets and the method cannot plan for."""
    if method in ("auto", "search"):
        return []
    supported = _SMC_EXTENSIONS if method == "smc" else ()
    return [name for name in fields_beyond_paper(spec) if name not in supported]


def check_request(site: BuildingSite, method: str) -> None:
    """Check that the method can solve the spec on each storey that has a map.

    Raises:
        InputError: The method cannot express the spec, a radius is too short for any plan, or a
            plan would exceed the limit on nodes or on links.
    """
    spec = site.plan.spec
    if fields := inexpressible_fields(spec, method):
        preset = ", or the preset ideal" if IDEAL_RULES.keys() >= set(fields) else ""
        raise InputError(
            f"method {method} cannot express {', '.join(fields)}; use method auto{preset}"
        )
    for storey, storey_site in zip(site.building.storeys, site.sites):
        if storey.has_map:
            _check_radii(storey_site)
            if not spec.budget:
                _check_size(storey_site)


def _check_radii(site: Site) -> None:
    """Check that a sensor can cover a cell, and that two nodes can link."""
    resolution = site.grid.resolution
    if site.max_sensing_radius < _HALF_DIAGONAL:
        raise InputError(
            f"sensing_radius {site.max_sensing_radius * resolution:g} m cannot cover one cell of "
            f"{resolution:g} m; it must be at least {_HALF_DIAGONAL * resolution:.3g} m"
        )
    comm_radius = max(node_type.comm_radius for node_type in site.goal_types)
    usable_metres = comm_radius * resolution
    radio = f"comm_radius {usable_metres / site.link_model.usable_range_share:g} m"
    if site.link_model.usable_range_share != 1:
        radio += f", of which {usable_metres:.3g} m is left by link_margin and measurements,"
    if comm_radius < site.min_separation:
        raise InputError(
            f"{radio} is below min_separation "
            f"{site.min_separation * resolution:g} m, so no two nodes could link"
        )
    if site.placement_error and comm_radius - 2 * site.placement_error < site.min_separation:
        raise InputError(
            f"{radio} leaves no room for two nodes that each land up to "
            f"{site.spec.tolerance:g} m off"
        )


def _check_size(site: Site) -> None:
    """Estimate the nodes and links of a plan from areas, and check them against the limits."""
    resolution = site.grid.resolution
    sensing_radius = site.max_sensing_radius
    comm_radii = [node_type.comm_radius for node_type in site.goal_types]
    cells = site.spec.coverage * site.floor_cells

    cells_per_sensor = max(
        node_type.fov / 2 * max(node_type.sensing_radius - _PARTLY_SEEN_RIM, 0.5) ** 2
        for node_type in site.goal_types
    )
    sensors = site.spec.k * cells / max(cells_per_sensor, 1.0)
    # After the first disc, a node that must link to another adds at most a strip of new floor.
    linked_nodes = (cells - math.pi * sensing_radius**2) / (2 * sensing_radius * max(comm_radii))
    for name, radius, nodes in (
        ("sensing_radius", sensing_radius, sensors),
        ("comm_radius", max(comm_radii), linked_nodes),
    ):
        if nodes > MAX_NODES:
            raise InputError(
                f"{name} {radius * resolution:g} m would take about {nodes:,.0f} nodes on this "
                f"map; the limit is {MAX_NODES:,}"
            )

    shortest = min(comm_radii)
    links = sensors**2 / 2 * min(math.pi * shortest**2 / max(site.floor_cells, 1), 1.0)
    if links > MAX_LINKS:
        raise InputError(
            f"comm_radius {shortest * resolution:g} m would give about {links:,.0f} links; "
            f"the limit is {MAX_LINKS:,}. A plan for a shorter range also holds for a longer one"
        )
