"""Monte Carlo trials of how a layout fares when robots place its goals a little off target.

In each trial every goal is moved by a sample of the placement error, and coverage and connectivity
are measured again. The samples are seeded by each goal's position, so the planner and the verifier
see the same trials. Positions and errors are in cells.
"""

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
from netsynth_ros.model.site_cache import storey_count
from netsynth_ros.site import link_graph
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site

# These two are part of the definition of a valid plan, in docs/spec.md.
TRIAL_COUNT = 50  # The number of trials.
REQUIRED_PASS_RATE = 0.9  # The share of them in which a plan must meet its spec.

_SEED_MULTIPLIER = 2_147_483_659  # A prime above 2³¹, which combines x and y into one seed.


@dataclass(frozen=True)
class TrialParameters:
    """Values that affect the speed of the trials, and not their results."""

    # The results for this many earlier layouts are kept beside the latest, for each storey.
    cached_results: int = 6
    # Threads are used from this many viewsheds on, which is trials times sensors that move.
    min_viewsheds_for_threads: int = 200
    # The number of threads.
    threads: int = 2


PARAMETERS = TrialParameters()


@dataclass(frozen=True)
class TrialResults:
    """The outcome of the trials. Each array has one entry for each trial."""

    uncovered_cells: Array  # The number of floor cells that are not covered.
    connected: Array  # Whether the network meets the spec's `connectivity` and `max_hops`.

    def meets_spec(self, site: Site) -> Array:
        """Mark the trials that meet the spec. Under a budget, any coverage does."""
        return self.connected & (
            (self.uncovered_cells <= site.allowed_uncovered) | bool(site.spec.budget)
        )


# The verifier repeats the planner's last trials, so results are cached. Each entry holds on to its
# site, so that the `id` in its key cannot pass to another array.
_cache: dict[Hashable, tuple[Site, TrialResults]] = {}


def run_trials(site: Site, layout: Layout, error: float, count: int = TRIAL_COUNT) -> TrialResults:
    """Run `count` trials, in which each node that is not deployed is up to `error` cells off."""
    # In 32 bits, a layout keeps its key through the rounding of a conversion to metres and back.
    columns = (column.astype(np.float32).tobytes() for column in vars(layout).values())
    key = (id(site.floor), site.link_model, error, count, *columns)
    if (entry := _cache.get(key)) is None:
        samples = sample_placements(site, layout, error, count)
        uncovered = _count_uncovered(site, layout, samples)
        entry = site, TrialResults(uncovered, _stays_connected(site, layout, error, samples))
        for stale in list(_cache)[: -PARAMETERS.cached_results * storey_count()]:
            _cache.pop(stale, None)
        _cache[key] = entry
    return entry[1]


def worst_placement_sample(site: Site, layout: Layout) -> Layout:
    """Return the nodes, marked as deployed, where they are in the trial that covers least."""
    worst = run_trials(site, layout, site.placement_error).uncovered_cells.argmax()
    samples = sample_placements(site, layout, site.placement_error, TRIAL_COUNT)
    return replace(layout.as_deployed(), xy=samples[worst])


def sample_placements(site: Site, layout: Layout, error: float, count: int) -> Array:
    """Return the position of every node in each trial, with shape (count, nodes, 2).

    A goal's seed is its position in the map frame, in millimetres. Its samples therefore stay the
    same when other nodes change, or when the map grows.
    """
    x, y = np.rint(site.grid.to_world(layout.xy) * 1000).astype(np.int64).T
    seeds = x * _SEED_MULTIPLIER + y
    errors = error * ~layout.deployed
    return placement_error.sample_positions(site.drivable, layout.xy.copy(), errors, seeds, count)


def _stays_connected(site: Site, layout: Layout, error: float, samples: Array) -> Array:
    """Return for each trial whether the network meets the spec's `connectivity`."""
    if not len(site.link_model.attenuation_map.walls):
        # Without walls the worst case of a link is exact. If that passes, every trial does.
        worst_case = copy.copy(site)
        worst_case.placement_error = error
        if not link_graph.connectivity_violations(worst_case, layout):
            return np.ones(len(samples), bool)
    return np.array(
        [
            not link_graph.connectivity_violations(site, replace(layout.as_deployed(), xy=xy))
            for xy in samples
        ]
    )


def _count_uncovered(site: Site, layout: Layout, samples: Array) -> Array:
    """Return for each trial the number of floor cells that are not covered."""
    if site.spec.max_dop:
        return np.array(
            [measure_coverage(site, replace(layout, xy=xy)).uncovered_cells for xy in samples]
        )
    # The deployed sensors are the same in every trial, so they are measured only once.
    fixed = measure_coverage(site, layout[layout.deployed])
    residual_need = np.where(site.floor, site.spec.k - fixed.count, np.int16(0))
    moves = layout.is_sensor & ~layout.deployed
    goals = layout[moves]
    radii = site.per_type("sensing_radius")[goals.type_index]
    fovs = site.per_type("fov")[goals.type_index]
    optics = np.column_stack([radii, goals.yaw, fovs])

    def newly_covered(batch: Array) -> Array:
        buffers = sight.viewshed_buffers(residual_need.shape, radii.max(initial=1.0))
        positions = np.ascontiguousarray(batch[:, moves])
        return _count_newly_covered(site.sight_table, residual_need, positions, optics, *buffers)

    if len(samples) * len(goals) < PARAMETERS.min_viewsheds_for_threads:
        return fixed.uncovered_cells - newly_covered(samples)
    batches = np.array_split(samples, PARAMETERS.threads)
    with ThreadPoolExecutor(PARAMETERS.threads) as pool:
        return fixed.uncovered_cells - np.concatenate(list(pool.map(newly_covered, batches)))


@kernel
def _count_newly_covered(
    table: Array, residual_need: Array, positions: Array, optics: Array, beams: Array, runs: Array
) -> Array:
    """Count for each trial the cells that lack sensors, and get enough from the given ones.

    Args:
        table: The site's sight table.
        residual_need: How many more sensors each cell needs; 0 or less if it needs none.
        positions: The sensors' positions, with shape (trials, sensors, 2).
        optics: The sensing radius, yaw and field of view of each sensor.
        beams: Scratch space for a viewshed.
        runs: Scratch space for a viewshed.
    """
    height, width = residual_need.shape
    # A difference array: its running sum along a row is the number of sensors over each cell.
    steps = np.zeros((height, width + 1), np.int16)
    # Only the columns from `first` to `stop` of each row have been written, and need a visit.
    first = np.full(height, width)
    stop = np.zeros(height, np.int64)
    newly_covered = np.zeros(len(positions), np.int64)
    for trial in range(len(positions)):
        for sensor in range(len(optics)):
            x, y = positions[trial, sensor]
            radius, yaw, fov = optics[sensor]
            for run in range(sight.cast_viewshed(table, x, y, radius, yaw, fov, beams, runs)):
                row, left, right = runs[run, 0], runs[run, 1], runs[run, 2]
                steps[row, left] += 1
                steps[row, right] -= 1
                first[row] = min(first[row], left)
                stop[row] = max(stop[row], right + 1)
        for row in range(height):
            count = total = 0
            # An unsigned index spares numba its test for negative indices.
            for column in range(np.uint64(first[row]), np.uint64(min(stop[row], width))):
                count += steps[row, column]
                total += (residual_need[row, column] > 0) & (residual_need[row, column] <= count)
            newly_covered[trial] += total
            steps[row, first[row] : stop[row]] = 0
            first[row] = width
            stop[row] = 0
    return newly_covered
