"""Find where a node can be at all under `max_hops`, so that no sensor is planned beyond it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.model.spec import Spec
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.radios import Radios
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.network.candidates import Candidates, lattice_pitch

# Standing cells are tested in square blocks, of which so many lie between two candidate relays.
_BLOCKS_PER_PITCH = 4


def cells_within_hops(links: BuildingLinks) -> list[Array] | None:
    """Mark for each storey the cells to which relays can carry a link within the spec's limit.

    This errs on the side of leaving cells out. It returns None if the limit excludes no place.
    """
    if not links.spec.max_hops:
        return None
    return _cells_within_hops(links.building, links.spec, *(site.original for site in links.sites))


@site_cache(1)
def _cells_within_hops(building: Building, spec: Spec, *sites: Site) -> list[Array] | None:
    links = BuildingLinks(building, Plan(spec=spec), sites)
    relay_type, limit = _longest_type(links), spec.max_hops or 0
    for fine in (False, True):  # the coarse lattice is enough to show that the limit is loose
        waves = list(itertools.islice(_waves(links, relay_type, fine), limit + 1))
        if len(waves) <= limit:
            return None
    relays = Radios.joined(waves[:-1])
    return [_cells_in_range(links, level, relays, relay_type) for level in range(len(sites))]


def hops_to_reach_all(links: BuildingLinks) -> int:
    """Return a limit under which relays can carry a link to wherever they could with none."""
    return sum(1 for _ in _waves(links, _longest_type(links), fine=False)) - 1


def _longest_type(links: BuildingLinks) -> int:
    site = links.sites[0]
    return site.types.index(max(site.goal_types, key=lambda kind: kind.comm_radius))


def _waves(links: BuildingLinks, relay_type: int, fine: bool) -> Iterator[Radios]:
    """Yield the base, and then the candidate relays that each further hop gets to."""
    candidates = Candidates(links, links.ranges_of_type(relay_type).min(), fine)
    wave = links.radios([Layout.at()] * len(links.sites))
    is_new = np.ones(len(candidates.xy), bool)
    while len(wave.xy):
        yield wave
        near = candidates.near(wave, links.ranges_of_type(relay_type).max())
        radios = candidates.relays(near := near[is_new[near]], relay_type, links.spec.tolerance)
        is_linked = links.best_links(radios, wave) >= 0
        is_new[near[is_linked]] = False
        wave = radios.take(is_linked)


def _cells_in_range(links: BuildingLinks, level: int, relays: Radios, relay_type: int) -> Array:
    """Mark the cells of one storey from which a goal surely links to one of the relays."""
    site, comm_range = links.sites[level], links.ranges_of_type(relay_type)[level]
    height, width = site.standing.shape
    side = max(int(lattice_pitch(site, comm_range, fine=True) / _BLOCKS_PER_PITCH), 1)
    padded = np.pad(site.standing, ((0, -height % side), (0, -width % side)))
    blocks: Any = padded.reshape(-1, side, padded.shape[1] // side, side).any(axis=(1, 3))
    xy = links.to_building(level, (np.argwhere(blocks)[:, ::-1] + 0.5) * side)
    error = site.spec.tolerance + side * site.grid.resolution * math.sqrt(0.5)
    goals = Radios(
        np.full(len(xy), level), xy, np.full(len(xy), comm_range), np.full(len(xy), error)
    )
    blocks[blocks] = links.best_links(goals, relays) >= 0
    return blocks.repeat(side, axis=0).repeat(side, axis=1)[:height, :width]
