"""The options of the search. What a plan must meet is in `spec`."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.settings import parse_fields, setting
from netsynth_ros.model.spec import Spec

METHODS = ("auto", "search", "smc", "milp", "paper")


@dataclass(frozen=True)
class TimeLimitParameters:
    """The time limit of a run that is given none. It is the sum over the storeys."""

    floor_seconds: float = 10.0  # The least for one storey.
    # That is enough for free space that this many sensors could fill with their discs, k deep. For
    # more, the time grows by this power: to a minute for a town of 2 km² with sensors of 25 m.
    floor_sensors: float = 100.0
    growth: float = 0.58
    cells_per_second: float = 2e6  # A map of very many cells gets at least this long.
    most_seconds: float = 300.0


_TIME_LIMIT = TimeLimitParameters()


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to search for a plan: the method, its time or work budget, and where it runs.

    All arguments are keywords, and numbers may be given as text.

    Attributes:
        method: "auto" (the default) makes a layout by hierarchical satisfiability modulo convex
            programming (SMC), and improves it by simulated annealing. "search" anneals a greedy
            layout instead, and stands in for "auto" where SMC cannot express the spec. "smc" is SMC
            alone, and "milp" is a mixed-integer linear program; both follow Ghosh et al. "paper"
            chooses between those two as that paper recommends.
        time_limit: Wall-clock seconds for the whole run, not counting start-up. If no complete plan
            exists by then, the search briefly overruns to finish one. By default the limit follows
            the size of the site: 10 s for a floor, and about a minute for 2 km².
        work: A work budget that replaces `time_limit`. The clock then has no influence, so the same
            seed gives the same plan. One unit takes roughly a second.
        seed: The seed of the random search.
        workers: The number of parallel searches. By default there is one for each core that the
            process or the cluster may use, or two if `work` is set.
        scheduler: The address of a Dask scheduler to search on, or None for this machine.

    Raises:
        InputError: A value has the wrong type or is out of range.
    """

    method: str = setting("auto", "choice", "planning method", choices=METHODS)
    time_limit: float | None = setting(
        None,
        "float",
        "seconds for all work after start-up; by default 10 a storey, and more on a large site",
        0.01,
        1e6,
    )
    work: float | None = setting(
        None,
        "float",
        "work budget in place of the time limit, so that a seed always gives the same plan; "
        "one unit takes roughly a second",
        0.001,
        1e6,
    )
    seed: int = setting(0, "int", "seed of the random search", 0, 2**31 - 1)
    workers: int | None = setting(
        None,
        "int",
        "searches side by side; by default the cores that the process may use, or the cluster's",
        1,
        4096,
    )
    scheduler: str | None = setting(None, "text", "address of a Dask scheduler to search on")

    def __post_init__(self) -> None:
        parse_fields(self)

    @property
    def seconds(self) -> float:
        """The time limit, or that of one floor if there is none."""
        return self.time_limit or _TIME_LIMIT.floor_seconds

    def sized_for(self, site: Grid | Building, spec: Spec) -> Options:
        """Return the options with a time limit that suits the site, unless they have one."""
        if self.time_limit:
            return self
        storeys = Building.of(site).storeys
        return replace(self, time_limit=sum(_seconds_for(s.grid, spec) for s in storeys))


def _seconds_for(grid: Grid, spec: Spec) -> float:
    radius = max((kind.sensing_radius or spec.sensing_radius) for kind in spec.node_types or [spec])
    free = np.count_nonzero(grid.cells.view(np.uint8) < spec.occupied_threshold)  # -1 becomes 255
    sensors = spec.k * int(free) * grid.resolution**2 / (math.pi * radius**2)
    floors = max(min(sensors, spec.budget or math.inf) / _TIME_LIMIT.floor_sensors, 1)
    seconds = _TIME_LIMIT.floor_seconds * floors**_TIME_LIMIT.growth
    seconds = max(seconds, grid.cells.size / _TIME_LIMIT.cells_per_second)
    return float(round(min(seconds, _TIME_LIMIT.most_seconds)))


@functools.cache
def usable_cores() -> int:
    """Return how many cores this process may use, given its affinity and any container quota."""
    from joblib.externals.loky import cpu_count

    return int(cpu_count())
