"""Nodes as arrays in cell coordinates: the form that solvers and the verifier work on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.model.grid import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """Row i is one node. `a + b` joins two layouts and `a[rows]` picks from one."""

    xy: Array  # (n, 2) floats, in cells
    yaw: Array  # radians from the grid's x axis
    type_index: Array  # index into Site.kinds; 0 is the spec's own hardware
    is_sensor: Array  # False for a relay
    deployed: Array  # True for a node that lies where it is, and so has no placement error
    tag: Array  # the number by which measurements know a deployed node; else -1

    @classmethod
    def at(
        cls,
        xy: ArrayLike = (),
        is_sensor: ArrayLike = True,
        type_index: ArrayLike = 0,
        yaw: ArrayLike = 0.0,
        deployed: ArrayLike = False,
        tag: ArrayLike = -1,
    ) -> Layout:
        """Nodes at these points; the other arguments are one value for all, or one each."""
        points = np.array(xy, float).reshape(-1, 2)
        count = len(points)
        return cls(
            points,
            np.full(count, yaw, float),
            np.full(count, type_index, np.int64),
            np.full(count, is_sensor, bool),
            np.full(count, deployed, bool),
            np.full(count, tag, np.int64),
        )

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> Layout:
        return Layout(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Layout) -> Layout:
        return Layout(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))

    def shifted(self, by: ArrayLike) -> Layout:
        """The same nodes, moved by one vector or by one each."""
        return replace(self, xy=self.xy + np.asarray(by))

    def on_target(self) -> Layout:
        """The same nodes, taken to lie exactly where they are."""
        return replace(self, deployed=np.ones(len(self), bool))
