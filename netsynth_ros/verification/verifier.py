"""Check a plan against its spec, exactly and on the map's own cells.

The verifier has the last word on every plan, whichever method made it. The rules that it applies
are listed in docs/spec.md. Each broken rule becomes a `Fault` that says where and why.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Measurement, Plan
from netsynth_ros.model.report import BASE_ID, Fault, LinkTable, Report
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.placement_trials import REQUIRED_PASS_RATE, TRIAL_COUNT
from netsynth_ros.verification.floor_rules import check_floor, supply_faults
from netsynth_ros.verification.network_rules import NetworkCheck, RadioFacts
from netsynth_ros.verification.storeys import building_report

_IdPairs = tuple[tuple[str, str], ...]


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
    site = BuildingSite(Building.of(grid), plan)
    model = site.links
    layouts, ids, vertices = model.split(plan.live)
    names = [node.id for node in plan.live] + [BASE_ID] * bool(plan.spec.base)
    links = LinkTable(names, *model.links_between(plan.live, with_error=False))
    radios = model.radios(layouts).take(np.argsort(vertices))
    working, missing = _measured_links(model, names)
    network = NetworkCheck(
        plan, links, RadioFacts(model.positions(radios), radios.comm_range, missing)
    )
    faults = list(network.faults())
    has_floor = any(own.floor_cells for own in site.sites)
    if not plan.live and has_floor and (plan.spec.budget or not plan.spec.base):
        faults.append(Fault("connectivity", "the plan has no nodes"))

    connected: Sequence[Array | None] = [None]  # a lone storey's trials have the network in them
    if not model.is_one_storeys_own:
        never = np.zeros((len(layouts), TRIAL_COUNT), bool)
        connected = list(never if faults else model.holds_in_trials(layouts, ids))
    reports = [
        check_floor(storey.grid, own, part, faults, holds)
        for storey, own, part, holds in zip(
            site.building.storeys, site.sites, site.plans, connected
        )
    ]
    report = reports[0]
    if not site.building.is_single_map:
        is_fragile = not faults and np.mean(np.array(connected)) < REQUIRED_PASS_RATE
        report = building_report(
            site, reports, faults, links, radios.level, network.figures["hops"], is_fragile
        )
    return replace(
        report,
        faults=(*report.faults, *supply_faults(site.sites[0], plan.live)),
        measured_links=working,
        missing_links=missing,
        plan_digest=plan.digest,
        **network.figures,
    ), links


def _measured_links(model: BuildingLinks, names: Sequence[str]) -> tuple[_IdPairs, _IdPairs]:
    """Return the ids of the links that were measured to work, and of those that are missing."""
    vertex_of = {name: vertex for vertex, name in enumerate(names)}

    def ends(link: Measurement) -> tuple[str, str]:
        return (link.a, link.b) if vertex_of[link.a] < vertex_of[link.b] else (link.b, link.a)

    working = [ends(link) for link in model.measured if model.works(link)]
    missing = list(map(ends, model.missing))
    for site in model.sites:
        working += site.link_model.working_links
        missing += site.link_model.missing_links
    return tuple(working), tuple(missing)
