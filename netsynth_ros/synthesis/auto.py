"""The default method: a valid plan at once, then fewer nodes for as long as the run lasts."""

from __future__ import annotations

from dataclasses import replace

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.annealing import schedule
from netsynth_ros.synthesis.greedy import pruning, relays, sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import centring

_MARGIN_SHARE = 0.05
_ONE_TYPE_SHARE = 0.4
_WORTH_A_TRY = 1.3  # times the cost of the first plan with every type on offer


def complete(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals and whatever sensors and relays they lack, found greedily and within the budget."""
    whole = relays.join(problem, sensors.fill(problem, goals, run), run)
    room = problem.goal_allowance()
    if len(whole) <= room:
        return whole
    # Relays broke the budget: either cut the network back, or grow one that needs none.
    trimmed = pruning.trim(problem, whole, int(room))
    grown = sensors.fill(problem, relays.join(problem, goals[:0], run), run, linked=True)
    best = problem.better(trimmed, grown)
    return pruning.assign_roles(problem, best[: int(room)])


def improve(
    problem: Problem, goals: Layout, run: Run, most: float, zone: Window | None = None
) -> Layout:
    """Goals that are no worse, from annealing and convex steps.

    It takes the rest of the run, or `most` of it if that is less.
    """

    def finish_stage(name: str, result: Layout) -> Layout:
        # A stage may report success on a view of its own; the grade is on the real map.
        kept = problem.better(result, goals)
        run.finish_stage(name, len(problem.fixed) + len(kept))
        return kept

    run = run.share(1.0, most)
    searching = run.share(1 - _MARGIN_SHARE * (not goals.is_sensor.all()))
    if zone is None and not goals.is_sensor.all():
        goals = _or_of_one_type(problem, goals, searching.share(_ONE_TYPE_SHARE))
    goals = finish_stage("annealing", schedule.anneal(problem, goals, searching, zone))
    if goals.is_sensor.all():
        return goals
    return finish_stage("margin", centring.widen(problem, goals, run))


def _or_of_one_type(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals, or better ones that are all of one type.

    Where links bind, one node of a type does the work of several of another, and no single move
    of the search gets from the one layout to the other.
    """
    site, worth = problem.site, _WORTH_A_TRY * problem.grade(goals).cost
    sensing = [kind for kind in site.goal_types if kind.sensing_radius and kind.stock is None]
    for done, only in enumerate(sensing if len(site.goal_types) > 1 else ()):
        if only.cost <= worth and run.left:
            alone = replace(problem, site=site.with_only(only))
            grade = alone.grade(first := complete(alone, goals[:0], run))
            if grade.meets_spec and grade.cost <= worth:
                found = schedule.anneal(alone, first, run.share(1 / (len(sensing) - done)))
                goals = problem.better(goals, found)
    return goals
