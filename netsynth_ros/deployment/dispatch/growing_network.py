"""The radio network as it grows, one placed goal at a time."""

from __future__ import annotations

from collections import deque

import numpy as np

from netsynth_ros.geometry.graph import in_main_component, label_components
from netsynth_ros.model.grid import Array


class LinkGraph:
    """The links that a plan will have once all its goals are placed.

    Attributes:
        pairs: The two vertices of each link.
        neighbours: For each vertex, those that it links to.
        base: The base's vertex, if there is a base.
        max_hops: The most links that may lie between a node and the base.
    """

    def __init__(self, vertices: int, pairs: Array, base: int | None, max_hops: int | None) -> None:
        self.pairs, self.base, self.max_hops = pairs, base, max_hops
        starts, ends = np.vstack([pairs, pairs[:, ::-1]]).T
        by_start = ends[np.argsort(starts, kind="stable")].tolist()
        stops = np.bincount(starts, minlength=vertices).cumsum().tolist()
        self.neighbours: list[list[int]] = [by_start[a:b] for a, b in zip([0, *stops], stops)]

    def root(self, placed: set[int]) -> int | None:
        """Return the base or, with none, a vertex in the main component of the placed ones."""
        if self.base is not None or not placed:
            return self.base
        vertices = np.array(sorted(placed))
        among = self.pairs[np.isin(self.pairs, vertices).all(axis=1)]
        labels = label_components(len(vertices), np.searchsorted(vertices, among))
        return int(vertices[in_main_component(labels, None)][0])


class GrowingNetwork:
    """Tracks which goals would link to the main component if they were placed now.

    Under a limit on hops, a node that has only longer paths to the base counts as cut off.

    Attributes:
        connected: The vertices of the main component.
        unplaced: The goals that are still to be placed.
        linkable: The unplaced goals that link to the main component.
    """

    def __init__(self, links: LinkGraph, placed: set[int], unplaced: set[int]) -> None:
        self.connected: set[int] = set()
        self.unplaced = set(unplaced)
        self.linkable: set[int] = set()
        self._neighbours, self._max_hops = links.neighbours, links.max_hops
        self._hops: dict[int, int] = {}  # of the connected vertices, if there is a limit
        self._cut_off = set(placed)
        self._is_unbridgeable = False  # no chain of goals leads to the cut-off nodes
        if (root := links.root(placed)) is not None:
            self.place(root)

    def place(self, vertex: int) -> None:
        """Add a vertex to the main component, with any cut-off nodes that it joins to it."""
        for group in (self.unplaced, self.linkable, self._cut_off):
            group.discard(vertex)
        if self._max_hops:
            self._place_within(vertex, self._max_hops)
            return
        joined = [vertex]
        while joined:
            here = joined.pop()
            self.connected.add(here)
            self.linkable.update(self.unplaced.intersection(self._neighbours[here]))
            reached = self._cut_off.intersection(self._neighbours[here])
            self._cut_off -= reached
            joined += reached

    def _place_within(self, vertex: int, max_hops: int) -> None:
        """Do as `place`, and pass on the shorter paths that the vertex gives, breadth first."""
        hops, around = self._hops, self._neighbours
        nearest = min((hops[other] for other in around[vertex] if other in hops), default=max_hops)
        if hops and nearest >= max_hops:
            self._cut_off.add(vertex)
            return
        hops[vertex] = nearest + 1 if hops else 0
        queue = deque([vertex])
        while queue:
            self.connected.add(here := queue.popleft())
            if hops[here] < max_hops:
                self.linkable.update(self.unplaced.intersection(around[here]))
                for other in around[here]:
                    if other in self._cut_off or hops.get(other, 0) > hops[here] + 1:
                        self._cut_off.discard(other)
                        hops[other] = hops[here] + 1
                        queue.append(other)

    def bridges(self) -> set[int]:
        """Return the linkable goals that start a shortest chain of goals to a cut-off node."""
        if self._is_unbridgeable or not self._cut_off:
            return set()
        layer = self._cut_off
        seen: set[int] = set()
        while layer and not layer & self.linkable:
            beside = {other for vertex in layer for other in self._neighbours[vertex]}
            layer = (beside & self.unplaced) - seen
            seen |= layer
        self._is_unbridgeable = not layer
        return layer & self.linkable
