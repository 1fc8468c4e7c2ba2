"""The standing cells on which a node would not block the robots' way, as a mask for queries."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.site.site import Site

_BLOCKS_PER_RADIUS = 1.7  # Blocks that are tested in one inflation radius.


class PlaceableCells:
    """Tests the cells against the walls and the fixed nodes, when a query first asks about them.

    Goals are left out of that test, since they come and go, and one cell stands for a small block.
    So a result may still block a passage, and must be checked.
    """

    def __init__(self, site: Site, fixed: Layout) -> None:
        self._site = site
        self._fixed = fixed
        self._cells = site.standing.copy()
        self._untested = site.standing.copy()

    def within(self, window: Window) -> Array:
        """Return the mask for a window of the map."""
        side = max(int(self._site.inflation_radius / _BLOCKS_PER_RADIUS), 1)
        self._test(window, self._untested[window], self._fixed, side)
        self._untested[window] = False
        return self._cells[window].copy()

    def exclude_around(self, xy: Array, obstacles: Layout) -> None:
        """Rule out a refused point's cell, and the cells near it that fail among these nodes."""
        window = self._site.window(xy, 3 * self._site.inflation_radius)
        self._test(window, self._cells[window], obstacles, side=1)
        self._cells[self._site.window(xy, 0.5)] = False

    def _test(self, window: Window, marked: Array, obstacles: Layout, side: int) -> None:
        rows, columns = np.nonzero(marked)
        rows += window[0].start
        columns += window[1].start
        blocks = rows // side * self._cells.shape[1] + columns // side
        _, tested, block_of = np.unique(blocks, return_index=True, return_inverse=True)
        centres = np.column_stack([columns[tested], rows[tested]]) + 0.5
        self._cells[rows, columns] &= passage_stays_open(self._site, obstacles, centres)[block_of]
