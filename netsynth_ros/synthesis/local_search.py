"""Complete a layout greedily, and anneal it. These two steps are the method `search`."""

from __future__ import annotations

from dataclasses import dataclass, replace

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.annealing import centring, schedule
from netsynth_ros.synthesis.greedy import pruning, sensors
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run


@dataclass(frozen=True)
class ImprovementParameters:
    """How the improvement of a layout with relays divides its run."""

    # The fraction for the margin stage, and its least effort, which a small plan needs.
    margin_share: float = 0.05
    least_margin_effort: float = 0.15
    # The fraction of the rest for layouts of a single node type.
    single_type_share: float = 0.4
    # Such a layout is annealed if its greedy cost is at most this many times that of the mixed one.
    single_type_cost_ratio: float = 1.3


IMPROVEMENT = ImprovementParameters()


def complete(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Add the missing sensors and relays greedily, and keep within the budget and the stock."""
    connected = relays.add_relays(problem, sensors.add_sensors(problem, goals, run), run)
    allowance = problem.goal_allowance()
    if len(connected) <= allowance:
        return connected
    # The relays broke the budget. Either cut the network back, or grow one that needs no relays.
    trimmed = pruning.trim(problem, connected, int(allowance))
    grown = sensors.add_sensors(
        problem, relays.add_relays(problem, goals[:0], run), run, linked=True
    )
    best = problem.better(trimmed, grown)
    return pruning.assign_roles(problem, best[: int(allowance)])


def improve(
    problem: Problem, goals: Layout, run: Run, max_effort: float, zone: Window | None = None
) -> Layout:
    """Anneal the goals and, if there are relays, widen their margins. The result is no worse.

    Args:
        problem: The site and the fixed nodes.
        goals: The layout to start from.
        run: The run, which records the stages.
        max_effort: The most of the run to spend, in seconds or units of work.
        zone: The window of the grid in which annealing may move goals; by default, anywhere.
    """

    def finish_stage(name: str, after: Layout, before: Layout) -> Layout:
        # A stage works on its own approximation, so grade its result on the real map.
        best = problem.better(after, before)
        run.finish_stage(name, len(problem.fixed) + len(best))
        return best

    whole, run = run, run.share(1.0, max_effort)
    has_relays = not goals.is_sensor.all()
    search_run = run.share(1 - IMPROVEMENT.margin_share if has_relays else 1.0)
    if zone is None and has_relays:
        goals = _try_single_types(problem, goals, search_run.share(IMPROVEMENT.single_type_share))
    goals = finish_stage("annealing", schedule.anneal(problem, goals, search_run, zone), goals)
    if goals.is_sensor.all():
        return goals
    margin_run = whole.share(1.0, max(run.remaining, IMPROVEMENT.least_margin_effort))
    return finish_stage("margin", centring.centre_goals(problem, goals, margin_run), goals)


def _try_single_types(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Anneal a layout of each single node type, and return the best of those and of `goals`.

    Where radio range is the limit, one node of a type can do the work of several of another. No
    single move of the search gets from the one layout to the other.
    """
    site = problem.site
    max_cost = IMPROVEMENT.single_type_cost_ratio * problem.grade(goals).cost
    if len(site.goal_types) <= 1:
        return goals
    candidates = [t for t in site.goal_types if t.sensing_radius and t.stock is None]
    for index, node_type in enumerate(candidates):
        if node_type.cost > max_cost or not run.remaining:
            continue
        restricted = replace(problem, site=site.with_only_type(node_type))
        greedy = complete(restricted, goals[:0], run)
        grade = restricted.grade(greedy)
        if grade.meets_spec and grade.cost <= max_cost:
            annealed = schedule.anneal(restricted, greedy, run.share(1 / (len(candidates) - index)))
            goals = problem.better(goals, annealed)
    return goals
