"""Requests that make no sense are refused before any solving."""

from __future__ import annotations

import math

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.limits import MAX_LINKS, MAX_NODES
from netsynth_ros.model.spec import Spec
from netsynth_ros.site.site import Site


def beyond_the_paper(spec: Spec) -> list[str]:
    """The fields in use that the paper's formulations cannot express."""
    plain = Spec()
    fields: tuple[str, ...] = ("max_dop", "budget", "radio", "connectivity", "fov", "node_types")
    fields += ("node_radius", "tolerance")
    return [name for name in fields if getattr(spec, name) != getattr(plain, name)]


def check_request(site: Site, method: str) -> None:
    """Refuse what the method cannot express, and radii that no plan could work with."""
    spec, resolution, radius = site.spec, site.grid.resolution, site.max_sensing_radius
    if method != "auto" and (fields := beyond_the_paper(spec)):
        raise InputError(f"method {method} cannot express {', '.join(fields)}; use method auto")
    if radius < math.sqrt(0.5):
        raise InputError(
            f"sensing_radius {radius * resolution:g} m cannot cover one cell of {resolution:g} m; "
            f"it must be at least {math.sqrt(0.5) * resolution:.3g} m"
        )
    kinds = site.goal_types
    reach = max(kind.comm_radius for kind in kinds)
    radio = f"comm_radius {reach * resolution / site.link_model.usable:g} m"
    if site.link_model.usable != 1:
        radio += f", of which {reach * resolution:.3g} m is left by link_margin and measurements,"
    if reach < site.min_separation:
        raise InputError(
            f"{radio} is below min_separation "
            f"{site.min_separation * resolution:g} m, so no two nodes could link"
        )
    if site.error and reach - 2 * site.error < site.min_separation:
        raise InputError(
            f"{radio} leaves no room for two nodes that each land up to {spec.tolerance:g} m off"
        )
    if spec.budget:
        return
    cells = spec.coverage * site.floor_cells
    # Whole cells fill a view but for a rim, and a linked node adds only a strip to the others'.
    view = max(kind.fov / 2 * max(kind.sensing_radius - 0.6, 0.5) ** 2 for kind in kinds)
    sensors = spec.k * cells / max(view, 1.0)
    for name, metres, nodes in (
        ("sensing_radius", radius * resolution, sensors),
        ("comm_radius", reach * resolution, (cells - math.pi * radius**2) / (2 * radius * reach)),
    ):
        if nodes > MAX_NODES:
            raise InputError(
                f"{name} {metres:g} m would take about {nodes:,.0f} nodes on this map; "
                f"the limit is {MAX_NODES:,}"
            )
    shortest = min(kind.comm_radius for kind in kinds)
    pairs = sensors**2 / 2 * min(math.pi * shortest**2 / max(site.floor_cells, 1), 1.0)
    if pairs > MAX_LINKS:
        raise InputError(
            f"comm_radius {shortest * resolution:g} m would give about {pairs:,.0f} links; "
            f"the limit is {MAX_LINKS:,}. A plan for a shorter range also holds for a longer one"
        )
