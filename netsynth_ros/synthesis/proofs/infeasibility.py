"""Prove that floor cannot be covered, or that a gap cannot be bridged, wherever the goals stand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_area, format_count, format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import BlindSpot, Report
from netsynth_ros.site import link_graph
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import NO_PROOF_NOTE, ProofNotes, hop_limit, relay_range
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.query import QueryStatus
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout

_CELL_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


@dataclass(frozen=True)
class InfeasibilityParameters:
    """Limits on the search for proofs."""

    max_examined: int = 3  # The most blind spots, and the most components, that are examined.
    connectivity_share: float = 0.5  # The share of the time for proofs about connectivity.
    pocket_seconds: float = 0.5  # The time for the SMC query about one pocket.
    work_per_cell: float = 5e-5  # Nominal seconds to test whether one cell can be covered.


PARAMETERS = InfeasibilityParameters()


def prove_infeasible(whole: BuildingSite, report: Report, run: Run) -> ProofNotes:
    """Prove why a verified plan fails on coverage or connectivity, as far as the run allows.

    If nothing can be proved, the result holds one note that says so.
    """
    layouts = whole.links.split(whole.plan.live)[0]
    notes = ProofNotes(guesses=(NO_PROOF_NOTE,))
    if not whole.links.is_one_storeys_own and not whole.plan.spec.budget:
        notes = hop_limit.prove_out_of_reach(whole)
    proofs = list(notes.proofs)
    cut_off = {name for f in report.faults if f.code == "connectivity" for name in f.nodes}
    if cut_off and len(layouts) == 1:
        proofs += _prove_gaps(whole.sites[0], layouts[0], run.share(PARAMETERS.connectivity_share))
    elif cut_off:  # a way round a gap may lead over another storey
        proofs += hop_limit.prove_cut_off(whole, [n for n in whole.plan.live if n.id in cut_off])
    is_explained = notes.proofs and whole.plan.spec.max_hops
    if not is_explained and any(fault.code == "coverage" for fault in report.faults):
        sites = hop_limit.sites_within_reach(whole)
        for name, site, layout in zip(whole.building.names, sites, layouts):
            problem = Problem(site, layout)
            if measure_coverage(site, layout).uncovered_cells <= site.allowed_uncovered:
                continue
            spots = [s for s in report.blind_spots if s.storey == name][: PARAMETERS.max_examined]
            found = [
                *_prove_blind_spots(Problem(site, layout[layout.deployed]), spots, run),
                *_prove_coverage_unreachable(problem, run),
            ]
            hops = whole.plan.spec.max_hops
            context = f"{name}: " * bool(name) + f"under max_hops {hops}, " * bool(hops)
            proofs += [context + proof for proof in found]
    return ProofNotes(tuple(proofs), () if proofs else notes.guesses)


def _prove_gaps(site: Site, layout: Layout, run: Run) -> Iterator[str]:
    """Yield a sentence for each large component that no relays can join to the main one.

    The main component is that of the base, or the largest if there is no base.
    """
    xy = link_graph.positions_and_ranges(site, layout)[0]
    labels = link_graph.component_labels(site, layout.as_deployed())
    sizes = np.bincount(labels, minlength=1)
    main = int(sizes.argmax() if site.base is None else labels[-1])
    others = [label for label in np.argsort(-sizes).tolist() if label != main]
    comm_range = site.per_type("comm_radius").max() * site.grid.resolution
    for component in others[: PARAMETERS.max_examined]:
        if relay_range.cannot_be_joined(site, xy, labels, component, main, run):
            where = format_point(*site.grid.to_world(xy[labels == component][0])[0])
            yield (
                f"no relays can join {where} to the {'base' if site.spec.base else 'rest'}: every "
                f"way has a gap of over {comm_range:.4g} m in which no node may stand"
            )


def _prove_blind_spots(problem: Problem, spots: list[BlindSpot], run: Run) -> Iterator[str]:
    """Yield a sentence for each blind spot whose middle cell cannot get the sensors it needs."""
    site = problem.site
    need = problem.residual_need(Layout.at())
    for spot in spots:
        column, row = site.grid.to_cells((spot.x, spot.y))[0].astype(int).tolist()
        cell_need = int(need[row, column])
        if not cell_need:
            continue
        where = format_point(spot.x, spot.y)
        is_pocket = spot.cause.startswith("the pocket")
        if _is_uncoverable(site, column, row):
            yield f"no sensor may stand where it sees {where}"
        elif is_pocket and _is_pocket_too_small(problem, column, row, cell_need, run):
            separation = site.min_separation * site.grid.resolution
            yield (
                f"there is no room for {format_count(site.spec.k, 'sensor')}, "
                f"{separation:g} m apart, "
                f"that see {where}"
            )


def _is_pocket_too_small(problem: Problem, column: int, row: int, sensors: int, run: Run) -> bool:
    """Return whether SMC proves that so many sensors cannot see the cell and keep apart."""
    site = problem.site
    crop = site.window((column + 0.5, row + 0.5), site.max_sensing_radius + 1)
    need = np.zeros(site.free[crop].shape, np.int8)
    need[row - crop[0].start, column - crop[1].start] = sensors
    query = WorkingLayout(problem, Layout.at()).make_query(crop, need=need, max_nodes=sensors)
    # A query for planning keeps margins that the rules do not ask for, and a proof must not.
    query = replace(query, sensing_radius=site.max_sensing_radius, standing=site.standing[crop])
    with QueryBatch(run) as batch:
        result = batch.solve_one(query, PARAMETERS.pocket_seconds)
    return result is not None and result.status is QueryStatus.UNSAT


def _prove_coverage_unreachable(problem: Problem, run: Run) -> Iterator[str]:
    """Yield a sentence if more cells are out of sight of any new sensor than may stay uncovered."""
    site = problem.site
    need = problem.residual_need(Layout.at())
    # The cells that have the fewest sensors are the likeliest to be out of sight.
    uncovered = np.argwhere(need)[np.argsort(-need[need > 0], kind="stable")]
    uncoverable = 0
    untested = len(uncovered)
    for row, column in uncovered.tolist():
        if not run.remaining or uncoverable + untested <= site.allowed_uncovered:
            return
        run.spend(PARAMETERS.work_per_cell)
        untested -= 1
        if _is_uncoverable(site, column, row):
            uncoverable += 1
        if uncoverable > site.allowed_uncovered:
            area = format_area(site.allowed_uncovered * site.grid.resolution**2)
            what = (
                f"more than the {area} that may stay blind" if site.allowed_uncovered else "floor"
            )
            yield f"no plan meets the spec: {what} is in sight of no place where a sensor may stand"
            return


def _is_uncoverable(site: Site, column: int, row: int) -> bool:
    """Return whether it is proved that no point of any standing cell covers this cell."""
    cell = np.array([(column, row)], np.int64)
    discs = np.column_stack([cell + _CELL_CORNERS, np.full(4, site.max_sensing_radius)])
    avoided: Array = np.empty((0, 3))
    outcome = shadows.screen(site.free, site.sight_table, site.standing, cell, discs, avoided)[0]
    return bool(outcome == shadows.INFEASIBLE)
