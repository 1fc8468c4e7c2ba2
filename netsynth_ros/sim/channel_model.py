"""The simulated site's true radio, which the planner does not know."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from netsynth_ros.deployment.health.link_monitor import Table
from netsynth_ros.deployment.node_parameters import SIM_SENSITIVITY
from netsynth_ros.geometry.configuration_space import bounding_window
from netsynth_ros.geometry.floor import grown
from netsynth_ros.geometry.graph import label_parts
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site

STEEL_LOSS = 30  # dB beyond another wall's

_FADING = 1.5  # dB from one reading to the next
_CORRELATION = 1.5  # metres that an end must move for the shadowing to change
_WAVES = 200
_THICKEST_WALL, _STEEL_LENGTH = 0.6, 8.0  # metres


class ChannelModel:
    """The spec's path loss, a steel wall, and shadowing that is fixed for each pair of places."""

    def __init__(self, site: Site, shadowing: float, seed: int) -> None:
        self._site, self._shadowing = site, shadowing
        self._random = random = np.random.default_rng(seed)
        self._waves = random.normal(0, site.grid.resolution / _CORRELATION, (2, 2, _WAVES))
        self._phases = random.uniform(0, math.tau, _WAVES)
        self.path_loss = PathLossModel(0.0, site.spec.path_loss_exponent, site.spec.wall_loss)
        self.steel = _inner_wall(site, random)

    def margins(self, nodes: Sequence[Node]) -> tuple[list[str], Array, Array]:
        """The ids, the base's last; every pair of them by index; and its true dB to spare."""
        site = self._site
        xy, reach = link_graph.radios(site, site.layout_of(nodes))
        pairs = np.column_stack(np.triu_indices(len(xy), 1))
        a, b, reach = (
            xy[pairs[:, 0]],
            xy[pairs[:, 1]],
            reach[pairs].min(axis=1) / site.link_model.usable,
        )
        gap = attenuation.ONE_WALL / site.grid.resolution
        walls, steel = (
            attenuation.walls_crossed(w, gap, a, b) for w in (site.cspace.walls, self.steel)
        )
        margins = self.path_loss.margins(
            reach / np.maximum(np.hypot(*(a - b).T), reach / 1000), walls
        )
        ripples = sum(
            np.cos(p @ self._waves[0] + q @ self._waves[1] + self._phases)
            for p, q in ((a, b), (b, a))
        )
        margins += (
            self._shadowing * np.sum(ripples, axis=1) / math.sqrt(_WAVES) - STEEL_LOSS * steel
        )
        return [node.id for node in nodes] + [BASE_ID] * (site.base is not None), pairs, margins

    def joined(self, nodes: Sequence[Node]) -> list[str]:
        """Those of the nodes that really reach the base; with no base, the first of them."""
        ids, pairs, margins = self.margins(nodes)
        parts = label_parts(len(ids), pairs[margins >= 0])
        root = 0 if self._site.base is None else -1
        return [node.id for node, part in zip(nodes, parts) if part == parts[root]]

    def tables(self, nodes: Sequence[Node]) -> list[Table]:
        """One round of readings, from the radios whose tables get through."""
        ids, pairs, margins = self.margins(nodes)
        receivers = ids if self._site.base is None else [*self.joined(nodes), BASE_ID]
        heard: dict[str, dict[str, float]] = {name: {} for name in receivers}
        for ends in (pairs, pairs[:, ::-1]):
            faded = margins + self._random.normal(0, _FADING, len(margins))
            for (a, b), margin in zip(ends[faded >= 0].tolist(), faded[faded >= 0].tolist()):
                heard.get(ids[a], {})[ids[b]] = min(SIM_SENSITIVITY + margin, 0.0)
        return [Table(name, levels) for name, levels in heard.items()]


def _inner_wall(site: Site, random: np.random.Generator) -> Array:
    """1 for the cells of a straight stretch of wall with floor on both sides, if there is one."""
    cell = site.grid.resolution
    depth, length = max(round(_THICKEST_WALL / cell), 1) + 1, round(_STEEL_LENGTH / cell)
    closed = ~grown(~grown(site.floor, depth), depth)
    inner = (closed & (site.cspace.walls > 0)).astype(np.float32)
    steel = np.zeros(inner.shape, np.uint8)
    size = (depth, length)[:: random.choice((1, -1))]
    share = ndimage.uniform_filter(inner, size, mode="constant") * inner
    if share.any():
        steel[tuple(random.choice(np.argwhere(share >= 0.7 * share.max())))] = 1
        rows, columns = (
            slice(max(span.start - side // 2, 0), span.stop + side // 2)
            for span, side in zip(bounding_window(steel), size)
        )
        steel[rows, columns] = inner[rows, columns]
    return steel
