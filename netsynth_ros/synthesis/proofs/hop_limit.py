"""Prove that no plan can keep within `max_hops` or pass a slab, and say how far the base reaches.

The places that each further hop can get to are grown on one coarse raster for all storeys. Every
step errs towards more reach: walls are ignored, and a square counts if any point of it might. So
floor that is out of sensing range of all these places cannot be covered by any plan.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.floor import dilate
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import STAIRWELL_RADIUS
from netsynth_ros.model.formatting import format_count, format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.proofs import NO_PROOF_NOTE, ProofNotes


@dataclass(frozen=True)
class HopProofParameters:
    """The size of the raster. A finer one proves more, and no choice makes a proof wrong."""

    squares_per_range: int = 60
    most_squares_per_side: int = 1200


PARAMETERS = HopProofParameters()


def prove_out_of_reach(site: BuildingSite) -> ProofNotes:
    """Prove that some storey has too much floor beyond the base's reach, or say what is known.

    With no `max_hops`, that is floor to which no number of hops leads.
    """
    max_hops = site.plan.spec.max_hops
    if site.plan.measured:  # a measured link may be longer than any that the model has
        return ProofNotes(guesses=(NO_PROOF_NOTE,))
    reach = _Reach(site).within(max_hops)
    limit = f"within {format_count(max_hops, 'hop')}" if max_hops else "however many relays help,"
    claim = f"{limit} no node can be more than {reach.farthest:.1f} m from the base"
    if not (shortfalls := reach.shortfalls()):
        return ProofNotes(guesses=(f"{claim}, but {NO_PROOF_NOTE}" if max_hops else NO_PROOF_NOTE,))
    proof = f"no plan meets the spec: {claim}, so {', and '.join(shortfalls)}"
    while reach.shortfalls() and reach.grow():
        pass
    if not reach.shortfalls():
        proof += f"; any plan needs max_hops {reach.hops} or more"
    elif max_hops:
        proof += "; no number of hops is enough"
    return ProofNotes((proof,))


def sites_within_reach(site: BuildingSite) -> list[Site]:
    """Return each storey's site without the standing cells that are proved too many hops away."""
    if site.plan.measured or not site.plan.spec.max_hops:
        return site.sites
    reach = _Reach(site).within(site.plan.spec.max_hops)
    return [own.with_goals_only_on(reach.cells(level)) for level, own in enumerate(site.sites)]


def prove_cut_off(site: BuildingSite, nodes: Sequence[Node]) -> list[str]:
    """Return a sentence on one of these nodes that no relays can join to the base, if any."""
    if site.plan.measured:
        return []
    reach = _Reach(site).within(None)
    places = [format_point(n.x, n.y, n.storey) for n in nodes if not reach.includes(n)]
    return [
        f"no relays can join {where} to the base: no link crosses the gaps and slabs between"
        for where in places[:1]
    ]


class _Reach:
    """The squares on each storey in which a node can be within `hops` hops of the base."""

    def __init__(self, site: BuildingSite) -> None:
        self.hops = 0
        links = site.links
        self._links, self._sites = links, site.sites
        levels = range(len(self._sites))
        self._comm_range = max(
            s.per_type("comm_radius").max() * s.grid.resolution for s in self._sites
        )
        base = links.radios([Layout.at()] * len(levels))
        self._base_xy, self._base_level = base.xy[0], int(base.level[0])
        # A deployed node need not be on a standing cell.
        nodes = [s.layout_of(p.live).xy for s, p in zip(self._sites, site.plans)]
        places = [np.vstack([_centres(s.standing), xy]) for s, xy in zip(self._sites, nodes)]
        places = [links.to_building(level, cells) for level, cells in zip(levels, places)]
        floors = [links.to_building(level, _centres(self._sites[level].floor)) for level in levels]
        points = np.vstack([base.xy, *places, *floors])
        self._corner, extent = points.min(axis=0), np.ptp(points, axis=0)
        self._side = max(
            self._comm_range / PARAMETERS.squares_per_range,
            extent.max() / PARAMETERS.most_squares_per_side,
        )
        self._shape = tuple((extent[::-1] / self._side).astype(int) + 2)
        # A node may be anywhere in its cell, and the cell's centre anywhere in its square.
        self._slack = math.sqrt(2) * (self._side + max(s.grid.resolution for s in self._sites))
        self._possible = [self._counts(xy) > 0 for xy in places]
        self._floor_cells = [self._counts(xy) for xy in floors]
        self._reached = [self._counts(base.xy[base.level == level]) > 0 for level in levels]

    @property
    def farthest(self) -> float:
        """The greatest distance from the base that a node can have, in metres."""
        storeys = self._links.building.storeys
        distances = [
            np.hypot(
                self._distances(squares, self._base_xy),
                storey.elevation - storeys[self._base_level].elevation,
            ).max(initial=0)
            for storey, squares in zip(storeys, self._reached)
        ]
        return min(max(distances) + self._slack, self.hops * self._comm_range)

    def includes(self, node: Node) -> bool:
        """Return whether a node is in one of the squares."""
        level = self._links.building.level(node.storey)
        xy = self._links.to_building(level, self._sites[level].layout_of([node]).xy)
        return bool(self._reached[level].ravel()[self._squares(xy)].any())

    def cells(self, level: int) -> Array:
        """Mark the standing cells of a storey that are in one of the squares."""
        cells = self._sites[level].standing.copy()
        xy = self._links.to_building(level, _centres(cells))
        cells[cells] = self._reached[level].ravel()[self._squares(xy)]
        return cells

    def within(self, hops: int | None) -> _Reach:
        """Grow to so many hops, or with None to any number, and return this reach."""
        while self.hops != hops and self.grow():
            pass
        return self

    def grow(self) -> bool:
        """Allow one more hop, and return whether that reaches any new square."""
        grown = [squares.copy() for squares in self._reached]
        for source, target in itertools.product(range(len(grown)), repeat=2):
            lower, upper = sorted((source, target))
            if (radius := self._links.horizontal_range(lower, upper, self._comm_range)) >= 0:
                grown[target] |= (
                    self._around(self._reached[source], radius) & self._possible[target]
                )
            for stops in self._links.stairwells(lower, upper):
                start, end = stops if source == lower else stops[::-1]
                if (
                    self._distances(self._reached[source], start) <= STAIRWELL_RADIUS + self._slack
                ).any():
                    well = self._around(self._counts(end[None]) > 0, STAIRWELL_RADIUS)
                    grown[target] |= well & self._possible[target]
        if all(map(np.array_equal, grown, self._reached)):
            return False
        self._reached, self.hops = grown, self.hops + 1
        return True

    def shortfalls(self) -> list[str]:
        """Describe each storey on which too little floor is in sensing range of a node."""
        found = []
        names = self._links.building.names
        for name, site, reached, cells in zip(names, self._sites, self._reached, self._floor_cells):
            radius = site.per_type("sensing_radius").max() * site.grid.resolution
            beyond = int(cells[~self._around(reached, radius)].sum())
            if beyond > site.allowed_uncovered:
                share = math.ceil(1000 * (1 - beyond / site.floor_cells)) / 1000
                found.append(f"at most {share:.1%} of {name or 'the floor'} can be seen")
        return found

    def _around(self, squares: Array, radius: float) -> Array:
        return dilate(squares, (radius + self._slack) / self._side)

    def _distances(self, squares: Array, point: Array) -> Array:
        return np.hypot(*(_centres(squares) * self._side + self._corner - point).T)

    def _counts(self, xy: Array) -> Array:
        """Count the points in each square."""
        counts = np.bincount(self._squares(xy), minlength=math.prod(self._shape))
        return counts.astype(np.int32).reshape(self._shape)

    def _squares(self, xy: Array) -> Array:
        """Return the flat index of each point's square. One beyond the raster is on its edge."""
        columns, rows = ((xy - self._corner) / self._side).astype(int).T
        return np.ravel_multi_index((rows, columns), self._shape, mode="clip")


def _centres(cells: Array) -> Array:
    return np.argwhere(cells)[:, ::-1] + 0.5
