"""Turn the goals of all storeys into one network, and that into a verified plan."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import PROVED, Fault, Report
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.placement_trials import REQUIRED_PASS_RATE
from netsynth_ros.synthesis.method import Method
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.network.hop_range import cells_within_hops, hops_to_reach_all
from netsynth_ros.synthesis.network.thinning import Thinning
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import ProofNotes, hop_limit, infeasibility
from netsynth_ros.synthesis.request_check import check_request
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.storey_builder import StoreyBuilder
from netsynth_ros.verification.verifier import verify


@dataclass(frozen=True)
class BuilderParameters:
    """The effort for explaining an invalid plan."""

    # The fraction of the remaining run for proving that the spec cannot be met, and the most
    # seconds.
    proof_share: float = 0.5
    max_proof_time: float = 5.0


BUILDER = BuilderParameters()

_UNVERIFIED = Report(faults=(Fault("floor", "the verifier has not seen this plan"),))


class PlanBuilder:
    """A plan under construction. Goals are lists, with a layout for each storey.

    Attributes:
        site: The building under the plan that the run started from, as the verifier sees it.
        run: The whole run, whose stages and notes go into the report.
        storeys: Each storey's part, from the lowest up.
        links: The link model, on sites that keep goals clear of lost nodes.
        minimality: What is proved or guessed about the number of new goals, for a valid plan.
        advised_time_limit: The seconds to give, if this run has had too few for its search.
    """

    def __init__(self, grid: Grid | Building, plan: Plan, run: Run, method: Method) -> None:
        """Start with all live nodes kept, or raise InputError if the request makes no sense."""
        self.site = site = BuildingSite(Building.of(grid), plan)
        check_request(site, method.solver)
        sites = [own.with_lost_nodes(part.lost) for own, part in zip(site.sites, site.plans)]
        self.links = BuildingLinks(site.building, plan, sites)
        self.run, self._method = run, method
        self.storeys = [
            StoreyBuilder(name, part, own, run if self.links.is_one_storeys_own else run.fork())
            for name, part, own in zip(site.building.names, site.plans, sites)
        ]
        self.minimality = ProofNotes()
        self.advised_time_limit: float | None = None
        self._next_id = plan.next_id
        self._infeasibility: ProofNotes | None = None
        self._relays_by_joining = 0  # in the latest join

    @property
    def lower_bound(self) -> float | None:
        """A cost that no valid plan can go below, if one is known."""
        # A bound for confined goals, or for a part of the floor, says nothing of other plans.
        if any(storey.is_confined or storey.given_up_area for storey in self.storeys):
            return None
        bounds = [s.lower_bound for s in self.storeys if s.lower_bound is not None]
        return sum(bounds) if bounds else None

    def needs(self) -> list[int]:
        """Return for each storey a measure of what its kept nodes lack; 0 if it needs no work."""
        if self.links.is_one_storeys_own:
            return [
                int(bool(s.site.floor_cells) and not s.problem.is_solved()) for s in self.storeys
            ]
        budget, nodes = self.links.spec.budget, sum(len(s.kept) for s in self.storeys)
        nothing = Layout.at()
        return [
            int(problem.residual_need(nothing).sum()) + (not budget)
            if (
                nodes < budget
                if budget
                else problem.covers_in_trials(nothing).mean() < REQUIRED_PASS_RATE
            )
            else 0
            for problem in (storey.problem for storey in self.storeys)
        ]

    def keep_goals_within_hops(self) -> None:
        """Allow new sensors only where relays can bring them within `max_hops`.

        If distance alone rules a valid plan out, the caller is told now, as progress.
        """
        if not (within_hops := cells_within_hops(self.links)):
            return
        if not self._method.is_repair and not self.links.spec.budget:
            for proof in hop_limit.prove_out_of_reach(self.site).proofs:
                self.run.progress(PROVED + proof)
        for storey, shared in zip(self.storeys, within_hops):
            # The cells err on the narrow side, so they must not unseat a goal that is there.
            cells = shared.copy()
            for xy in storey.problem.fixed.xy:
                cells[storey.site.window(xy, 1)] = True
            storey.site, storey.is_confined = storey.site.with_goals_only_on(cells), True

    def check_whole_network(self) -> None:
        """Tell the storeys whether their kept nodes break a rule that no one of them can see."""
        if not self.links.is_one_storeys_own and any(storey.missing for storey in self.storeys):
            layouts = [storey.problem.fixed.as_deployed() for storey in self.storeys]
            ids = [[node.id for node in storey.kept] for storey in self.storeys]
            is_broken = bool(self.links.violations(layouts, ids))
            for storey in self.storeys:
                storey.mends_whole_network = is_broken

    def join(self, goals: Sequence[Layout], stage: str) -> list[Layout]:
        """Add the relays that the whole network needs, and remove what is spare or not in supply.

        A lone storey's own method has done all that, unless there is a limit on hops.
        """
        if self.links.is_one_storeys_own:
            return list(goals)
        self.run.progress("joining the network")
        storeys, links = self.storeys, self.links
        ids = [[node.id for node in storey.kept] for storey in storeys]
        layouts = [storey.problem.fixed + own for storey, own in zip(storeys, goals)]
        if not self._network_holds(goals, layouts, ids):
            layouts = relays.connect(links, layouts, ids, self.run)
            is_limited = any(kind.stock is not None for kind in links.sites[0].goal_types)
            if is_limited and links.violations(layouts, ids):
                # The stock has run out, so the least useful sensors must give way to relays.
                layouts = relays.connect(links.with_ample_stock(), layouts, ids, self.run)
        states = [
            state
            for storey, layout in zip(storeys, layouts)
            for state in [n.state for n in storey.kept] + [""] * (len(layout) - len(storey.kept))
        ]
        is_new = np.isin(states, [""])
        if links.spec.budget:  # a relay is paid for anyway, so it may as well sense
            can_sense = links.sites[0].per_type("sensing_radius") > 0
            for storey, layout in zip(storeys, layouts):
                new = slice(len(storey.kept), None)
                layout.is_sensor[new] = can_sense[layout.type_index[new]]
        thinning = Thinning(links, layouts, ids)
        thinning.remove_spare_relays(is_new)
        thinning.keep_to_supply(np.isin(states, ["", "planned"]))
        joined, self._relays_by_joining = [], 0
        for level, (storey, layout, stays) in enumerate(zip(storeys, layouts, thinning.survivors)):
            kept = len(storey.kept)
            joined.append(layout[kept:][stays[kept:]])
            self._relays_by_joining += int(np.count_nonzero(stays[kept + len(goals[level]) :]))
            storey.keep([node for node, stay in zip(storey.kept, stays) if stay])
        self.run.finish_stage(stage, sum(map(np.count_nonzero, thinning.survivors)))
        return joined

    def build(self, goals: Sequence[Layout], caller_verifies: bool = False) -> Plan:
        """Make the plan of the kept nodes, the lost ones and these goals, and verify it.

        With `caller_verifies`, a plan that is known to need no more nodes skips the verifier. Its
        report then has only the solver statistics, and a fault that says so.
        """
        new_nodes: list[Node] = []
        for storey, own in zip(self.storeys, goals):
            new_nodes += storey.to_nodes(own, self._next_id + len(new_nodes))
        if self.run.on_plan:  # an id that the caller has seen must not return with another pose
            self._next_id += len(new_nodes)
        kept = {node.id: node for storey in self.storeys for node in storey.kept}
        old = (kept.get(n.id, n) for n in self.site.plan.nodes if n.id in kept or n.state == "lost")
        plan = replace(self.site.plan, nodes=(*old, *new_nodes))
        is_known = (
            caller_verifies
            and self.links.is_one_storeys_own
            and Problem(self.links.sites[0], self.storeys[0].problem.fixed + goals[0]).is_solved()
        )
        report = _UNVERIFIED if is_known else verify(self.site.building, plan)
        report = replace(report, given_up_area=sum(s.given_up_area for s in self.storeys))
        if counts := [storey.placed for storey in self.storeys if storey.placed]:
            by_smc, by_fallback = map(sum, zip(*counts))
            by_fallback += self._relays_by_joining
            report = replace(report, placed_by_smc=by_smc, placed_by_fallback=by_fallback)
        return replace(plan, report=report)

    def publish(self, plan: Plan) -> Plan:
        """Add the run's statistics and proofs to a plan from `build`, and pass it to `on_plan`."""
        run, report = self.run, plan.report
        assert report is not None
        if run.cancel.is_set():
            run.note("stopped early: this is the best plan so far")
        proof_notes = self._proof_notes_for(plan, report)
        notes = [
            f"{storey.name}: {note}" if storey.name else note
            for storey in self.storeys
            for note in storey.run.notes
        ]
        stats = replace(
            report,
            method=self._method.name,
            seconds=run.elapsed_seconds,
            stages=tuple(run.stages),
            lower_bound=self.lower_bound,
            advised_time_limit=self.advised_time_limit,
            proofs=proof_notes.proofs,
            run_notes=(
                *dict.fromkeys(run.notes + notes),
                *run.deferred_notes(),
                *proof_notes.guesses,
            ),
        )
        plan = replace(plan, report=report.with_solver_stats(stats))
        if run.on_plan:
            run.on_plan(plan)
        return plan

    def _network_holds(
        self, goals: Sequence[Layout], layouts: Sequence[Layout], ids: Sequence[Sequence[str]]
    ) -> bool:
        """Return whether the verifier would find no fault that is the network's."""
        if self.links.violations([layout.as_deployed() for layout in layouts], ids):
            return False
        if (connected := self.links.holds_in_trials(layouts, ids)).all():
            return True
        covers = (s.problem.covers_in_trials(own) for s, own in zip(self.storeys, goals))
        return all(np.mean(a & b) >= REQUIRED_PASS_RATE for a, b in zip(connected, covers))

    def _proof_notes_for(self, plan: Plan, report: Report) -> ProofNotes:
        """Return the proofs and guesses for a verified plan. Infeasibility is examined once."""
        if not report.node_faults:
            return self.minimality
        if not {"coverage", "connectivity", "hops"}.intersection(f.code for f in report.faults):
            return ProofNotes()
        if self._infeasibility is None:
            run = self.run.share(BUILDER.proof_share, BUILDER.max_proof_time)
            site = BuildingSite(self.site.building, plan)
            self._infeasibility = infeasibility.prove_infeasible(site, report, run)
            if any(storey.is_confined for storey in self.storeys):
                hops = hops_to_reach_all(site.links)
                self.run.note(
                    f"with max_hops {hops}, the limit would keep no sensor from any place"
                )
        return self._infeasibility


def rank(plan: Plan) -> tuple[float, ...]:
    """Lower is better. Coverage counts before cost while it is short, and has not been given up."""
    report = plan.report or Report()
    is_short = any(fault.code in ("coverage", "error") for fault in report.faults)
    wants_floor = plan.spec.budget or (is_short and not report.given_up_area)
    return len(report.faults), -report.covered if wants_floor else -1.0, report.cost


def in_frame_of(grid: Grid | Building, plan: Plan) -> Plan:
    """Return the plan with the grid's frame id. No coordinates are transformed.

    Raises:
        InputError: The frames differ, and nodes are already deployed in the plan's.
    """
    # A map file names no frame, and loads with the default one.
    if grid.frame_id in (plan.frame_id, Grid.frame_id):
        return plan
    if any(node.state == "deployed" for node in plan.nodes):
        raise InputError(
            f"the map is in frame {grid.frame_id!r}, and nodes are deployed in {plan.frame_id!r}"
        )
    return replace(plan, frame_id=grid.frame_id)


def with_losses(plan: Plan, lost: Iterable[str]) -> Plan:
    """Return the plan with the nodes of these ids marked as lost.

    Raises:
        InputError: The plan has no node with one of the ids.
    """
    lost_ids = set(lost)
    known_ids = [node.id for node in plan.nodes]
    if unknown_ids := lost_ids.difference(known_ids):
        raise unknown_name_error("node", min(unknown_ids), known_ids)
    if not lost_ids:
        return plan
    nodes = tuple(replace(n, state="lost") if n.id in lost_ids else n for n in plan.nodes)
    return replace(plan, nodes=nodes)
