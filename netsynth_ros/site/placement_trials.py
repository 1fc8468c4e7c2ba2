"""How a plan fares when robots leave its goals a little off target."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.compiled import kernel
from netsynth_ros.geometry import placement_error, sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site

TRIALS, MUST_HOLD = 50, 0.9

_REMEMBERED = 6
_WORTH_THREADS = 200  # views
_latest: dict[Hashable, tuple[Site, Trials]] = {}


@dataclass(frozen=True)
class Trials:
    """For each trial, the floor cells that are short and whether the network is whole."""

    short: Array
    whole: Array

    def held(self, site: Site) -> Array:
        """Which trials meet the spec."""
        return self.whole & ((self.short <= site.allowed_uncovered) | bool(site.spec.budget))


def run_trials(site: Site, layout: Layout, error: float, count: int = TRIALS) -> Trials:
    """Land the nodes that are not placed `count` times, up to `error` cells off."""
    columns = (column.astype(np.float32).tobytes() for column in vars(layout).values())
    key = (id(site.floor), site.link_model, error, count, *columns)
    # A planner's last trials are the verifier's first. Holding the site keeps the id taken.
    if (found := _latest.get(key)) is None:
        xy = landings(site, layout, error, count)
        found = site, Trials(_short(site, layout, xy), _whole(site, layout, error, xy))
        for stale in list(_latest)[:-_REMEMBERED]:
            _latest.pop(stale, None)
        _latest[key] = found
    return found[1]


def worst_landing(site: Site, layout: Layout) -> Layout:
    """The nodes as they lie in the trial that covers least."""
    worst = run_trials(site, layout, site.error).short.argmax()
    return replace(layout.on_target(), xy=landings(site, layout, site.error, TRIALS)[worst])


def landings(site: Site, layout: Layout, error: float, count: int) -> Array:
    """Positions by trial and node. A goal's own depend only on where it is in the map frame."""
    x, y = np.rint(site.grid.to_world(layout.xy) * 1000).astype(np.int64).T
    return placement_error.land(
        site.drivable, layout.xy.copy(), error * ~layout.deployed, x * 2_147_483_659 + y, count
    )


def _whole(site: Site, layout: Layout, error: float, landed: Array) -> Array:
    if not len(site.link_model.attenuation_map.walls):
        (careful := copy.copy(site)).error = error
        if not link_graph.breaks(careful, layout):
            return np.ones(len(landed), bool)
    return np.array(
        [not link_graph.breaks(site, replace(layout.on_target(), xy=xy)) for xy in landed]
    )


def _short(site: Site, layout: Layout, landed: Array) -> Array:
    if site.spec.max_dop:
        return np.array([measure_coverage(site, replace(layout, xy=xy)).short for xy in landed])
    certain, moving = (
        measure_coverage(site, layout[layout.deployed]),
        layout.is_sensor & ~layout.deployed,
    )
    need = np.where(site.floor, site.spec.k - certain.count, np.int16(0))
    goals = layout[moving]
    radii, fovs = (site.per_type(name)[goals.type_index] for name in ("sensing_radius", "fov"))
    optics = np.column_stack([radii, goals.yaw, fovs])

    def gained(xy: Array) -> Array:
        buffers = sight.buffers(need.shape, radii.max(initial=1.0))
        return _gained(
            site.sight_table, need, np.ascontiguousarray(xy[:, moving]), optics, *buffers
        )

    if len(landed) * len(goals) < _WORTH_THREADS:
        return certain.short - gained(landed)
    with ThreadPoolExecutor(2) as threads:
        return certain.short - np.concatenate(list(threads.map(gained, np.array_split(landed, 2))))


@kernel
def _gained(
    table: Array, need: Array, landed: Array, optics: Array, beams: Array, runs: Array
) -> Array:
    """For each trial, the cells in need that get enough. Only what is in view is visited."""
    height, width = need.shape
    steps = np.zeros((height, width + 1), np.int16)  # where the count of sensors rises and falls
    first, stop = np.full(height, width), np.zeros(height, np.int64)
    gained = np.zeros(len(landed), np.int64)
    for trial in range(len(landed)):
        for node in range(len(optics)):
            (x, y), (radius, yaw, fov) = landed[trial, node], optics[node]
            for run in range(sight.cast(table, x, y, radius, yaw, fov, beams, runs)):
                row, left, right = runs[run, 0], runs[run, 1], runs[run, 2]
                steps[row, left] += 1
                steps[row, right] -= 1
                first[row], stop[row] = min(first[row], left), max(stop[row], right + 1)
        for row in range(height):
            count = total = 0
            for column in range(np.uint64(first[row]), np.uint64(min(stop[row], width))):
                count += steps[row, column]
                total += (need[row, column] > 0) & (need[row, column] <= count)
            gained[trial] += total
            steps[row, first[row] : stop[row]] = 0
            first[row], stop[row] = width, 0
    return gained
