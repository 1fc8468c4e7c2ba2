"""What every method is asked: which goals to add to the nodes that stay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sensing import measure_coverage
from netsynth_ros.geometry.site import Site
from netsynth_ros.model.grid import Array


@dataclass(frozen=True)
class Problem:
    """A site and the deployed or claimed nodes on it. A fresh plan has no fixed nodes."""

    site: Site
    fixed: Layout

    def need(self, goals: Layout) -> Array:
        """The residual k - k_u of each cell under the fixed nodes and `goals`; 0 off the floor."""
        count = measure_coverage(self.site, self.fixed + goals).count
        return np.maximum(self.site.spec.k - count, 0) * self.site.floor
