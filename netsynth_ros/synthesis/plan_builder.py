"""Between plans and layouts: which nodes stay, and how new goals get their ids."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from scipy import spatial

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.errors import InputError, unknown_name
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Fault, Report
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import Claims, infeasibility
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.verification.verifier import verify

_PROVING = 5.0  # seconds at most, of which an SMC worker may take two to start
_UNCHECKED = Report(faults=(Fault("floor", "the verifier has not seen this plan"),))


class PlanBuilder:
    """The plan in the making: the nodes that are `kept`, and the `problem` that they leave."""

    def __init__(
        self, grid: Grid, plan: Plan, site: Site, run: Run, method: str, check_follows: bool = False
    ) -> None:
        self.plan, self.site, self.run, self._check_follows = plan, site, run, check_follows
        self.lower_bound: float | None = None
        self.fewest = Claims()  # of the number of goals, should they make the plan valid
        self._limits: Claims | None = None
        self.casualties: Sequence[Node] = ()  # lost nodes that new goals may stand in for
        self._grid, self._method, self._next_id = grid, method, plan.next_id
        self._last: tuple[Layout | None, list[Node]] = (None, [])
        self.keep(plan.live)

    def keep(self, nodes: Sequence[Node]) -> None:
        """Let these of the plan's live nodes stay."""
        self.kept, self.problem = list(nodes), Problem(self.site, self.site.layout_of(nodes))

    def verified(self, goals: Layout) -> Plan:
        """The plan with these goals, the verifier's report, and the story of the run."""
        run, kept = self.run, {node.id: node for node in self.kept}
        if goals is not self._last[0]:
            self._last = goals, self._new_nodes(goals)
            self._next_id += len(goals) if run.on_plan else 0  # ids that were seen never return
        old = [kept.get(n.id, n) for n in self.plan.nodes if n.id in kept or n.state == "lost"]
        plan = replace(self.plan, nodes=(*old, *self._last[1]))
        if run.cancel.is_set():
            run.note("stopped early: this is the best plan so far")
        if self._check_follows and Problem(self.site, self.problem.fixed + goals).is_whole():
            report, (proofs, guesses) = _UNCHECKED, self.fewest
        else:
            report = verify(self._grid, plan)
            proofs, guesses = self._proofs_about(replace(plan, report=report))
        solver_stats = Report(
            method=self._method,
            stages=tuple(run.stages),
            lower_bound=self.lower_bound,
            proofs=proofs,
            run_notes=(*run.notes, *run.late_notes(), *guesses),
        )
        plan = replace(
            plan, report=replace(report.with_solver_stats(solver_stats), seconds=run.seconds)
        )
        if run.on_plan:
            run.on_plan(plan)
        return plan

    def _proofs_about(self, plan: Plan) -> Claims:
        """What is proved, and what is only guessed. Limits of the site are looked for once."""
        assert plan.report is not None
        if plan.valid:
            return self.fewest
        if not {"coverage", "connectivity"}.intersection(f.code for f in plan.report.faults):
            return Claims()
        if self._limits is None:
            self._limits = infeasibility.prove(self._grid, plan, self.run.share(0.5, _PROVING))
        return self._limits

    def _new_nodes(self, goals: Layout) -> list[Node]:
        site, places = self.site, self.site.grid.to_world(goals.xy)
        directional = goals.is_sensor & (site.per_type("fov")[goals.type_index] < 2 * math.pi)
        yaws = (goals.yaw + site.grid.origin[2] + math.pi) % (2 * math.pi) - math.pi
        replaced = [""] * len(goals)
        if self.casualties:
            tree = spatial.cKDTree([(node.x, node.y) for node in self.casualties])
            reach, ids = (
                2 * site.max_sensing_radius * site.grid.resolution,
                [*self.casualties, None],
            )
            nearest = (ids[index] for index in tree.query(places, distance_upper_bound=reach)[1])
            replaced = [node.id if node else "" for node in nearest]
        return [
            Node(
                id=f"{'s' if is_sensor else 'r'}{self._next_id + index}",
                role="sensor" if is_sensor else "relay",
                x=places[index, 0],
                y=places[index, 1],
                yaw=yaws[index] if directional[index] else 0.0,
                type=site.types[goals.type_index[index]].name,
                replaces=replaced[index],
            )
            for index, is_sensor in enumerate(goals.is_sensor)
        ]


def in_frame_of(grid: Grid, plan: Plan) -> Plan:
    """The plan in the grid's frame, which it must share once it has nodes on the ground."""
    # A map file names no frame, and loads with the default one.
    if grid.frame_id in (plan.frame_id, Grid.frame_id):
        return plan
    if any(node.state == "deployed" for node in plan.nodes):
        raise InputError(
            f"the map is in frame {grid.frame_id!r}, and nodes are deployed in {plan.frame_id!r}"
        )
    return replace(plan, frame_id=grid.frame_id)


def with_losses(plan: Plan, lost: Iterable[str]) -> Plan:
    """The plan with these nodes marked as lost."""
    ids, known = set(lost), [node.id for node in plan.nodes]
    for name in sorted(ids.difference(known)):
        raise unknown_name("node", name, known)
    if not ids:
        return plan
    nodes = tuple(replace(node, state="lost") if node.id in ids else node for node in plan.nodes)
    return replace(plan, nodes=nodes)
