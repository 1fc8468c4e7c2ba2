"""What a building's plan, and its report, have on one storey."""

from __future__ import annotations

from dataclasses import replace

from netsynth_ros.model.building import Storey
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID, Report


def plan_on(plan: Plan, storey: Storey) -> Plan:
    """Return the storey's part of a plan, with its masks in the spec, and with no report.

    The rules that span storeys are left out of the spec.
    """
    name, spec = storey.name, replace(plan.spec, max_hops=None)
    if not name:
        return plan if spec == plan.spec else replace(plan, spec=spec)
    base = spec.base if spec.base_storey == name else None
    nodes = tuple(node for node in plan.nodes if node.storey == name)
    ids = {*(node.id for node in nodes), *([BASE_ID] if base else [])}
    return Plan(
        spec=replace(spec, base=base, base_storey=None, area=storey.area, keepout=storey.keepout),
        nodes=nodes,
        frame_id=plan.frame_id,
        unreachable=tuple(spot for spot in plan.unreachable if spot.storey == name),
        next_id=plan.next_id,
        measured=tuple(link for link in plan.current_measurements if ids.issuperset(link[:2])),
        driven=tuple(track for track in plan.driven if track.storey == name),
    )


def report_on(report: Report, part: Plan, name: str) -> Report:
    """Return a building's report with the links, spots and main figures of one storey.

    `part` is that storey's part of the plan. The verdict stays that of the whole building.
    """
    if not name:
        return report
    ids = {*(node.id for node in part.live), *([BASE_ID] if part.spec.base else [])}
    own = next((storey for storey in report.storeys if storey.name == name), None)
    return replace(
        report,
        plan_digest=part.digest,
        sensors=sum(node.role == "sensor" for node in part.live),
        relays=sum(node.role == "relay" for node in part.live),
        floor_area=own.floor_area if own else 0.0,
        covered=own.covered if own else 0.0,
        blind_spots=tuple(spot for spot in report.blind_spots if spot.storey == name),
        left_out=tuple(piece for piece in report.left_out if piece.storey == name),
        links=tuple(link for link in report.links if link.a in ids and link.b in ids),
        measured_links=tuple(ends for ends in report.measured_links if ids.issuperset(ends)),
        missing_links=tuple(ends for ends in report.missing_links if ids.issuperset(ends)),
        critical_nodes=tuple(node for node in report.critical_nodes if node in ids),
        storeys=(own,) if own else (),
    )
