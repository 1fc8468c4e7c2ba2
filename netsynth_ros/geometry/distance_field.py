"""Driving distances on a grid, by wavefront expansion.

This is plain NumPy and not a compiled kernel, because the synthesis node uses it to answer a
claim, and that process does not load numba.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.model.grid import Array


class DistanceField:
    """The distance from the nearest of some source cells, computed only as far as it is needed.

    Every other step of the wavefront may be diagonal, so a distance is between 0.89 and 1 times
    the true one. No step passes between two blocked cells that touch at a corner.

    Cells are given and returned as flat indices into `passable`. A field expands once: each
    query goes on from where the last one stopped.
    """

    def __init__(self, passable: Array, sources: ArrayLike) -> None:
        """Start at `sources`, which need not be passable but must not be on the grid's border.

        Args:
            passable: Which cells can be driven on. The border must be False.
            sources: The cells at distance 0.
        """
        self._width = passable.shape[1]
        self._unreached = passable.flatten()
        self._sources = np.asarray(sources, np.int64)
        self._front, first = np.unique(self._sources, return_index=True)
        self._unreached[self._front] = False
        self._distance = 0
        # Zeroed pages cost nothing until they are written, so a short search stays cheap.
        self._steps = np.zeros(passable.size, np.int32)
        self._previous = np.zeros(passable.size, np.int32)
        self._source_number = np.zeros(passable.size, np.int32)  # from 1; 0 if not yet reached
        self._source_number[self._front] = first + 1

    def fronts(self) -> Iterator[tuple[int, Array]]:
        """Yield each distance, in cells, with the cells that are at that distance."""
        while len(self._front):
            yield self._distance, self._front
            sideways = np.concatenate([self._enter(self._front, step) for step in (-1, 1)])
            is_diagonal = self._distance % 2
            origins = np.concatenate([self._front, sideways]) if is_diagonal else self._front
            vertical = [self._enter(origins, step) for step in (-self._width, self._width)]
            self._front = np.concatenate([sideways, *vertical])
            self._distance += 1
            self._steps[self._front] = self._distance

    def nearest(self, is_target: Array) -> Array:
        """Return the marked cells that are nearest to a source; none if there is no path."""
        flat = is_target.ravel()
        for _, front in self.fronts():
            if len(reached := front[flat[front]]):
                return reached
        return np.empty(0, np.int64)

    def path_to(self, cell: int) -> Array:
        """Return the cells from the nearest source to a reached cell, each beside the last."""
        path = [cell]
        while self._previous[path[-1]]:  # cell 0 is on the border, so it is on no path
            path.append(self._previous[path[-1]])
        return np.array(path[::-1])

    def adjacent_sources(self) -> tuple[Array, Array]:
        """Expand fully, and find the sources whose wavefronts meet.

        Returns:
            Pairs of indices into `sources`, the lower first, and each pair's distance in cells.
        """
        for _ in self.fronts():
            pass
        number = self._source_number
        steps = self._steps
        # A source that shares its cell with an earlier one meets that one at once.
        own = np.arange(1, len(self._sources) + 1)
        meetings = [np.column_stack([number[self._sources], own, np.zeros_like(own)])]
        for step in (1, self._width):
            a, b = number[:-step], number[step:]
            cells = np.flatnonzero((a != b) & (a > 0) & (b > 0))
            distances = steps[cells] + steps[cells + step] + 1
            meetings.append(np.column_stack([a[cells], b[cells], distances]))
        # Each row has two source numbers and a distance. Keep the shortest row of each pair.
        rows = np.vstack(meetings)
        rows = rows[rows[:, 0] != rows[:, 1]]
        rows = rows[rows[:, 2].argsort()]
        pairs = np.sort(rows[:, :2] - 1, axis=1)
        shortest = np.unique(pairs @ (len(own), 1), return_index=True)[1]
        return pairs[shortest], rows[shortest, 2]

    def _enter(self, cells: Array, step: int) -> Array:
        """Move one step from each cell, and return the cells that this reaches first."""
        origins = cells[self._unreached[cells + step]]
        entered = origins + step
        self._unreached[entered] = False
        self._previous[entered] = origins
        self._source_number[entered] = self._source_number[origins]
        return entered


def shortest_path(passable: Array, start: tuple[int, int], is_target: Array) -> Array:
    """Find a path from a row and column to the nearest marked cell.

    Returns:
        The row and column of each cell on the path; no rows if there is no path.
    """
    width = passable.shape[1] + 2
    field = DistanceField(np.pad(passable, 1), [(start[0] + 1) * width + start[1] + 1])
    reached = field.nearest(np.pad(is_target, 1))
    cells = field.path_to(reached[0]) if len(reached) else reached
    return np.column_stack(np.divmod(cells, width)) - 1
