"""Load the numba kernels from their cache, or compile them on the first start after an install.

numba compiles a kernel when it is first called, so each step here calls a group of kernels on a toy
problem. The search takes longest. Where it can, a second process compiles that into the cache while
this one compiles the rest.
"""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from netsynth_ros.compiled import cache
from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Grid, Mask
from netsynth_ros.model.options import Options, usable_cores
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.radio import attenuation
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.bound.weighted_bound import lower_bound
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Progress, Run
from netsynth_ros.synthesis.search import sweeps
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch
from netsynth_ros.synthesis.smc import solver_pool
from netsynth_ros.verification.verifier import verify
from netsynth_ros.workers import Worker


def toy_problem() -> tuple[Grid, Spec]:
    """Return a tiny map and a spec whose plan needs both sensors and relays."""
    cells = np.zeros((4, 14), np.int8)
    cells[1:, 7] = cells[:, 12] = 100
    area = Mask(np.ones((4, 14), bool), 1.0)
    spec = Spec(k=1, sensing_radius=3, comm_radius=2, coverage=1, base=(0, 0), area=area)
    return Grid(cells, 1.0), spec


def load_kernels(on_progress: Progress) -> None:
    """Load the kernels, or compile them if need be. Only compiling calls `on_progress`."""
    with _garbage_collection_paused():
        if not cache.is_cached(sweeps.perform):
            on_progress("starting", 0.0)
            with cache.compile_lock(sweeps.perform):
                # Another process may have compiled them while this one waited for the lock.
                if not cache.is_cached(sweeps.perform):
                    return _compile(on_progress, _can_compile_in_parallel())
        for step in _STEPS.values():
            step()


@contextlib.contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause Python's garbage collector.

    numba creates millions of long-lived objects, and scanning them adds a fifth to its time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _can_compile_in_parallel() -> bool:
    # A daemonic process, such as a Dask worker, may not start another.
    is_daemon = multiprocessing.current_process().daemon
    return not is_daemon and usable_cores() > 1 and cache.is_cache_writable(sweeps.perform)


def _compile(on_progress: Progress, in_parallel: bool) -> None:
    worker = Worker(_load_search) if in_parallel else None
    try:
        for index, (name, step) in enumerate(_STEPS.items()):
            on_progress(name, index / len(_STEPS))
            # The step then loads the worker's result, or compiles if the worker has failed.
            while step is _load_search and worker and not worker.warm_up_future.done():
                time.sleep(0.05)
            step()
    finally:
        if worker:
            worker.stop()


def _load_floor() -> None:
    Site(*toy_problem()).viewshed(0, 0)


def _load_verifier() -> None:
    grid, spec = toy_problem()
    verify(grid, Plan(spec=spec, nodes=(Node(id="s1", x=1, y=1),)))


def _load_relays() -> None:
    grid, spec = toy_problem()
    site = Site(grid, replace(spec, node_radius=0.1))
    relays.add_relays(Problem(site, Layout.at()), Layout.at((5, 1)), Run(Options(work=1)))
    passage_stays_open(site, Layout.at(), np.ones((1, 2)))


def _load_bound() -> None:
    lower_bound(Problem(Site(*toy_problem()), Layout.at()), Run(Options(work=0.002)))


def _load_search() -> None:
    # The patch is built by hand, as a Site would make the second process compile its kernels too.
    free = np.ones((1, 1), bool)
    no_nodes = Layout.at()
    patch = Patch(
        corner=np.zeros(2),
        free=free,
        sight_table=sight.run_table(free),
        standing=free,
        floor=free,
        node_types=np.ones((1, 5)),
        fixed=no_nodes,
        base=no_nodes,
        attenuation_map=attenuation.AttenuationMap(free.view(np.uint8), 1.0, 0.0, 1.0),
        measured_links=np.empty((0, 3), np.int64),
        range_factors=np.ones(0),
        drivable=free,
        lost=no_nodes,
    )
    Chain(patch, no_nodes, stride=1, connectivity=1, seed=0)


# The names are shown to the user as progress.
_STEPS: dict[str, Callable[[], None]] = {
    "the floor": _load_floor,
    "the verifier": _load_verifier,
    "relays": _load_relays,
    "the lower bound": _load_bound,
    "SMC": solver_pool.warm_up,
    "the search": _load_search,
}
