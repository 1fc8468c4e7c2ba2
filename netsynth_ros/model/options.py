"""How to search, as opposed to what a plan must meet."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from netsynth_ros.model.settings import parse_fields, setting

METHODS = ("auto", "smc", "milp", "paper")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The method and how much effort it may spend."""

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
    """The cores that affinity and a container's quota leave this process."""
    from joblib.externals.loky import cpu_count

    return int(cpu_count())
