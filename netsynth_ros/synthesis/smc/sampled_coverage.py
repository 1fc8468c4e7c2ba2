"""Coverage under placement error, estimated quickly enough to judge every SMC result by it.

The verifier's trials move every goal at random, 50 times over, and take most of a second. Here each
goal stands at a few evenly spread offsets instead, one in each *layer*, and the counts of sensors
are updated as goals come and go. The estimate is good for differences. Its level is set by the real
trials, through `calibrate`. With no placement error there is one layer, and it is exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.floor import points_in_cells
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import viewsheds
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

Viewsheds = list[Array]  # A sensor's viewshed in each layer.


@dataclass(frozen=True)
class SamplingParameters:
    """Tuning of the estimate."""

    layers: int = 8
    # A query is told that a cell has a need if it has it in at least this share of the layers.
    need_share: float = 0.4


PARAMETERS = SamplingParameters()


class SampledCoverage:
    """The counts of sensors over each cell, for a working layout that changes only through here.

    Attributes:
        uncovered_layers: For each cell of the map, the number of layers in which it is uncovered.
        layers: The number of layers.
    """

    def __init__(self, layout: WorkingLayout) -> None:
        self._layout = layout
        self._site = site = layout.site
        self.layers = PARAMETERS.layers if site.placement_error else 1
        # A sunflower spiral spreads the offsets evenly over the disc of the error.
        index = np.arange(self.layers)
        radii = site.placement_error * np.sqrt((index + 0.5) / self.layers)
        angles = _GOLDEN_ANGLE * index
        self._offsets = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        self._counts = np.zeros((self.layers, *site.floor.shape), np.int16)
        self._viewsheds: dict[int, Viewsheds] = {}
        for node in layout.node_indices().tolist():
            self._count_in(node)
        self.uncovered_layers = self._uncovered_in((slice(None), slice(None)))
        self._uncovered_total = int(self.uncovered_layers.sum())
        self._bias = -float(site.allowed_uncovered)

    @property
    def deficit(self) -> float:
        """The estimate of how many more cells must be covered; negative if some are to spare."""
        return self._uncovered_total / self.layers + self._bias

    def calibrate(self, true_deficit: float) -> None:
        """Shift the estimate so that it has this value for the layout as it is now."""
        self._bias += true_deficit - self.deficit

    def residual_need(self, window: Window, without: Iterable[int] = ()) -> Array:
        """Return how many more sensors each cell of the window needs, if some are taken away."""
        counts = self._counts_with(window, without, [])
        if self.layers > 1:
            rank = math.ceil(PARAMETERS.need_share * self.layers) - 1
            lacks = [(counts < k).sum(axis=0, dtype=np.int8) > rank for k in self._levels()]
            return np.sum(lacks, axis=0, dtype=np.int16) * self._site.floor[window]
        return np.maximum(self._site.spec.k - counts[0], 0) * self._site.floor[window]

    def gain(self, group: Array, xy: Array) -> float:
        """Return how many more cells are covered if sensors at `xy` take the group's place."""
        window = self._window_around(np.vstack([self._layout.nodes.xy[group], xy]))
        first = len(self._layout.nodes)
        added = [self._sample(point, first + offset) for offset, point in enumerate(xy)]
        counts = self._counts_with(window, group.tolist(), added)
        after = np.count_nonzero((counts < self._site.spec.k) & self._site.floor[window])
        return (int(self.uncovered_layers[window].sum()) - after) / self.layers

    def update(self) -> None:
        """Follow the nodes that the layout has gained and lost since the last call."""
        layout = self._layout
        sensors = set(np.flatnonzero(layout.is_present & layout.nodes.is_sensor).tolist())
        changed = sorted(sensors ^ self._viewsheds.keys())
        for node in changed:
            if node in sensors:
                self._count_in(node)
            else:
                _add(self._counts, self._viewsheds.pop(node), 0, 0, -1)
        windows = [self._window_around(layout.nodes.xy[node]) for node in changed]
        for window in windows:
            uncovered = self._uncovered_in(window)
            self._uncovered_total += int(uncovered.sum()) - int(self.uncovered_layers[window].sum())
            self.uncovered_layers[window] = uncovered

    def _levels(self) -> range:
        return range(1, self._site.spec.k + 1)

    def _window_around(self, xy: Array) -> Window:
        return self._site.window(xy, self._layout.sensing_radius + self._site.placement_error + 1)

    def _uncovered_in(self, window: Window) -> Array:
        lacking = self._counts[:, window[0], window[1]] < self._site.spec.k
        return lacking.sum(axis=0, dtype=np.uint8) * self._site.floor[window]

    def _counts_with(
        self, window: Window, without: Iterable[int], added: Sequence[Viewsheds]
    ) -> Array:
        rows, columns = window
        counts = self._counts[:, rows, columns].copy()
        for node in without:
            _add(counts, self._viewsheds[node], rows.start, columns.start, -1)
        for sensor in added:
            _add(counts, sensor, rows.start, columns.start, 1)
        return counts

    def _count_in(self, node: int) -> None:
        nodes = self._layout.nodes
        if nodes.is_sensor[node]:
            if nodes.deployed[node]:
                self._viewsheds[node] = [self._layout.viewshed(node)] * self.layers
            else:
                self._viewsheds[node] = self._sample(nodes.xy[node], node)
            _add(self._counts, self._viewsheds[node], 0, 0, 1)

    def _sample(self, xy: Array, node: int) -> Viewsheds:
        """Cast the viewsheds of a goal. Each goal takes the offsets in an order of its own."""
        offsets = np.roll(self._offsets, node, axis=0)
        points = xy + offsets
        # A robot cannot stand off the drivable cells, so such a sample is mirrored or left out.
        for alternative in (xy - offsets, np.broadcast_to(xy, offsets.shape)):
            is_off = ~points_in_cells(self._site.drivable, points)
            points[is_off] = alternative[is_off]
        return [self._site.viewshed(x, y) for x, y in points]


def _add(counts: Array, sensor: Viewsheds, bottom: int, left: int, amount: int) -> None:
    for layer, viewshed in zip(counts, sensor):
        viewsheds.accumulate(layer, viewshed, bottom, left, amount)
