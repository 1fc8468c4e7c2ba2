"""Check a plan against its spec, exactly and on the map's own cells.

The verifier has the last word on every plan, whichever method made it. The rules that it applies
are listed in docs/spec.md. Each broken rule becomes a `Fault` that says where and why.
"""

from __future__ import annotations

from dataclasses import replace

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID, Fault, LinkTable, Report
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import site_of
from netsynth_ros.verification.floor_rules import check_floor, supply_faults
from netsynth_ros.verification.network_rules import NetworkCheck, RadioFacts
from netsynth_ros.verification.storeys import verify_building


def verify(grid: Grid | Building, plan: Plan) -> Report:
    """Measure a plan on a map, and list every rule of its spec that it breaks.

    Args:
        grid: The map or the building, which need not be the one that the plan was made on.
        plan: The plan. Its own report is never read.

    Returns:
        A new report. The plan is valid if that has no faults.

    Raises:
        InputError: The plan names storeys that are not there, or lacks those of a building.
    """
    report, link_table = verify_with_link_table(grid, plan)
    return replace(report, links=link_table.as_tuples)


def verify_with_link_table(grid: Grid | Building, plan: Plan) -> tuple[Report, LinkTable]:
    """Do as `verify`, but return the links as a table and leave them out of the report.

    On a large site, the table is much faster to make and to send to another process.
    """
    building = Building.of(grid)
    building.check_plan(plan)
    if building.is_single_map:
        report, links = _verify_map(building.storeys[0].grid, plan)
    else:
        report, links = verify_building(building, plan)
    return replace(report, plan_digest=plan.digest), links


def _verify_map(grid: Grid, plan: Plan) -> tuple[Report, LinkTable]:
    site, nodes = site_of(grid, plan), plan.live
    layout = site.layout_of(nodes)
    ids = [node.id for node in nodes]  # One for each vertex of the link graph.
    if site.base is not None:
        ids.append(BASE_ID)
    pairs, lengths, margins = link_graph.nominal_links(site, layout)
    links = LinkTable(ids, pairs, lengths * grid.resolution, margins)
    xy, comm_ranges = link_graph.positions_and_ranges(site, layout)
    missing = site.link_model.missing_links
    facts = RadioFacts(xy * grid.resolution, comm_ranges * grid.resolution, missing)
    network = NetworkCheck(plan, links, facts)
    faults = list(network.faults())
    if not nodes and site.floor_cells and (site.spec.budget or site.base is None):
        faults.append(Fault("connectivity", "the plan has no nodes"))

    report = check_floor(grid, site, plan, faults)
    report = replace(
        report,
        faults=(*report.faults, *supply_faults(site, nodes)),
        **network.figures,
    )
    return report, links
