"""Nodes as arrays in cell coordinates: the form that solvers and the verifier work on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.model.grid import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """A set of nodes, as parallel arrays with one row for each node.

    `a + b` concatenates two layouts. `a[rows]` selects nodes by a slice, mask or array of indices.
    """

    xy: Array  # Positions in cell coordinates, as (n, 2) floats.
    yaw: Array  # Headings in radians from the grid's x axis.
    type_index: Array  # Indices into `Site.types`, where 0 is the spec's own hardware.
    is_sensor: Array  # False for a relay.
    deployed: Array  # True for a node that is already in place, and so has no placement error.
    radio_index: Array  # A deployed node's index in the link model's measurements, or else -1.

    @classmethod
    def at(
        cls,
        xy: ArrayLike = (),
        is_sensor: ArrayLike = True,
        type_index: ArrayLike = 0,
        yaw: ArrayLike = 0.0,
        deployed: ArrayLike = False,
        radio_index: ArrayLike = -1,
    ) -> Layout:
        """Make a layout of nodes at `xy`. Other arguments are one value for all, or one each."""
        points = np.array(xy, float).reshape(-1, 2)
        count = len(points)
        return cls(
            points,
            np.full(count, yaw, float),
            np.full(count, type_index, np.int64),
            np.full(count, is_sensor, bool),
            np.full(count, deployed, bool),
            np.full(count, radio_index, np.int64),
        )

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> Layout:
        return Layout(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Layout) -> Layout:
        return Layout(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))

    def positions(self) -> set[tuple[float, float]]:
        """Return the nodes' positions as a set, by which to recognise them in another layout."""
        return {(x, y) for x, y in self.xy.tolist()}

    def shifted(self, by: ArrayLike) -> Layout:
        """Return the nodes moved by one vector, or by one for each node, in cells."""
        return replace(self, xy=self.xy + np.asarray(by))

    def as_deployed(self) -> Layout:
        """Return the nodes all marked as deployed, so that no placement error applies to them."""
        return replace(self, deployed=np.ones(len(self), bool))
