"""Run a step on each storey, in lanes that go side by side and share the workers and the supply."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.plan_builder import PlanBuilder
from netsynth_ros.synthesis.storey_builder import StoreyBuilder

Step = Callable[[StoreyBuilder, Layout], Layout]  # turns a storey's goals into better ones


class Lanes:
    """Divides a run among the storeys of a plan."""

    def __init__(self, builder: PlanBuilder) -> None:
        self._builder = builder
        self._runs = [storey.run for storey in builder.storeys]
        site = builder.links.sites[0]
        self._budget, self._stock = site.spec.budget, site.per_type("stock")
        # A stock goes to one storey after the other, so that each knows which types are left.
        self._draws_in_turn = not self._budget and any(t.stock is not None for t in site.goal_types)

    def run(
        self,
        step: Step,
        goals: Sequence[Layout],
        sizes: Sequence[int],
        effort: float = math.inf,
        in_turn: bool = False,
    ) -> list[Layout]:
        """Return each storey's goals after the step.

        Under a budget, a storey may use all that the others' `goals` leave. So the results may
        exceed it together, and `PlanBuilder.join` then keeps the nodes that see most.

        Args:
            step: What to do.
            goals: The goals so far.
            sizes: How much work each storey is. One of size 0 is skipped, and keeps its goals.
            effort: The time or work for each lane, which its storeys share by their sizes. By
                default, each may take all that is left of the run.
            in_turn: Whether one storey after the other has all the workers. That suits SMC and the
                MILP, which keep them busy with the sub-areas of one.
        """
        results, run = list(goals), self._builder.run
        queues = _balanced_queues(sizes, 1 if in_turn or self._draws_in_turn else run.workers)
        whole = run.share(1.0, effort)

        def work_through(lane: int) -> None:
            queue = queues[lane]
            for index, level in enumerate(queue):
                # Time that a storey leaves goes to the next. Work is counted for each on its own.
                sharing = queue if run.repeatable else queue[index:]
                fair = whole.remaining * sizes[level] / sum(sizes[n] for n in sharing)
                storey = self._builder.storeys[level]
                storey.run = self._runs[level].share(1.0, effort if math.isinf(effort) else fair)
                storey.run.workers = len(range(run.workers)[lane :: len(queues)])
                self._share_supply(storey, results if self._draws_in_turn else goals)
                results[level] = step(storey, goals[level])

        if len(queues) == 1:  # in the caller's thread, where Ctrl-C can reach it
            work_through(0)
        elif queues:
            with ThreadPoolExecutor(len(queues)) as threads:
                list(threads.map(work_through, range(len(queues))))
        return results

    def _share_supply(self, storey: StoreyBuilder, goals: Sequence[Layout]) -> None:
        """Limit a storey to what the nodes and goals of the others leave."""
        pairs = zip(self._builder.storeys, goals)
        others = sum((s.problem.fixed + own for s, own in pairs if s is not storey), Layout.at())
        if len(others) and (self._budget or self._draws_in_turn):
            budget = self._budget and max(self._budget - len(others), storey.site.spec.k)
            used = np.bincount(others.type_index, minlength=len(self._stock))
            storey.site = storey.site.with_supply(budget, self._stock - used)


def _balanced_queues(sizes: Sequence[int], lanes: int) -> list[list[int]]:
    """Deal the levels out to lanes of about equal size: the largest first, each to the least."""
    levels = sorted((n for n, size in enumerate(sizes) if size), key=lambda n: -sizes[n])
    queues: list[list[int]] = [[] for _ in levels[:lanes]]
    for level in levels:
        min(queues, key=lambda queue: sum(sizes[n] for n in queue)).append(level)
    return [queue[::-1] for queue in queues]  # a small storey is the likeliest to leave time over
