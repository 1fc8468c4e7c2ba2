"""The cells and links that depend on one node, and whether it would keep them if it were moved."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.graph import label_components
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import remaining_ranges
from netsynth_ros.site import link_graph
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout

# Links that could stand in for a node's own are sought within this many radio ranges of it.
_NEIGHBOURHOOD_RANGES = 1.25


class CriticalCells:
    """The covered cells that would not be covered without one node.

    Whether a cell is covered follows from sums over the sensors that see it, called its terms here.
    The first is their number. With `max_dop` there are three more: the entries xx, xy and yy of
    HᵀH, where each row of H is the unit vector from the cell to one sensor.

    Attributes:
        cells: The (n, 2) columns and rows of those cells. A relay has none.
        sensing_radius: The node's sensing radius in cells, or 0 for a relay.
    """

    def __init__(self, layout: WorkingLayout, node: int) -> None:
        nodes = layout.nodes
        self._layout = layout
        self._site = layout.site
        self._type_index = int(nodes.type_index[node])
        self._yaw = float(nodes.yaw[node])
        is_sensor = nodes.is_sensor[node]
        node_type = self._site.types[self._type_index]
        self.sensing_radius = node_type.sensing_radius if is_sensor else 0.0
        self.cells = np.empty((0, 2), int)
        self._window = self._site.window(nodes.xy[node], self.sensing_radius)
        self._flat_indices = np.empty(0, int)  # The same cells, as indices into the window.
        self._other_terms = np.empty((4, 0))  # The cells' terms from all the other sensors.
        if is_sensor:
            self._find_cells(node)

    def _find_cells(self, node: int) -> None:
        layout, spec, window = self._layout, self._site.spec, self._window
        counts = layout.sensor_counts(window, without=[node])
        visible = layout.count_viewsheds(window, [layout.viewshed(node)]) > 0
        visible &= self._site.floor[window]
        # With `max_dop`, even a cell that k others see may depend on this sensor's direction.
        candidates = visible if spec.max_dop else visible & (counts < spec.k)
        self._flat_indices = np.flatnonzero(candidates)
        rows, columns = np.divmod(self._flat_indices, visible.shape[1])
        self.cells = np.column_stack([columns + window[1].start, rows + window[0].start])

        if spec.max_dop:
            near = layout.nodes_near(window, layout.sensing_radius, without=[node])
            other_terms = np.zeros((4, len(self.cells)))
            for other in near[layout.nodes.is_sensor[near]]:
                other_terms += self._terms(layout.nodes.xy[other], layout.viewshed(other))
        else:
            other_terms = counts.ravel()[None, self._flat_indices]
        own_terms = self._terms(layout.nodes.xy[node], layout.viewshed(node))
        is_critical = self._is_covered(other_terms + own_terms) & ~self._is_covered(other_terms)
        self.cells = self.cells[is_critical]
        self._flat_indices = self._flat_indices[is_critical]
        self._other_terms = other_terms[:, is_critical]

    def _terms(self, xy: Array, viewshed: Array) -> Array:
        """Return what one sensor adds to the terms, with a row for each and a column per cell."""
        counts = self._layout.count_viewsheds(self._window, [viewshed])
        sees = counts.ravel()[None, self._flat_indices]
        if not self._site.spec.max_dop:
            return sees
        dx, dy = (xy - self.cells - 0.5).T
        scale = sees[0] / np.maximum(dx * dx + dy * dy, 1e-12)
        return np.vstack([sees, dx * dx * scale, dx * dy * scale, dy * dy * scale])

    def _is_covered(self, terms: Array) -> Array:
        spec = self._site.spec
        if not spec.max_dop:
            return terms[0] >= spec.k
        # The squared dilution of precision is the trace of the inverse of HᵀH.
        count, xx, xy, yy = terms
        determinant = xx * yy - xy * xy
        return (count >= spec.k) & (determinant > 1e-9) & (xx + yy <= spec.max_dop**2 * determinant)

    def lost_at(self, xy: Array) -> Array:
        """Return those of the cells that would be uncovered if the node were at this point."""
        if not len(self.cells):
            return self.cells
        viewshed = self._site.viewshed(xy[0], xy[1], self._type_index, self._yaw)
        return self.cells[~self._is_covered(self._other_terms + self._terms(xy, viewshed))]


class CriticalLinks:
    """A few of one node's links that are enough to keep the network as connected as it is.

    Where there is a choice, the links with the most range to spare are kept.

    Attributes:
        xy: The (n, 2) positions of the radios at the other ends.
        ranges: The range of each link in cells, after walls and placement errors.
    """

    def __init__(self, layout: WorkingLayout, node: int) -> None:
        self._site = site = layout.site
        position = layout.nodes.xy[node]
        distance = _NEIGHBOURHOOD_RANGES * layout.comm_radius
        others = layout.nodes[layout.nodes_near(site.window(position, 0), distance, without=[node])]
        xy, comm_radii = link_graph.positions_and_ranges(site, others)
        comm_radii = np.minimum(comm_radii, site.types[layout.nodes.type_index[node]].comm_radius)
        errors = link_graph.placement_errors(site, others)
        ranges = self._ranges_from(position, xy, comm_radii, errors)
        spare_range = ranges - np.hypot(*(xy - position).T)
        neighbours = np.flatnonzero(ranges >= 0)
        neighbours = neighbours[np.argsort(-spare_range[neighbours], kind="stable")]

        pairs = link_graph.link_pairs(site, others)
        if site.spec.connectivity == 1:
            # Keep the best link into each component that the others form without this node.
            components = label_components(len(xy), pairs)[neighbours]
            kept = neighbours[np.unique(components, return_index=True)[1]]
        else:
            kept = _neighbours_for_biconnectivity(neighbours, pairs, len(xy))
        self.xy = xy[kept]
        self.ranges = ranges[kept]
        self._comm_radii = comm_radii[kept]
        self._errors = errors[kept]

    def hold_at(self, xy: Array) -> bool:
        """Return whether all the links would hold if the node were at this point."""
        return bool(np.all(self._ranges_from(xy, self.xy, self._comm_radii, self._errors) >= 0))

    def _ranges_from(self, point: Array, ends: Array, comm_radii: Array, errors: Array) -> Array:
        """Return the range of the link from the point to each end; negative if it does not hold."""
        starts = np.tile(point, (len(ends), 1))
        attenuation_map = self._site.link_model.attenuation_map
        return remaining_ranges(
            attenuation_map, starts, ends, comm_radii, self._site.placement_error, errors
        )


def _neighbours_for_biconnectivity(neighbours: Array, pairs: Array, vertex_count: int) -> Array:
    """Return the neighbours in order, leaving out each that links to two already kept.

    Such a neighbour can still be reached after the loss of any one node.
    """
    adjacent = np.zeros((vertex_count, vertex_count), bool)
    adjacent[pairs[:, 0], pairs[:, 1]] = adjacent[pairs[:, 1], pairs[:, 0]] = True
    kept: list[int] = []
    for neighbour in neighbours.tolist():
        if np.count_nonzero(adjacent[neighbour, kept]) < 2:
            kept.append(neighbour)
    return np.array(kept, int)
