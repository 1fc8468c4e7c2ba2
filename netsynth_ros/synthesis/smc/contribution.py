"""What one node does for the plan that no other does, and whether it still would from elsewhere."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.graph import label_parts
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import ranges_left
from netsynth_ros.site import link_graph
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout


class NeededCells:
    """The covered cells that would not be covered without the node."""

    def __init__(self, draft: WorkingLayout, node: int) -> None:
        self._draft, self._site, nodes = draft, draft.site, draft.nodes
        self._kind, self._yaw = int(nodes.type_index[node]), float(nodes.yaw[node])
        self.radius = self._site.types[self._kind].sensing_radius if nodes.is_sensor[node] else 0.0
        self._window = self._site.window(nodes.xy[node], self.radius)
        self.cells = np.empty((0, 2), int)  # column and row
        self._flat = np.empty(0, int)  # the same cells, as indices into the window
        self._others = np.empty((4, 0))
        if nodes.is_sensor[node]:
            self._find(node)

    def _find(self, node: int) -> None:
        draft, spec, window = self._draft, self._site.spec, self._window
        count = draft.count(window, [node])
        seen = (draft.paint(window, [draft.view(node)]) > 0) & self._site.floor[window]
        self._flat = np.flatnonzero(seen if spec.max_dop else seen & (count < spec.k))
        rows, columns = np.divmod(self._flat, seen.shape[1])
        self.cells = np.column_stack([columns + window[1].start, rows + window[0].start])
        self._others = count.ravel()[None, self._flat]
        if spec.max_dop:
            near = draft.near(window, draft.sensing_radius, [node])
            self._others = np.zeros((4, len(self._flat)))
            for other in near[draft.nodes.is_sensor[near]]:
                self._others += self._terms(draft.nodes.xy[other], draft.view(other))
        own = self._terms(draft.nodes.xy[node], draft.view(node))
        needed = self._covered(self._others + own) & ~self._covered(self._others)
        self.cells, self._flat = self.cells[needed], self._flat[needed]
        self._others = self._others[:, needed]

    def _terms(self, xy: Array, view: Array) -> Array:
        """What a sensor adds over each cell: to the count and, with max_dop, to HᵀH."""
        seen = self._draft.paint(self._window, [view]).ravel()[None, self._flat]
        if not self._site.spec.max_dop:
            return seen
        dx, dy = (xy - self.cells - 0.5).T
        scale = seen[0] / np.maximum(dx * dx + dy * dy, 1e-12)
        return np.vstack([seen, dx * dx * scale, dx * dy * scale, dy * dy * scale])

    def _covered(self, terms: Array) -> Array:
        spec = self._site.spec
        if not spec.max_dop:
            return terms[0] >= spec.k
        count, xx, xy, yy = terms
        determinant = xx * yy - xy * xy
        return (count >= spec.k) & (determinant > 1e-9) & (xx + yy <= spec.max_dop**2 * determinant)

    def lost_from(self, xy: Array) -> Array:
        """The cells that would no longer be covered with the node here."""
        if not len(self.cells):
            return self.cells
        view = self._site.view(xy[0], xy[1], self._kind, self._yaw)
        return self.cells[~self._covered(self._others + self._terms(xy, view))]


class NeededLinks:
    """A few of the node's links, the roomiest, with which the network is as connected as now."""

    def __init__(self, draft: WorkingLayout, node: int) -> None:
        self._site = site = draft.site
        here = draft.nodes.xy[node]
        others = draft.nodes[draft.near(site.window(here, 0), 1.25 * draft.comm_radius, [node])]
        xy, reach = link_graph.radios(site, others)
        reach = np.minimum(reach, site.types[draft.nodes.type_index[node]].comm_radius)
        errors = link_graph.errors(site, others)
        ranges = ranges_left(
            site.link_model.attenuation_map,
            np.tile(here, (len(xy), 1)),
            xy,
            reach,
            site.error,
            errors,
        )
        room = ranges - np.hypot(*(xy - here).T)
        neighbours = np.flatnonzero(ranges >= 0)
        neighbours = neighbours[np.argsort(-room[neighbours], kind="stable")]
        pairs = link_graph.link_pairs(site, others)
        if site.spec.connectivity == 1:
            parts = label_parts(len(xy), pairs)[neighbours]
            kept = neighbours[np.unique(parts, return_index=True)[1]]
        else:
            kept = _without_twice_bypassed(neighbours, pairs, len(xy))
        self.xy, self.ranges, self._reach = xy[kept], ranges[kept], reach[kept]
        self._errors = site.error, errors[kept]

    def hold_from(self, xy: Array) -> bool:
        ends = np.tile(xy, (len(self.xy), 1))
        return bool(
            np.all(
                ranges_left(
                    self._site.link_model.attenuation_map, ends, self.xy, self._reach, *self._errors
                )
                >= 0
            )
        )


def _without_twice_bypassed(neighbours: Array, pairs: Array, vertices: int) -> Array:
    """Drop each neighbour that two kept ones link to: any one loss leaves a way round."""
    linked = np.zeros((vertices, vertices), bool)
    linked[pairs[:, 0], pairs[:, 1]] = linked[pairs[:, 1], pairs[:, 0]] = True
    kept: list[int] = []
    for neighbour in neighbours.tolist():
        if np.count_nonzero(linked[neighbour, kept]) < 2:
            kept.append(neighbour)
    return np.array(kept, int)
