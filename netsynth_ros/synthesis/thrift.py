"""When the spec cannot be met, plan only for the floor that can be seen.

A search that is asked for more spends a sensor on every sliver that shows through a door. So two
kinds of floor are given up: what even such a search leaves blind, and what lies away from the
standing cells and is seen only by sensors that add little. The spec's `coverage` then applies to
the rest. The verifier still measures the whole floor, so the plan stays not valid.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_area
from netsynth_ros.model.grid import Array
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.placement_trials import sample_placements
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy.pruning import worthwhile_sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.storey_builder import StoreyBuilder


@dataclass(frozen=True)
class ThriftParameters:
    """When floor is given up, and how much of it."""

    # A deficit below this share of the floor that may stay blind is left for the search to close.
    near_miss: float = 0.1
    # Floor this many metres beyond the clearance from any standing cell is seen only from afar.
    remote_distance: float = 0.5
    # It is worth a sensor that adds this share of the floor that a node covers on average.
    least_gain: float = 0.3
    trials: int = 16  # of the placement error, in all of which such floor must be seen
    least_cause: float = 0.1  # a cause is named if it accounts for this share of what is given up


THRIFT = ThriftParameters()


def give_up_unseen_floor(storey: StoreyBuilder, fixed: Layout, goals: Layout) -> bool:
    """Take the floor that these nodes leave blind out of the storey's site, if they fall short.

    The goals must be ones to which a greedy search could add nothing.

    Returns:
        Whether any floor was given up.
    """
    site, problem = storey.site, Problem(storey.site, fixed)
    has_sensors_left = (problem.stock_left(goals)[site.per_type("sensing_radius") > 0] >= 1).any()
    # A lack of time or of nodes says nothing about what can be seen.
    if storey.run.past_overtime or not has_sensors_left or not problem.allowed_uncovered:
        return False
    if problem.coverage_deficit(goals) <= THRIFT.near_miss * problem.allowed_uncovered:
        return False
    coverage = measure_coverage(site, fixed + goals)
    worthwhile = worthwhile_sensors(problem, goals[goals.is_sensor], THRIFT.least_gain)
    reach = (site.spec.clearance + THRIFT.remote_distance) / site.grid.resolution
    is_near = floor.dilate(site.standing, reach)
    is_seen = np.where(is_near, coverage.covered, _surely_covered(site, fixed + worthwhile))
    blind = site.floor & ~is_seen
    if not blind.any() or blind.sum() == site.floor_cells:
        return False
    area = int(blind.sum()) * site.grid.resolution**2
    storey.run.note(
        f"{format_area(area)} of floor was given up, as {_causes(storey, blind, coverage.count)}; "
        f"the plan is for {site.spec.coverage:.0%} of the rest"
    )
    storey.site = site.with_floor(site.floor & ~blind)
    storey.given_up_area += area
    return True


def _surely_covered(site: Site, nodes: Layout) -> Array:
    """Mark what stays covered under placement error, which swings a view through a door widely."""
    trials = THRIFT.trials if site.placement_error else 1
    samples = sample_placements(site, nodes, site.placement_error, trials)
    covered = (measure_coverage(site, replace(nodes, xy=xy)).covered for xy in samples)
    return functools.reduce(np.logical_and, covered)


def _causes(storey: StoreyBuilder, blind: Array, sensor_count: Array) -> str:
    """Say why no sensors were found for the blind cells."""
    site, spec = storey.site, storey.site.spec
    rules = {}
    if spec.max_dop:
        rules[f"sensors see it from too few sides for max_dop {spec.max_dop:g}"] = (
            sensor_count >= spec.k
        )
    if spec.keepout is not None:
        kept_out = floor.cells_overlapping_mask(spec.keepout, site.grid)
        rules["the keepout mask bars sensors from it"] = kept_out
    if storey.is_confined:
        rules["it lies beyond the last hop that max_hops allows"] = ~site.standing
    rules["too few places in sight of it can take a sensor"] = blind
    causes, unexplained = [], blind
    for cause, cells in rules.items():
        if np.count_nonzero(unexplained & cells) >= THRIFT.least_cause * blind.sum():
            causes.append(cause)
        unexplained = unexplained & ~cells
    return ", or ".join(causes)
