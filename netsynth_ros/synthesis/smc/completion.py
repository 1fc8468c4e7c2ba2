"""Make a layout meet its spec by SMC: the residual need first, and then relay repair.

Greedy steps complete whatever SMC leaves undone, and the report says so.
"""

from __future__ import annotations

from dataclasses import dataclass

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.greedy import pruning, sensors
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.relay_repair import repair_relays
from netsynth_ros.synthesis.smc.residual_cover import cover_residual_need


@dataclass(frozen=True)
class CompletionParameters:
    """The shares of the time that is left when each step begins."""

    coverage_share: float = 0.8
    max_attempts: int = 3  # How often to cover, if goals that block the robots' way must go.
    relay_repair_share: float = 0.8
    # Nominal seconds for each floor cell that are held back in case greedy steps must cover it.
    greedy_reserve_per_cell: float = 4e-7
    max_greedy_reserve_share: float = 0.5  # The most of the time that is held back for that.


PARAMETERS = CompletionParameters()


def greedy_reserve(problem: Problem, run: Run) -> float:
    """Return how much of the run to hold back for the greedy steps."""
    reserve = PARAMETERS.greedy_reserve_per_cell * problem.site.floor_cells
    return min(reserve, PARAMETERS.max_greedy_reserve_share * run.remaining)


def complete(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the goals, with the sensors and relays that the spec still needs."""
    fixed = len(problem.fixed)
    limit = run.remaining - greedy_reserve(problem, run)
    coverage_run, covered = run.share(PARAMETERS.coverage_share, limit), goals
    for _ in range(PARAMETERS.max_attempts):
        covered = cover_residual_need(problem, covered, coverage_run)
        if not problem.blockage(covered).any():
            break
        covered = covered[pruning.non_blocking(problem, covered)]  # The local test is not exact.
    if len(covered) != len(goals):
        run.finish_stage("smc, uncovered floor", fixed + len(covered))
    is_enough = problem.coverage_deficit(covered) <= 0
    filled = covered if is_enough else sensors.add_sensors(problem, covered, run)
    if _record_fallback(run, covered, filled, "sensors", len(filled)):
        run.finish_stage("greedy fill", fixed + len(filled))

    run.progress("smc relay repair")
    repaired = repair_relays(problem, filled, run.share(PARAMETERS.relay_repair_share))
    run.finish_stage("smc relay repair", fixed + len(repaired))
    joined = relays.add_relays(problem, repaired, run)
    if _record_fallback(run, repaired, joined, "relays", int((~joined.is_sensor).sum())):
        run.finish_stage("steiner relays", fixed + len(joined))
    return joined


def _record_fallback(run: Run, before: Layout, after: Layout, role: str, total: int) -> bool:
    """Note the goals that a greedy step has added, and return whether there are any."""
    added = after.positions() - before.positions()
    run.fallback_positions.append(added)
    if added:
        run.note(
            "SMC ran out of time or gave up; "
            f"greedy steps placed {len(added)} of the {total} {role}"
        )
    return bool(added)
