"""The first start after an install: compile the search in one process and the rest in this one."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Grid, Mask
from netsynth_ros.model.options import Options, usable_cores
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.radio import attenuation
from netsynth_ros.site.passage import open_places
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.bound.weighted_bound import lower_bound
from netsynth_ros.synthesis.greedy import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Progress, Run
from netsynth_ros.synthesis.search import sweeps
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.verification.verifier import verify
from netsynth_ros.workers import Worker


def toy() -> tuple[Grid, Spec]:
    """A site whose plan needs sensors and relays."""
    cells = np.zeros((4, 14), np.int8)
    cells[1:, 7] = cells[:, 12] = 100
    mask = Mask(np.ones((4, 14), bool), 1.0)
    return Grid(cells, 1.0), Spec(
        k=1, sensing_radius=3, comm_radius=2, coverage=1, base=(0, 0), area=mask
    )


def load_kernels(on_progress: Progress) -> None:
    """Load the machine code, or make it; only the latter tells of its progress."""
    from netsynth_ros.compiled import cache

    with cache.no_collections():
        if not cache.is_cached(sweeps.perform):
            on_progress("starting", 0.0)
            with cache.sole_compiler():
                if not cache.is_cached(sweeps.perform):
                    return _compile(on_progress, cache.can_keep() and usable_cores() > 1)
        for step in _STEPS.values():
            step()


def _compile(on_progress: Progress, with_help: bool) -> None:
    helper = Worker(_search) if with_help else None
    try:
        for done, (name, step) in enumerate(_STEPS.items()):
            on_progress(name, done / len(_STEPS))
            while step is _search and helper and not helper.started.done():
                time.sleep(0.05)  # if the helper fails, the step does its work
            step()
    finally:
        if helper:
            helper.stop()


def _floor() -> None:
    Site(*toy()).view(0, 0)


def _verifier() -> None:
    grid, spec = toy()
    verify(grid, Plan(spec=spec, nodes=(Node(id="s1", x=1, y=1),)))


def _relays() -> None:
    grid, spec = toy()
    site = Site(grid, replace(spec, node_radius=0.1))
    relays.join(Problem(site, Layout.at()), Layout.at((5, 1)), Run(Options(work=1)))
    open_places(site, Layout.at(), np.ones((1, 2)))


def _bound() -> None:
    lower_bound(Problem(Site(*toy()), Layout.at()), Run(Options(work=0.002)))


def _search() -> None:
    """With no Site, which the helper would have to compile too."""
    free, nothing = np.ones((1, 1), bool), Layout.at()
    attenuation_map, measured_links = (
        attenuation.AttenuationMap(free.view(np.uint8), 1.0, 0.0, 1.0),
        np.empty((0, 3), np.int64),
    )
    patch = Patch(
        np.zeros(2), free, sight.run_table(free), free, free, np.ones((1, 5)), nothing, nothing,
        attenuation_map, measured_links, np.ones(0), free, nothing,
    )  # fmt: skip
    Chain(patch, nothing, 1, 1, 0)


_STEPS: dict[str, Callable[[], None]] = {
    "the floor": _floor,
    "the verifier": _verifier,
    "relays": _relays,
    "the lower bound": _bound,
    "SMC": shadows.warm_up,
    "the search": _search,
}
