"""The default method: a valid plan at once, then fewer nodes for as long as the run lasts."""

from __future__ import annotations

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.site import Window
from netsynth_ros.model.spec import Spec
from netsynth_ros.synthesis import annealing, greedy, hierarchy, margin, relays, workers
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Run

_SMC_SHARE = 0.1
_MARGIN_SHARE = 0.05


def beyond_the_paper(spec: Spec) -> list[str]:
    """The fields in use that the paper's formulations cannot express."""
    plain = Spec()
    fields = ("max_dop", "budget", "radio", "connectivity", "fov", "node_types")
    return [name for name in fields if getattr(spec, name) != getattr(plain, name)]


def complete(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals and whatever sensors and relays they lack, found greedily and within the budget."""
    whole = relays.join(problem, greedy.fill(problem, goals, run), run)
    room = problem.room()
    if len(whole) <= room:
        return whole
    # Relays broke the budget: either cut the network back, or grow one that needs none.
    trimmed = greedy.trim(problem, whole, int(room))
    grown = greedy.fill(problem, relays.join(problem, goals[:0], run), run, linked=True)
    best = problem.better(trimmed, grown)
    return greedy.assign_roles(problem, best[: int(room)])


def improve(problem: Problem, goals: Layout, run: Run, zone: Window | None = None) -> Layout:
    """Goals that are no worse, from annealing, then SMC on sub-areas, then the convex step."""

    def finish_stage(name: str, result: Layout) -> Layout:
        # A stage may report success on a view of its own; the grade is on the real map.
        kept = problem.better(result, goals)
        run.finish_stage(name, len(problem.fixed) + len(kept))
        return kept

    with_smc = not beyond_the_paper(problem.site.spec)
    workers.prestart()
    searching = run.share(1 - _MARGIN_SHARE - _SMC_SHARE * with_smc)
    goals = finish_stage("annealing", annealing.anneal(problem, goals, searching, zone))
    if with_smc:
        smc = run.share(_SMC_SHARE / (_SMC_SHARE + _MARGIN_SHARE))
        sub_areas = smc.share(1.0 if goals.senses.all() else 0.7)
        goals = finish_stage("smc sub-areas", hierarchy.improve(problem, goals, sub_areas))
        goals = finish_stage("smc relays", hierarchy.repair_relays(problem, goals, smc))
    widened = margin.widen(problem, goals, run)
    return finish_stage("margin", greedy.prune(problem, widened, run))
