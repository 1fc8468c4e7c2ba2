"""The default method: a valid plan at once, then fewer nodes for as long as the run lasts."""

from __future__ import annotations

from netsynth_ros.geometry.ground import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.annealing import cooling
from netsynth_ros.synthesis.greedy import relays, sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.request import beyond_the_paper
from netsynth_ros.synthesis.run import Run
from netsynth_ros.synthesis.smc import bridges, groups, margin
from netsynth_ros.synthesis.smc.asking import LEAST_SHARE, Questions

_SMC_SHARE = 0.1
_MARGIN_SHARE = 0.05
_LEAST_FOR_SMC = 0.2  # seconds
_WORTH_WORKERS = 2.5  # seconds; starting them would take most of a shorter run


def complete(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals and whatever sensors and relays they lack, found greedily and within the budget."""
    whole = relays.join(problem, sensors.fill(problem, goals, run), run)
    room = problem.room()
    if len(whole) <= room:
        return whole
    # Relays broke the budget: either cut the network back, or grow one that needs none.
    trimmed = sensors.trim(problem, whole, int(room))
    grown = sensors.fill(problem, relays.join(problem, goals[:0], run), run, linked=True)
    best = problem.better(trimmed, grown)
    return sensors.assign_roles(problem, best[: int(room)])


def improve(
    problem: Problem, goals: Layout, run: Run, most: float, zone: Window | None = None
) -> Layout:
    """Goals that are no worse, from annealing, then SMC on sub-areas, then the convex step.

    It takes the rest of the run, or `most` of it if that is less.
    """

    def finish_stage(name: str, result: Layout) -> Layout:
        # A stage may report success on a view of its own; the grade is on the real map.
        kept = problem.better(result, goals)
        run.finish_stage(name, len(problem.fixed) + len(kept))
        return kept

    if run.left > _WORTH_WORKERS:
        # A short share has no time to spare for their start, where the run has.
        Questions(run).start(wait=most < _WORTH_WORKERS < run.left - most)
    run = run.share(1.0, most)
    for_smc = max(_SMC_SHARE * run.left, min(_LEAST_FOR_SMC, run.left / 2))
    for_smc *= not beyond_the_paper(problem.site.spec)
    searching = run.share(1.0, run.left * (1 - _MARGIN_SHARE) - for_smc)
    goals = finish_stage("annealing", cooling.anneal(problem, goals, searching, zone))
    if for_smc and Questions(smc := run.share(0.9, for_smc)).start(LEAST_SHARE):
        sub_areas = smc.share(1.0 if goals.senses.all() else 0.7)
        goals = finish_stage("smc sub-areas", groups.improve(problem, goals, sub_areas))
        goals = finish_stage("smc relays", bridges.repair_relays(problem, goals, smc))
    elif for_smc and not run.cancel.is_set():
        run.note("there was no time for the SMC stages")
    return finish_stage("margin", sensors.prune(problem, margin.widen(problem, goals, run)))
