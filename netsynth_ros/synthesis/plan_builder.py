"""Turn a method's goals into a verified plan.

Methods work on layouts, which are arrays in cells. A plan has nodes with ids, in metres in the map
frame, and a report.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from scipy import spatial

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Node, Plan, issue_id
from netsynth_ros.model.report import Fault, Report
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import ProofNotes, infeasibility
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.verification.verifier import verify


@dataclass(frozen=True)
class BuilderParameters:
    """The effort for explaining an invalid plan, and the gate for naming a replacement."""

    # The fraction of the remaining run for proving that the spec cannot be met, and the most
    # seconds. An SMC worker may take two of them to start.
    proof_share: float = 0.5
    max_proof_time: float = 5.0
    # A new goal replaces the nearest lost node within this many sensing radii.
    replacement_distance: float = 2.0


BUILDER = BuilderParameters()

_UNVERIFIED = Report(faults=(Fault("floor", "the verifier has not seen this plan"),))


class PlanBuilder:
    """A plan under construction: the nodes that stay, and what is to go into its report.

    Attributes:
        plan: The plan that the run started from.
        site: That plan's map under its spec.
        run: The run, whose stages and notes go into the report.
        kept: The plan's live nodes that stay.
        problem: What is left to solve. Its fixed nodes are `kept`, in the same order.
        lost_to_replace: The lost nodes that new goals may name as the one they replace.
        lower_bound: The best known lower bound on the cost of a valid plan, if any.
        minimality: What is proved or guessed about the number of new goals, for a valid plan.
        advised_time_limit: The seconds to give, if this run has had too few for its search.
    """

    def __init__(
        self,
        grid: Grid,
        plan: Plan,
        site: Site,
        run: Run,
        method: str,
        caller_verifies: bool = False,
    ) -> None:
        """Start with all live nodes kept.

        With `caller_verifies`, a plan that needs no more nodes skips the verifier. Its report then
        has only the solver statistics, and a fault that says so.
        """
        self.plan = plan
        self.site = site
        self.run = run
        self.lost_to_replace: Sequence[Node] = ()
        self.lower_bound: float | None = None
        self.minimality = ProofNotes()
        self.advised_time_limit: float | None = None
        self._grid = grid
        self._method = method
        self._caller_verifies = caller_verifies
        self._next_id = plan.next_id
        self._infeasibility: ProofNotes | None = None
        self._last_goals: Layout | None = None
        self._new_nodes: list[Node] = []
        self._verified: Report | None = None  # of the last goals, with the nodes that are kept
        self.keep(plan.live)

    def keep(self, nodes: Sequence[Node]) -> None:
        """Set the live nodes that stay, and with them the problem."""
        self.kept, self._verified = list(nodes), None
        self.problem = Problem(self.site, self.site.layout_of(nodes))

    def build(self, goals: Layout) -> Plan:
        """Build the plan of the kept nodes, the lost ones and these goals, and verify it.

        The plan is passed to the run's `on_plan` as well as returned.
        """
        run = self.run
        if goals is not self._last_goals:
            self._last_goals = goals
            self._new_nodes = self.to_nodes(goals, self._next_id)
            self._verified = None
            if run.on_plan:  # an id that the caller has seen must not return with another pose
                self._next_id += len(goals)
        plan = with_nodes(self.plan, self.kept, self._new_nodes)
        if run.cancel.is_set():
            run.note("stopped early: this is the best plan so far")
        if self._caller_verifies and Problem(self.site, self.problem.fixed + goals).is_solved():
            report = _UNVERIFIED
            proof_notes = self.minimality
        else:
            report = self._verified = self._verified or verify(self._grid, plan)
            proof_notes = self._proof_notes_for(replace(plan, report=report))
        solver_stats = Report(
            method=self._method,
            stages=tuple(run.stages),
            lower_bound=self.lower_bound,
            advised_time_limit=self.advised_time_limit,
            proofs=proof_notes.proofs,
            run_notes=(*run.notes, *run.deferred_notes(), *proof_notes.guesses),
        )
        if run.fallback_positions:
            by_fallback = self.count_by_fallback(goals)
            by_smc = len(goals) - by_fallback
            solver_stats = replace(
                solver_stats, placed_by_smc=by_smc, placed_by_fallback=by_fallback
            )
        report = replace(report.with_solver_stats(solver_stats), seconds=run.elapsed_seconds)
        plan = replace(plan, report=report)
        if run.on_plan:
            run.on_plan(plan)
        return plan

    def count_by_fallback(self, goals: Layout) -> int:
        """Count the goals that greedy steps have placed where SMC ran out of time."""
        return len(goals.positions() & set().union(*self.run.fallback_positions))

    def _proof_notes_for(self, plan: Plan) -> ProofNotes:
        """Return the proofs and guesses for a verified plan. Infeasibility is examined once."""
        assert plan.report is not None
        if not plan.report.node_faults:
            return self.minimality
        if not {"coverage", "connectivity"}.intersection(f.code for f in plan.report.faults):
            return ProofNotes()
        if self._infeasibility is None:
            proof_run = self.run.share(BUILDER.proof_share, BUILDER.max_proof_time)
            self._infeasibility = infeasibility.prove_infeasible(self._grid, plan, proof_run)
        return self._infeasibility

    def to_nodes(self, goals: Layout, first_number: int, storey: str = "") -> list[Node]:
        """Convert goals to nodes in the map frame, with ids that count up from a number."""
        site = self.site
        positions = site.grid.to_world(goals.xy)
        is_directional = goals.is_sensor & (site.per_type("fov")[goals.type_index] < 2 * math.pi)
        yaws = (goals.yaw + site.grid.origin[2] + math.pi) % (2 * math.pi) - math.pi
        replaced_ids = self._replaced_ids(positions)
        return [
            Node(
                id=issue_id("sensor" if is_sensor else "relay", first_number + index),
                role="sensor" if is_sensor else "relay",
                x=positions[index, 0],
                y=positions[index, 1],
                yaw=yaws[index] if is_directional[index] else 0.0,
                type=site.types[goals.type_index[index]].name,
                replaces=replaced_ids[index],
                storey=storey,
            )
            for index, is_sensor in enumerate(goals.is_sensor)
        ]

    def _replaced_ids(self, positions: Array) -> list[str]:
        """Return the id of the lost node near each position in metres, or "" if there is none."""
        lost = self.lost_to_replace
        if not lost:
            return [""] * len(positions)
        site = self.site
        max_distance = BUILDER.replacement_distance * site.max_sensing_radius * site.grid.resolution
        tree = spatial.cKDTree([(node.x, node.y) for node in lost])
        _, nearest = tree.query(positions, distance_upper_bound=max_distance)
        return [lost[index].id if index < len(lost) else "" for index in nearest]


def with_nodes(plan: Plan, kept: Iterable[Node], new: Iterable[Node]) -> Plan:
    """Return the plan with its lost nodes and the kept ones, in their old order, then the new."""
    by_id = {node.id: node for node in kept}
    old = [by_id.get(n.id, n) for n in plan.nodes if n.id in by_id or n.state == "lost"]
    return replace(plan, nodes=(*old, *new))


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
