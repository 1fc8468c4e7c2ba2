"""Find where a node can be at all under `max_hops`, so that no sensor is planned beyond it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.floor import dilate
from netsynth_ros.geometry.graph import hops_from
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.building_links import BuildingLinks, Radios
from netsynth_ros.site.coverage import Coverage, measure_coverage
from netsynth_ros.synthesis.building.candidates import candidate_relays, lattice_pitch, relays_at
from netsynth_ros.synthesis.problem import Problem


@dataclass(frozen=True)
class HopRangeParameters:
    """How finely the edge of the range is found.

    Attributes:
        blocks_per_pitch: Standing cells are tested in blocks, of which so many lie between two
            candidate relays.
        relays_tried: The nearest relays to test for a link to a block, if walls matter.
        sensors_per_radius: The density of the lattice of sensors that shows what can be covered.
    """

    blocks_per_pitch: int = 4
    relays_tried: int = 6
    sensors_per_radius: int = 8


PARAMETERS = HopRangeParameters()
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def cells_within_hops(links: BuildingLinks) -> list[Array] | None:
    """Mark for each storey the cells to which relays can carry a link within the spec's limit.

    This errs on the side of leaving cells out. It returns None if the limit excludes no place.
    """
    spec, sites = links.site.plan.spec, links.site.sites
    if not spec.max_hops:
        return None
    base = links.radios([Layout.at()] * len(sites))
    radios = Radios.joined([base, candidate_relays(links, spec.tolerance)])
    hops = hops_from(0, len(radios.xy), links.predicted_pairs(radios))
    if hops.max() < spec.max_hops:
        return None
    last_relays = radios.take(hops < spec.max_hops)
    return [_cells_in_range(links, level, last_relays) for level in range(len(sites))]


def floor_within_hops(problem: Problem, cells: Array) -> Array | None:
    """Mark the floor to cover if sensors on these cells cannot cover enough; else return None.

    That is the floor for which the cells have most of the places that see it. A search that is
    asked for more piles sensors up at the edge of the cells, to no purpose.
    """
    site = problem.site
    pitch = max(int(site.max_sensing_radius / PARAMETERS.sensors_per_radius), 1)
    widest = site.types.index(max(site.goal_types, key=lambda kind: kind.sensing_radius))

    def coverage_from(allowed: Array) -> Coverage:
        candidates = np.argwhere(site.standing & allowed)[:, ::-1]
        blocks = candidates // pitch @ (1, site.standing.shape[1])
        xy = candidates[np.unique(blocks, return_index=True)[1]] + 0.5
        # Cameras look every way between them, as each is turned by an irrational share of a turn.
        sensors = Layout.at(xy, type_index=widest, yaw=np.arange(len(xy)) * _GOLDEN_ANGLE)
        return measure_coverage(site, problem.fixed + sensors)

    # What the lattice misses even with no limit says nothing about the limit.
    unlimited = coverage_from(site.standing)
    beyond = unlimited.covered & ~coverage_from(dilate(cells, 2 * pitch)).covered
    if np.count_nonzero(beyond) <= site.allowed_uncovered:
        return None
    return site.floor & (coverage_from(cells).count > unlimited.count // 2)


def _cells_in_range(links: BuildingLinks, level: int, relays: Radios) -> Array:
    """Mark the cells of one storey from which a goal surely links to one of the relays."""
    site = links.site.sites[level]
    height, width = site.standing.shape
    side = max(int(lattice_pitch(links) / site.grid.resolution / PARAMETERS.blocks_per_pitch), 1)
    padded = np.pad(site.standing, ((0, -height % side), (0, -width % side)))
    blocks: Any = padded.reshape(-1, side, padded.shape[1] // side, side).any(axis=(1, 3))
    xy = links.to_building(level, (np.argwhere(blocks)[:, ::-1] + 0.5) * side)
    error = site.spec.tolerance + side * site.grid.resolution * math.sqrt(0.5)
    goals, is_linked = relays_at(links, level, xy, error), np.zeros(len(xy), bool)
    tries = PARAMETERS.relays_tried if site.spec.radio != "disk" else 1
    for other in sorted(np.unique(relays.level), key=lambda other: abs(other - level)):
        near = relays.take(relays.level == other)
        tree = spatial.cKDTree(near.xy)
        for rank in range(1, min(tries, tree.n) + 1):
            pending = np.flatnonzero(~is_linked)
            nearest = tree.query(xy[pending], [rank], distance_upper_bound=near.comm_range.max())[1]
            pending, nearest = pending[nearest[:, 0] < tree.n], nearest[nearest < tree.n]
            is_linked[pending] = links.holds(goals.take(pending), near.take(nearest))
    blocks[blocks] = is_linked
    return blocks.repeat(side, axis=0).repeat(side, axis=1)[:height, :width]
