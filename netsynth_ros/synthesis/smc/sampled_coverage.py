"""The coverage of a working layout, estimated quickly enough to judge every SMC result by it.

Two things make it quick. Only *sample cells* are counted, on a lattice, unless every cell must be
covered. And instead of the verifier's 50 trials of the placement error, each goal stands at a few
evenly spread offsets, one in each *layer*. The counts of sensors are updated as goals come and go.

The estimate is good for differences. Its level is set by the real trials, through `calibrate`.
Windows are in cells of the map, and the arrays for them have a value for each sample cell.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.floor import points_in_cells
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import viewsheds
from netsynth_ros.synthesis.smc.solver.query import Query
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

Viewsheds = list[Array]  # A sensor's viewshed in each layer.


@dataclass(frozen=True)
class SamplingParameters:
    """Tuning of the estimate."""

    samples_per_radius: int = 30  # Sample cells in one sensing radius, at least.
    min_allowed_samples: int = 100  # They are made denser until so many may stay uncovered.
    # A query is told that a cell has a need if it has it in at least this share of the layers.
    need_share: float = 0.3


PARAMETERS = SamplingParameters()


class SampledCoverage:
    """The counts of sensors over the sample cells. Call `update` when the layout has changed.

    Attributes:
        layout: The working layout.
        stride: The spacing of the sample cells, in cells.
        floor: The sample cells that are floor.
        layers: The number of layers.
        uncovered_layers: For each sample cell, the number of layers in which it is uncovered.
    """

    def __init__(self, layout: WorkingLayout, layers: int = 8, every_cell: bool = False) -> None:
        """Without a placement error there is only one layer, which is exact."""
        self.layout = layout
        self._site = site = layout.site
        widest = (
            1 if every_cell else math.sqrt(site.allowed_uncovered / PARAMETERS.min_allowed_samples)
        )
        self.stride = max(
            int(min(layout.sensing_radius / PARAMETERS.samples_per_radius, widest)), 1
        )
        self.floor = site.floor[:: self.stride, :: self.stride].copy()
        self.layers = layers if site.placement_error else 1
        # A sunflower spiral spreads the offsets evenly over the disc of the error.
        index = np.arange(self.layers)
        radii = site.placement_error * np.sqrt((index + 0.5) / self.layers)
        angles = _GOLDEN_ANGLE * index
        self._offsets = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        self._counts = np.zeros((self.layers, *self.floor.shape), np.int16)
        self._viewsheds: dict[int, Viewsheds] = {}
        self._is_counted = layout.is_present & layout.nodes.is_sensor
        for node in np.flatnonzero(self._is_counted).tolist():
            self._count_in(node)
        self.uncovered_layers = self._uncovered_in((slice(None), slice(None)))
        self._uncovered_total = int(self.uncovered_layers.sum())
        self._bias = -float(site.allowed_uncovered)

    @property
    def deficit(self) -> float:
        """The estimate of how many more cells must be covered; negative if some are to spare."""
        return self._uncovered_total * self.stride**2 / self.layers + self._bias

    def calibrate(self, true_deficit: float) -> None:
        """Shift the estimate so that it has this value for the layout as it is now."""
        self._bias += true_deficit - self.deficit

    def window(self, xy: ArrayLike, margin: float) -> Window:
        """Return a window round the points that begins on a sample cell, as a query's crop must."""
        rows, columns = self._site.window(xy, margin)
        bottom, left = (span.start - span.start % self.stride for span in (rows, columns))
        return slice(bottom, rows.stop), slice(left, columns.stop)

    def samples(self, window: Window) -> Window:
        """Return the rows and columns of the sample cells in a window."""
        rows, columns = (
            slice(-(-s.start // self.stride), -(-s.stop // self.stride)) for s in window
        )
        return rows, columns

    def residual_need(self, window: Window, without: Iterable[int] = (), k: int = 0) -> Array:
        """Return how many more sensors the window needs for k, by default the spec's."""
        samples, k = self.samples(window), k or self._site.spec.k
        counts = self._counts_with(samples, without, [])
        rank = math.ceil(PARAMETERS.need_share * self.layers) - 1
        lacks = [(counts < level).sum(axis=0, dtype=np.int8) > rank for level in range(1, k + 1)]
        return np.sum(lacks, axis=0, dtype=np.int8) * self.floor[samples]

    def seen_from(self, window: Window, xy: Array) -> Array:
        """Mark what a sensor would see of the window from any of the (n, 2) points."""
        rows, columns = samples = self.samples(window)
        counts = np.zeros(self.floor[samples].shape, np.int16)
        for x, y in xy.reshape(-1, 2):
            viewshed = viewsheds.sampled(self._site.viewshed(x, y), self.stride)
            viewsheds.accumulate(counts, viewshed, rows.start, columns.start, 1)
        return counts > 0

    def cover_query(self, window: Window, need: Array, **settings: Any) -> tuple[Window, Query]:
        """Return the crop and the query for a window's need. Sensors may be anywhere in range."""
        corners = [[span.start for span in window[::-1]], [span.stop for span in window[::-1]]]
        crop = self.window(corners, self.layout.sensing_radius)
        spans = zip(self.samples(window), self.samples(crop))
        need = np.pad(need, [(a.start - b.start, b.stop - a.stop) for a, b in spans])
        return crop, self.layout.make_query(crop, need=need, stride=self.stride, **settings)

    def gain(self, group: Array, xy: Array) -> float:
        """Return how many more cells are covered if `move` is called with these arguments."""
        samples = self._samples_around(np.vstack([self.layout.nodes.xy[group], xy]))
        added = [self._cast(point, node) for node, point in zip(group.tolist(), xy)]
        counts = self._counts_with(samples, group.tolist(), added)
        after = np.count_nonzero((counts < self._site.spec.k) & self.floor[samples])
        return (int(self.uncovered_layers[samples].sum()) - after) * self.stride**2 / self.layers

    def move(self, group: Array, xy: Array) -> None:
        """Move a group's sensors to these points. If there are too few, the last ones go."""
        self.layout.is_present[group] = False
        self.update()
        for node, point in zip(group.tolist(), xy):
            self.layout.move(node, point)
            self.layout.is_present[node] = True
        self.update()

    def update(self) -> None:
        """Follow the nodes that the layout has gained and lost since the last call."""
        layout, was_counted = self.layout, self._is_counted
        self._is_counted = layout.is_present & layout.nodes.is_sensor
        has_changed = self._is_counted.copy()
        has_changed[: len(was_counted)] ^= was_counted
        changed = np.flatnonzero(has_changed).tolist()
        for node in changed:
            if self._is_counted[node]:
                self._count_in(node)
            else:
                _add(self._counts, self._viewsheds.pop(node), 0, 0, -1)
        for node in changed:
            samples = self._samples_around(layout.nodes.xy[node])
            uncovered, before = self._uncovered_in(samples), self.uncovered_layers[samples]
            self._uncovered_total += int(uncovered.sum()) - int(before.sum())
            before[...] = uncovered

    def _samples_around(self, xy: Array) -> Window:
        margin = self.layout.sensing_radius + self._site.placement_error + 1
        return self.samples(self._site.window(xy, margin))

    def _uncovered_in(self, samples: Window) -> Array:
        lacking = self._counts[:, samples[0], samples[1]] < self._site.spec.k
        return lacking.sum(axis=0, dtype=np.uint8) * self.floor[samples]

    def _counts_with(
        self, samples: Window, without: Iterable[int], added: Sequence[Viewsheds]
    ) -> Array:
        rows, columns = samples
        counts = self._counts[:, rows, columns].copy()
        for node in without:
            _add(counts, self._viewsheds[node], rows.start, columns.start, -1)
        for sensor in added:
            _add(counts, sensor, rows.start, columns.start, 1)
        return counts

    def _count_in(self, node: int) -> None:
        nodes = self.layout.nodes
        if nodes.deployed[node]:
            exact = viewsheds.sampled(self.layout.viewshed(node), self.stride)
            self._viewsheds[node] = [exact] * self.layers
        else:
            self._viewsheds[node] = self._cast(nodes.xy[node], node)
        _add(self._counts, self._viewsheds[node], 0, 0, 1)

    def _cast(self, xy: Array, node: int) -> Viewsheds:
        """Cast the viewsheds of a goal. Each goal takes the offsets in an order of its own."""
        offsets = np.roll(self._offsets, node, axis=0)
        points = xy + offsets
        # A robot cannot stand off the drivable cells, so such a sample is mirrored or left out.
        for alternative in (xy - offsets, np.broadcast_to(xy, offsets.shape)):
            is_off = ~points_in_cells(self._site.drivable, points)
            points[is_off] = alternative[is_off]
        return [viewsheds.sampled(self._site.viewshed(x, y), self.stride) for x, y in points]


def _add(counts: Array, sensor: Viewsheds, bottom: int, left: int, amount: int) -> None:
    for layer, viewshed in zip(counts, sensor):
        viewsheds.accumulate(layer, viewshed, bottom, left, amount)
