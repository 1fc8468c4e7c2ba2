"""Compare the orders of trips with each other, and with PyVRP.

    pip install pyvrp
    python benchmarks/trips.py MAP.yaml PLAN.json [--fleets 3x8 1x6 6x4] [--effort 3]

PyVRP knows no rule of order, and minimises the fleet's total time. That total, shared evenly, is
the *ideal* end. Both solvers get the same driving distances. For each order, the table gives the
minutes until 90% of the floor is in sight, and until the last drop.
"""

from __future__ import annotations

import argparse

import numpy as np
import pyvrp
from compare import print_table
from pyvrp.stop import MaxRuntime

from netsynth_ros import Grid, Plan, load_map, load_plan
from netsynth_ros.model.building import Building
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.scheduling import trip_planner
from netsynth_ros.scheduling.problem import build_problem
from netsynth_ros.scheduling.schedule import ORDERS, ScheduleRequest, Vehicle
from netsynth_ros.scheduling.timeline import timeline_of
from netsynth_ros.site.building_site import BuildingSite

SPEED, DROP_TIME, RELOAD_TIME = 0.5, 10.0, 60.0


def ideal_seconds(grid: Grid, plan: Plan, request: ScheduleRequest, seconds: float) -> float:
    """Solve with one vehicle for each trip. A robot's last trip neither returns nor reloads."""
    problem = build_problem(BuildingSite(Building.of(grid), plan), plan.goals, request, 0.0)
    places = [problem.goals, *range(problem.goals)]  # the depot first
    xy, piece = problem.xy[places], problem.piece[places]
    metres = np.linalg.norm(xy[:, None] - xy, axis=-1) + problem.detours[np.ix_(piece, piece)]
    costs = np.pad(metres / SPEED, (0, 1))  # the last place is anywhere, and free to reach
    costs[1:-1, 0] += RELOAD_TIME
    model, capacity = pyvrp.Model(), int(problem.capacity[0, 0])
    locations = [model.add_location(0, 0) for _ in costs]
    depot, anywhere = model.add_depot(locations[0]), model.add_depot(locations[-1])
    for location in locations[1:-1]:
        model.add_client(location, delivery=1)
    model.add_vehicle_type(len(request.vehicles), capacity, depot, anywhere)
    model.add_vehicle_type(problem.goals, capacity, depot, depot)
    data = model.data().replace(distance_matrices=[costs.round().astype(int)])
    driving = pyvrp.solve(data, MaxRuntime(seconds)).cost()
    return (driving + DROP_TIME * problem.goals) / len(request.vehicles)


def main() -> None:
    """Print a row for each fleet."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("map")
    parser.add_argument("plan", help="a plan with a base")
    parser.add_argument("--fleets", nargs="+", default=["3x8", "1x6", "6x4"], help="ROBOTSxNODES")
    parser.add_argument("--effort", type=float, default=3.0, help="seconds for each solver")
    arguments = parser.parse_args()
    grid, plan = load_map(arguments.map), load_plan(arguments.plan)
    trip_planner.warm_up()

    def row(fleet: str) -> list[str]:
        robots, capacity = map(int, fleet.split("x"))
        vehicles = [Vehicle(f"robot{n}", Magazine.of(capacity), SPEED) for n in range(robots)]
        cells = []
        for order in ORDERS:
            request = ScheduleRequest(vehicles, plan.spec.base, order, DROP_TIME, RELOAD_TIME)
            schedule = trip_planner.plan_trips(grid, plan, request, arguments.effort)
            seen = timeline_of(grid, plan, schedule).time_to_see(0.9) or np.nan
            cells.append(f"{seen / 60:.1f} / {schedule.end_time / 60:.1f}")
        return [fleet, *cells, f"{ideal_seconds(grid, plan, request, arguments.effort) / 60:.1f}"]

    print_table(["fleet", *ORDERS, "ideal end"], map(row, arguments.fleets))


if __name__ == "__main__":
    main()
