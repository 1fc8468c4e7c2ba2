"""The radio network as it grows, one placed goal at a time."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.graph import in_main_component, label_components
from netsynth_ros.model.grid import Array


class LinkGraph:
    """The links that a plan will have once all its goals are placed.

    Attributes:
        pairs: The two vertices of each link.
        neighbours: For each vertex, those that it links to.
        base: The base's vertex, if there is a base.
    """

    def __init__(self, vertices: int, pairs: Array, base: int | None) -> None:
        self.pairs, self.base = pairs, base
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

    Attributes:
        connected: The vertices of the main component.
        unplaced: The goals that are still to be placed.
        linkable: The unplaced goals that link to the main component.
    """

    def __init__(self, links: LinkGraph, placed: set[int], unplaced: set[int]) -> None:
        self.connected: set[int] = set()
        self.unplaced = set(unplaced)
        self.linkable: set[int] = set()
        self._neighbours = links.neighbours
        self._cut_off = set(placed)
        self._is_unbridgeable = False  # no chain of goals leads to the cut-off nodes
        if (root := links.root(placed)) is not None:
            self.place(root)

    def place(self, vertex: int) -> None:
        """Add a vertex to the main component, with any cut-off nodes that it joins to it."""
        for group in (self.unplaced, self.linkable, self._cut_off):
            group.discard(vertex)
        joined = [vertex]
        while joined:
            here = joined.pop()
            self.connected.add(here)
            self.linkable.update(self.unplaced.intersection(self._neighbours[here]))
            reached = self._cut_off.intersection(self._neighbours[here])
            self._cut_off -= reached
            joined += reached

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
