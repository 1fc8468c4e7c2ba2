"""The simulated radio channel: the ground truth, which the planner can only measure.

It adds three effects to the spec's log-distance path-loss model. One stretch of wall is steel.
Log-normal shadowing is fixed for each pair of positions and varies smoothly with them; it is a sum
of random sinusoids, which approximates a Gaussian random field. Fading is drawn afresh for each
reading.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from netsynth_ros.deployment.health.link_monitor import NeighbourTable
from netsynth_ros.deployment.ros_parameters import SIM_SENSITIVITY
from netsynth_ros.geometry.configuration_space import bounding_window
from netsynth_ros.geometry.floor import dilate
from netsynth_ros.geometry.graph import label_components
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site

STEEL_LOSS = 30  # dB that the steel wall takes on top of an ordinary wall's loss


@dataclass(frozen=True)
class ChannelParameters:
    """The shape of the simulated channel's random effects."""

    fading: float = 1.5  # dB; the standard deviation of one reading about the true signal
    correlation_distance: float = 1.5  # metres that an end must move for the shadowing to change
    sinusoids: int = 200  # summed to make the shadowing
    max_range_ratio: float = 1000  # caps comm_radius / length, so that margins stay finite
    max_wall_thickness: float = 0.6  # metres; a thicker obstacle is not an inner wall
    steel_length: float = 8.0  # metres
    # The steel goes where a window of its size holds at least this share of the most wall that
    # any such window holds.
    min_wall_share: float = 0.7


_CHANNEL = ChannelParameters()


class ChannelModel:
    """The true signal between any two radios on a site.

    Attributes:
        path_loss: The path-loss model, with the spec's exponent and wall loss.
        steel_wall: An array of the grid's shape that is 1 for the cells of the steel wall.
    """

    def __init__(self, site: Site, shadowing: float, seed: int) -> None:
        """Draw a random channel. `shadowing` is a standard deviation in dB."""
        self._site = site
        self._shadowing = shadowing
        self._random = random = np.random.default_rng(seed)
        # Indexed by the end of the link, then x or y, then the sinusoid; in radians per cell.
        self._wave_vectors = random.normal(
            0, site.grid.resolution / _CHANNEL.correlation_distance, (2, 2, _CHANNEL.sinusoids)
        )
        self._phases = random.uniform(0, math.tau, _CHANNEL.sinusoids)
        self.path_loss = PathLossModel.from_spec(replace(site.spec, radio="path_loss"))
        self.steel_wall = _choose_steel_wall(site, random)

    def margins(self, nodes: Sequence[Node]) -> tuple[list[str], Array, Array]:
        """Compute the true margin, without fading, between every two radios.

        Returns:
            The ids of the nodes, followed by the base's if there is one; every pair of indices
            into those, with shape (n, 2); and each pair's dB above the receiver's sensitivity.
        """
        site = self._site
        xy, usable_ranges = link_graph.positions_and_ranges(site, site.layout_of(nodes))
        pairs = np.column_stack(np.triu_indices(len(xy), 1))
        a, b = xy[pairs[:, 0]], xy[pairs[:, 1]]
        # The site's ranges are shortened by the spec's link margin, which the truth does not have.
        comm_range = usable_ranges[pairs].min(axis=1) / site.link_model.usable_range_share
        lengths = np.maximum(np.hypot(*(a - b).T), comm_range / _CHANNEL.max_range_ratio)
        gap = attenuation.WALL_MERGE_GAP / site.grid.resolution
        walls = attenuation.walls_crossed(site.cspace.walls, gap, a, b)
        steel_walls = attenuation.walls_crossed(self.steel_wall, gap, a, b)
        cells = attenuation.excess_thickness(site.cspace.walls, gap, a, b)
        margins = self.path_loss.margins(comm_range / lengths, walls, cells * site.grid.resolution)
        margins += self._shadowing_between(a, b) - STEEL_LOSS * steel_walls

        ids = [node.id for node in nodes]
        if site.base is not None:
            ids.append(BASE_ID)
        return ids, pairs, margins

    def connected_ids(self, nodes: Sequence[Node]) -> list[str]:
        """Return the ids of the nodes truly connected to the base or, with none, to `nodes[0]`."""
        ids, pairs, margins = self.margins(nodes)
        components = label_components(len(ids), pairs[margins >= 0])
        root = 0 if self._site.base is None else -1
        return [
            node.id for node, component in zip(nodes, components) if component == components[root]
        ]

    def sample_readings(self, nodes: Sequence[Node]) -> list[NeighbourTable]:
        """Simulate one round of readings: for each radio, the dBm of those that it hears.

        If there is a base, only the radios that are connected to it can deliver their tables.
        """
        ids, pairs, margins = self.margins(nodes)
        receivers = ids if self._site.base is None else [*self.connected_ids(nodes), BASE_ID]
        heard: dict[str, dict[str, float]] = {name: {} for name in receivers}
        for ends in (pairs, pairs[:, ::-1]):
            faded = margins + self._random.normal(0, _CHANNEL.fading, len(margins))
            for (a, b), margin in zip(ends[faded >= 0].tolist(), faded[faded >= 0].tolist()):
                heard.get(ids[a], {})[ids[b]] = min(SIM_SENSITIVITY + margin, 0.0)
        return [NeighbourTable(name, levels) for name, levels in heard.items()]

    def _shadowing_between(self, a: Array, b: Array) -> Array:
        """Return the shadowing in dB of the links with these (n, 2) ends, which are in cells."""
        # Adding both directions makes the channel reciprocal.
        waves = sum(
            np.cos(start @ self._wave_vectors[0] + end @ self._wave_vectors[1] + self._phases)
            for start, end in ((a, b), (b, a))
        )
        return self._shadowing * np.sum(waves, axis=1) / math.sqrt(_CHANNEL.sinusoids)


def _choose_steel_wall(site: Site, random: np.random.Generator) -> Array:
    """Pick a random straight stretch of wall with floor on both sides, and mark its cells with 1.

    The result is all 0 if the site has no such wall.
    """
    resolution = site.grid.resolution
    depth = max(round(_CHANNEL.max_wall_thickness / resolution), 1) + 1
    length = round(_CHANNEL.steel_length / resolution)
    # A morphological closing of the floor swallows the thin walls inside it.
    closed_floor = ~dilate(~dilate(site.floor, depth), depth)
    inner_walls = (closed_floor & (site.cspace.walls > 0)).astype(np.float32)
    steel = np.zeros(inner_walls.shape, np.uint8)
    size = (depth, length)[:: random.choice((1, -1))]  # along a row, or along a column
    share = ndimage.uniform_filter(inner_walls, size, mode="constant") * inner_walls
    if share.any():
        centres = np.argwhere(share >= _CHANNEL.min_wall_share * share.max())
        steel[tuple(random.choice(centres))] = 1
        rows, columns = (
            slice(max(span.start - side // 2, 0), span.stop + side // 2)
            for span, side in zip(bounding_window(steel), size)
        )
        steel[rows, columns] = inner_walls[rows, columns]
    return steel
