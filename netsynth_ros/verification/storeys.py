"""Combine the reports of a building's storeys into one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.geometry.graph import label_components
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Place, Plan
from netsynth_ros.model.report import Fault, Link, LinkTable, Report, StoreyReport
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.building_site import BuildingSite

_LISTED_UPLINKS = 3  # of each storey
_LISTED_PIECES = 10  # blind spots, and pieces that are left out, of the whole building
_SUMS = (
    "sensors",
    "relays",
    "cost",
    "floor_area",
    "blind_area",
    "left_out_area",
    "missed_area",
    "shut_off_area",
)
_MEANS = ("covered", "redundancy", "good_geometry", "covered_under_error")  # weighted by floor


def building_report(
    site: BuildingSite,
    by_level: Sequence[Report],
    faults: Sequence[Fault],
    links: LinkTable,
    levels: Array,
    hops: Mapping[str, int],
    is_fragile: bool,
) -> Report:
    """Return the building's report, without the figures of its network.

    Args:
        site: The building under the plan.
        by_level: Each storey's report, from the lowest up.
        faults: What is wrong with the network.
        links: Its links.
        levels: The level of each of its vertices.
        hops: The hops of each node that has a path to the base.
        is_fragile: Whether placement error breaks it too often.
    """
    building, plan = site.building, site.plan
    reports = dict(zip(building.names, by_level))
    uplinks = _uplinks(links, levels, hops)
    uplinks.pop(building.level(plan.spec.base_storey or ""), None)  # the base carries its own
    storeys = tuple(
        StoreyReport(
            name, r.nodes, r.floor_area, r.covered, len(found), tuple(found[:_LISTED_UPLINKS])
        )
        for (name, r), found in zip(
            reports.items(), (uplinks.get(n, []) for n in range(len(reports)))
        )
    )
    unmapped = [
        f"storey {storey.name} has no map yet on {storey.topic}, and so no nodes"
        for storey in building.storeys
        if not storey.has_map
    ]
    warnings = (
        *(() if plan.spec.reach_assumed else unmapped),
        *_unreached(site),
        *_by_storey({name: r.warnings for name, r in reports.items()}),
    )
    notes = _by_storey({n: [x for x in r.notes if x not in r.warnings] for n, r in reports.items()})
    if is_fragile:
        notes += _fragile_links(site.links, plan, links)
    if outdated := len(plan.measured) - len(plan.current_measurements):
        notes.append(f"{format_count(outdated, 'measured link')} ignored since an end has moved")
    return Report(
        faults=(
            *_storey_faults(site, reports, faults),
            *(Fault("left_out", text) for text in unmapped if plan.spec.reach_assumed),
            *faults,
        ),
        storeys=storeys,
        notes=(*warnings, *notes),
        warnings=warnings,
        to_bring=dict(sorted(Counter(goal.type for goal in plan.goals).items())),
        **_totals(reports),
    )


def _storey_faults(
    site: BuildingSite, reports: Mapping[str, Report], of_network: Sequence[Fault]
) -> Iterator[Fault]:
    """Yield each storey's own faults. Having no floor is one only for the base's storey."""
    for name, report in reports.items():
        for fault in report.faults:
            is_excused = (
                fault.code == "floor"
                and not report.floor_area
                and name != site.plan.spec.base_storey
            )
            if not is_excused and fault not in of_network:
                yield replace(fault, message=f"{name}: {fault.message}")


def _fragile_links(model: BuildingLinks, plan: Plan, links: LinkTable) -> Iterator[str]:
    """Yield a note on the links that the network needs, and that placement error may break."""
    parts = label_components(len(links.ids), model.links_between(plan.live, with_error=True).pairs)
    rows = np.flatnonzero(parts[links.pairs[:, 0]] != parts[links.pairs[:, 1]])
    if len(rows):
        row = rows[links.margins[rows].argmin()]
        a, b = (links.ids[end] for end in links.pairs[row])
        yield (
            f"the network hangs on links that placement error may break, such as {a} to {b}, "
            f"{links.lengths[row]:.2f} m long with {links.margins[row]:.1f} dB to spare: it needs "
            "a stronger radio or a smaller tolerance"
        )


def _unreached(site: BuildingSite) -> Iterator[str]:
    """Yield a warning for each storey without floor, and for each stop that robots cannot use."""
    stops = [(c.name, stop) for c in site.building.connections for stop in c.stops]
    unusable: list[tuple[str, Place]] = [
        entry for entry in stops if not site.can_stand_near(entry[1])
    ]
    for storey, storey_site in zip(site.building.storeys, site.sites):
        if not storey.has_map:
            continue
        for name, stop in unusable:
            if stop.storey == storey.name:
                yield f"no robot can stand at the stop of {name!r} at {stop}"
        if not storey_site.drivable.any():
            yield f"no robot can reach storey {storey.name}: no connection leads there"


def _by_storey(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Put the storeys' names before each text, unless it is the same for them all."""
    names_by_text: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            names_by_text.setdefault(text, []).append(name)
    return [
        text if len(names) == len(texts) > 1 else f"{', '.join(names)}: {text}"
        for text, names in names_by_text.items()
    ]


def _totals(reports: Mapping[str, Report]) -> dict[str, Any]:
    """Combine the storeys' figures."""
    totals: dict[str, Any] = {f: sum(getattr(r, f) for r in reports.values()) for f in _SUMS}
    for field in _MEANS:
        weighted = sum(getattr(r, field) * r.floor_area for r in reports.values())
        totals[field] = weighted / (totals["floor_area"] or 1)
    totals["holds"] = min((r.holds for r in reports.values() if r.floor_area), default=0.0)
    for field in ("blind_spots", "left_out"):
        pieces = [replace(p, storey=name) for name, r in reports.items() for p in getattr(r, field)]
        totals[field] = tuple(sorted(pieces, key=lambda piece: -piece.area)[:_LISTED_PIECES])
    return totals


def _uplinks(links: LinkTable, levels: Array, hops: Mapping[str, int]) -> dict[int, list[Link]]:
    """List for each level the links to nodes on others that are nearer to the base, best first."""
    counts = np.array([hops.get(name, 0) for name in links.ids])
    a, b = links.pairs.T
    rows = np.flatnonzero((levels[a] != levels[b]) & (counts[a] != counts[b]))
    found: dict[int, list[Link]] = {}
    for row in rows[np.argsort(-links.margins[rows], kind="stable")].tolist():
        near, far = sorted(links.pairs[row].tolist(), key=counts.__getitem__)
        link = Link(
            links.ids[far], links.ids[near], float(links.lengths[row]), float(links.margins[row])
        )
        found.setdefault(int(levels[far]), []).append(link)
    return found
