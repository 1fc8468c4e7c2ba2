"""Plan a building: cover the storeys side by side, and then mend the network between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import Building
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Report
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.placement_trials import REQUIRED_PASS_RATE
from netsynth_ros.synthesis import local_repair, stages
from netsynth_ros.synthesis.building import backbone
from netsynth_ros.synthesis.building.hop_range import cells_within_hops, floor_within_hops
from netsynth_ros.synthesis.plan_builder import PlanBuilder, with_nodes
from netsynth_ros.synthesis.proofs import ProofNotes
from netsynth_ros.synthesis.proofs.hop_limit import prove_out_of_reach
from netsynth_ros.synthesis.request_check import check_building_request
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.verification.verifier import verify

Step = Callable[[PlanBuilder, int], Layout]  # gives the new goals of the storey at a level

_CLOSING_SHARE = 0.05  # of a run with a single step, for the relays and the verifier after it
# The share of its time after which a storey under `max_hops` stops adding sensors.
_CONFINED_SHARE = 0.75


def solve(building: Building, plan: Plan, run: Run, method: str) -> Plan:
    """Do what `pipeline.solve` does, for a building or under a limit on hops."""
    work = _BuildingBuilder(building, plan, run, method)
    missing = [local_repair.withdraw(b) if b.site.floor_cells else [] for b in work.builders]
    needs = [work.need_of(level) for level in range(len(missing))]
    if any(needs):
        work.keep_goals_within_hops()

    def first_goals(builder: PlanBuilder, level: int) -> Layout:
        return stages.first_goals(builder, method, missing[level])

    if method != "auto":
        # SMC and the MILP already keep all workers busy with the sub-areas of one storey.
        lanes = run.workers if method == "repair" else 1
        goals = work.on_each_storey(first_goals, needs, (1 - _CLOSING_SHARE) * run.remaining, lanes)
        return work.publish(work.connected(goals, method))
    greedy = work.on_each_storey(first_goals, needs, None, run.workers)
    remaining_before = run.remaining
    first = work.publish(work.connected(greedy, "greedy"))
    if not any(needs):
        return first
    reserve = stages.PIPELINE.closing_verifications / 2 * (remaining_before - run.remaining)
    times, best = (run.elapsed_seconds, run.remaining - reserve), first

    def improved_goals(builder: PlanBuilder, level: int) -> Layout:
        return stages.improved_goals(builder, greedy[level], math.inf, reserve=0.0)

    if run.remaining > reserve:
        sizes = [len(goals) for goals in greedy]
        improved = work.on_each_storey(improved_goals, sizes, run.remaining - reserve, run.workers)
        best = min(annealed := work.connected(improved, "annealing"), first, key=work.rank)
        if best is first and len(annealed.live) < len(first.live):
            run.note("the search's smaller plan met fewer of the rules, so the first plan is kept")
    advised = stages.advise_time_limit(run, *times) if work.rank(best) == work.rank(first) else None
    return work.publish(best, advised)


def refine(building: Building, plan: Plan, run: Run, spared: Collection[str], by_smc: bool) -> Plan:
    """Do what `pipeline.refine` does, for a building or under a limit on hops."""
    work = _BuildingBuilder(building, plan, run, "smc" if by_smc else "auto")
    sizes = [
        len(builder.plan.planned) if builder.site.floor_cells else 0 for builder in work.builders
    ]
    work.keep_goals_within_hops()

    def improved_goals(builder: PlanBuilder, level: int) -> Layout:
        local_repair.withdraw(builder)
        return local_repair.improve_planned(builder, spared, by_smc) or Layout.at()

    effort, lanes = (1 - _CLOSING_SHARE) * run.remaining, 1 if by_smc else run.workers
    refined = work.connected(work.on_each_storey(improved_goals, sizes, effort, lanes), "annealing")
    is_better = work.rank(refined) < work.rank(replace(plan, report=verify(building, plan)))
    return work.publish(refined) if is_better else plan


class _BuildingBuilder:
    """A building's plan under construction.

    Attributes:
        builders: One for each storey, from the lowest up.
    """

    def __init__(self, building: Building, plan: Plan, run: Run, method: str) -> None:
        site = BuildingSite(building, plan)
        is_repair = method in ("repair", "smc repair")
        check_building_request(site, "auto" if is_repair else method)
        self._building, self._plan, self._run = building, plan, run
        self._links = BuildingLinks(site)
        self._method = "repair" if is_repair else method
        self._uses_smc = method in ("smc", "smc repair")
        self._forks = [run.fork() for _ in site.sites]
        self.builders = [
            PlanBuilder(storey.grid, part, own.with_lost_nodes(part.lost), fork, self._method)
            for storey, part, own, fork in zip(
                building.storeys, site.plans, site.sites, self._forks
            )
        ]
        self._relay_sites = [builder.site for builder in self.builders]
        self._next_id = plan.next_id
        self._is_confined = self._gave_up_floor = False
        self._placed_by_smc = 0
        self._proof_notes: ProofNotes | None = None

    def need_of(self, level: int) -> int:
        """Return a measure of how much a storey's kept nodes lack; 0 if they cover enough."""
        problem = self.builders[level].problem
        if problem.covers_in_trials(Layout.at()).mean() >= REQUIRED_PASS_RATE:
            return 0
        return int(problem.residual_need(Layout.at()).sum()) + 1

    def keep_goals_within_hops(self) -> None:
        """Allow new sensors only where relays can bring them within `max_hops`."""
        for builder, cells in zip(self.builders, cells_within_hops(self._links) or ()):
            # The cells err on the narrow side, so they must not unseat a goal that is there.
            for xy in builder.problem.fixed.xy:
                cells[builder.site.window(xy, 1)] = True
            floor = floor_within_hops(builder.problem, cells)
            builder.site = builder.site.with_goals_only_on(cells)
            if floor is not None:
                builder.site, self._gave_up_floor = builder.site.with_floor(floor), True
                builder.run.note("the floor beyond the last hop that max_hops allows was given up")
            builder.keep(builder.kept)
            self._is_confined = True

    def rank(self, plan: Plan) -> tuple[float, ...]:
        """Lower is better. Coverage counts before cost while it is short, and not given up."""
        report = plan.report or Report()
        lacks_coverage = any(fault.code == "coverage" for fault in report.faults)
        seeks_coverage = lacks_coverage and not self._gave_up_floor
        return len(report.faults), -report.covered if seeks_coverage else 0.0, report.cost

    def on_each_storey(
        self, step: Step, sizes: Sequence[int], effort: float | None, lanes: int
    ) -> list[Layout]:
        """Run a step on the storeys, in lanes that go side by side and share the workers.

        Args:
            step: What to do.
            sizes: How much work each storey is. One of size 0 is skipped, and gets no goals.
            effort: The time or work for each lane, which its storeys share by their sizes. With
                None, each may take all that is left of the run.
            lanes: The most lanes.
        """
        results, run = [Layout.at()] * len(sizes), self._run
        queues = _balanced_queues(sizes, lanes)
        whole = run.share(1.0, math.inf if effort is None else effort)

        def work_through(lane: int) -> None:
            queue = queues[lane]
            workers = len(range(run.workers)[lane :: len(queues)])  # they are dealt out in turn
            for index, level in enumerate(queue):
                # Time that a storey leaves goes to the next. Work is counted for each on its own.
                sharing = queue if run.repeatable else queue[index:]
                fair = whole.remaining * sizes[level] / sum(sizes[n] for n in sharing)
                builder = self.builders[level]
                builder.run = self._forks[level].share(1.0, math.inf if effort is None else fair)
                # Floor beyond the last hop would otherwise keep one storey trying to the end.
                if self._is_confined and effort is None:
                    builder.run = builder.run.overtime_after(_CONFINED_SHARE * fair)
                builder.run.workers = workers
                results[level] = step(builder, level)

        with ThreadPoolExecutor(max(len(queues), 1)) as threads:
            list(threads.map(work_through, range(len(queues))))
        return results

    def connected(self, goals: Sequence[Layout], stage: str) -> Plan:
        """Add the relays that the whole network needs, remove the others, and verify the plan."""
        builders, links = self.builders, self._links
        self._run.progress("joining the network")
        ids = [[node.id for node in builder.kept] for builder in builders]
        layouts = [builder.problem.fixed + own for builder, own in zip(builders, goals)]
        if not self._network_holds(goals, layouts, ids):
            layouts = backbone.add_relays(links, self._relay_sites, layouts, ids, self._run)
        new_nodes: list[Node] = []
        self._placed_by_smc = 0
        needed = backbone.needed_nodes(links, layouts, ids)
        for name, builder, own, layout, keep in zip(
            self._building.names, builders, goals, layouts, needed
        ):
            kept = len(builder.kept)
            new_nodes += builder.to_nodes(layout[keep][kept:], self._next_id + len(new_nodes), name)
            own = own[keep[kept : kept + len(own)]]
            self._placed_by_smc += len(own) - builder.count_by_fallback(own)
        if self._run.on_plan:  # an id that the caller has seen must not return with another pose
            self._next_id += len(new_nodes)
        plan = with_nodes(self._plan, (n for builder in builders for n in builder.kept), new_nodes)
        self._run.finish_stage(stage, len(plan.live))
        return replace(plan, report=verify(self._building, plan))

    def publish(self, plan: Plan, advised_time_limit: float | None = None) -> Plan:
        """Add the solver's statistics to a plan from `connected`, and pass it to `on_plan`."""
        run, report = self._run, plan.report
        assert report is not None
        if run.cancel.is_set():
            run.note("stopped early: this is the best plan so far")
        proof_notes = self._prove_infeasible(plan) if report.node_faults else ProofNotes()
        notes = [
            f"{name}: {note}" if name else note
            for name, fork in zip(self._building.names, self._forks)
            for note in fork.notes
        ]
        bounds = [builder.lower_bound for builder in self.builders if builder.lower_bound]
        stats = Report(
            method=self._method,
            seconds=run.elapsed_seconds,
            stages=tuple(run.stages),
            # A bound for confined goals says nothing of plans that go beyond those cells.
            lower_bound=sum(bounds) if bounds and not self._is_confined else None,
            proofs=proof_notes.proofs,
            run_notes=(*run.notes, *notes, *run.deferred_notes(), *proof_notes.guesses),
            advised_time_limit=advised_time_limit,
        )
        if self._uses_smc:
            new = len(plan.live) - sum(len(builder.kept) for builder in self.builders)
            by_smc = self._placed_by_smc
            stats = replace(stats, placed_by_smc=by_smc, placed_by_fallback=new - by_smc)
        report = replace(report, notes=report.notes[: len(report.notes) - len(report.run_notes)])
        plan = replace(plan, report=report.with_solver_stats(stats))
        if run.on_plan:
            run.on_plan(plan)
        return plan

    def _network_holds(
        self, goals: Sequence[Layout], layouts: Sequence[Layout], ids: Sequence[Sequence[str]]
    ) -> bool:
        """Return whether the verifier would find no fault that is the network's."""
        if self._links.violations([layout.as_deployed() for layout in layouts], ids):
            return False
        if (connected := self._links.holds_in_trials(layouts, ids)).all():
            return True
        covers = (b.problem.covers_in_trials(own) for b, own in zip(self.builders, goals))
        return all(np.mean(a & b) >= REQUIRED_PASS_RATE for a, b in zip(connected, covers))

    def _prove_infeasible(self, plan: Plan) -> ProofNotes:
        """Say what can be proved about a plan that is not valid. That is examined only once."""
        if self._proof_notes is None:
            links = BuildingLinks(BuildingSite(self._building, plan))
            self._proof_notes = prove_out_of_reach(links)
        return self._proof_notes


def _balanced_queues(sizes: Sequence[int], lanes: int) -> list[list[int]]:
    """Deal the levels out to lanes of about equal size: the largest first, each to the least."""
    levels = sorted((n for n, size in enumerate(sizes) if size), key=lambda n: -sizes[n])
    queues: list[list[int]] = [[] for _ in levels[:lanes]]
    for level in levels:
        min(queues, key=lambda queue: sum(sizes[n] for n in queue)).append(level)
    return [queue[::-1] for queue in queues]  # a small storey is the likeliest to leave time over
