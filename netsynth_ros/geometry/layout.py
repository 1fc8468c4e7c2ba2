"""Nodes as arrays in cell coordinates: the form that solvers and the verifier work on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.model.grid import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """Row i is one node. `a + b` joins two layouts and `a[rows]` picks from one."""

    xy: Array  # (n, 2) floats, in cells
    yaw: Array  # radians from the grid's x axis
    kind: Array  # index into Site.kinds; 0 is the spec's own hardware
    senses: Array  # False for a relay

    @classmethod
    def at(
        cls, xy: ArrayLike = (), senses: ArrayLike = True, kind: ArrayLike = 0, yaw: ArrayLike = 0.0
    ) -> Layout:
        """Nodes at these points; the other arguments are one value for all, or one each."""
        points = np.array(xy, float).reshape(-1, 2)
        count = len(points)
        return cls(
            points,
            np.full(count, yaw, float),
            np.full(count, kind, np.int64),
            np.full(count, senses, bool),
        )

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> Layout:
        return Layout.at(self.xy[rows], self.senses[rows], self.kind[rows], self.yaw[rows])

    def __add__(self, other: Layout) -> Layout:
        return Layout(
            np.concatenate([self.xy, other.xy]),
            np.concatenate([self.yaw, other.yaw]),
            np.concatenate([self.kind, other.kind]),
            np.concatenate([self.senses, other.senses]),
        )

    def shifted(self, by: ArrayLike) -> Layout:
        """The same nodes, moved by one vector or by one each."""
        return Layout(self.xy + np.asarray(by), self.yaw, self.kind, self.senses)
