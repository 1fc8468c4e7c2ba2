"""The options of the search. What a plan must meet is in `spec`."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from netsynth_ros.model.settings import parse_fields, setting

METHODS = ("auto", "smc", "milp", "paper")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to search for a plan: the method, its time or work budget, and where it runs.

    All arguments are keywords, and numbers may be given as text.

    Attributes:
        method: "auto" (the default) builds a plan greedily and improves it by simulated annealing.
            "smc" is hierarchical satisfiability modulo convex programming, and "milp" is a
            mixed-integer linear program; both follow Ghosh et al. "paper" chooses between those two
            as that paper recommends. Only "auto" supports every field of `Spec`.
        time_limit: Wall-clock seconds for the whole run, not counting start-up. If no complete plan
            exists by then, the search briefly overruns to finish one.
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
    time_limit: float = setting(10.0, "float", "seconds for all work after start-up", 0.01, 1e6)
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


@functools.cache
def usable_cores() -> int:
    """Return how many cores this process may use, given its affinity and any container quota."""
    from joblib.externals.loky import cpu_count

    return int(cpu_count())
