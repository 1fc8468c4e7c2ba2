"""Check the radio network of a map or of a building: its connectivity, and its limit on hops."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import (
    critical_nodes,
    hops_from,
    in_main_component,
    label_components,
)
from netsynth_ros.model.formatting import format_count, format_ids, format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Fault, LinkTable


@dataclass(frozen=True)
class RadioFacts:
    """What is needed to explain a gap in the network. Each array has a row for each vertex.

    Attributes:
        positions: In metres, with a height in a building.
        comm_ranges: In the open, in metres.
        missing_links: The pairs of ids that have been measured to have no link.
    """

    positions: Array
    comm_ranges: Array
    missing_links: Collection[tuple[str, str]]


class NetworkCheck:
    """The vertices of the network are the plan's live nodes, and then the base if there is one.

    Attributes:
        figures: Values by the names of the report's fields.
    """

    def __init__(self, plan: Plan, links: LinkTable, radios: RadioFacts) -> None:
        self._spec, self._ids, self._radios = plan.spec, links.ids, radios
        self._places = [(node.x, node.y, node.storey) for node in plan.live]
        nodes, vertices = len(self._places), len(links.ids)
        if plan.spec.base:
            self._places.append((*plan.spec.base, plan.spec.base_storey or ""))
        self._base = nodes if plan.spec.base else None
        self._components = label_components(vertices, links.pairs)
        self._critical = critical_nodes(nodes, links.pairs)
        self._hops = hops_from(nodes, vertices, links.pairs)[:-1] if plan.spec.base else np.empty(0)
        hops = zip(links.ids, self._hops.tolist())
        self.figures: dict[str, Any] = {
            "parts": len(np.unique(self._components)),
            "hops": {name: int(count) for name, count in hops if count < math.inf},
            "critical_nodes": self._ids_of(self._critical),
        }

    def faults(self) -> Iterator[Fault]:
        """Yield faults for a split network, for critical nodes, and for too many hops."""
        if self._components.any():
            is_main = in_main_component(self._components, self._base)
            cut_off = self._ids_of(np.flatnonzero(~is_main))
            message = (
                f"the network has {self._components.max() + 1} parts; "
                f"cut off: {format_ids(cut_off)}; {self._describe_narrowest_gap(is_main)}"
            )
            yield Fault("connectivity", message, cut_off)
        if self._spec.connectivity == 2 and (critical := self._ids_of(self._critical)):
            message = (
                f"the network splits on the loss of any one of {format_ids(critical)}; "
                f"the first is at {self._where(self._critical[0])}"
            )
            yield Fault("connectivity", message, critical)
        hops, limit = np.where(np.isfinite(self._hops), self._hops, 0), self._spec.max_hops
        if limit and (far := self._ids_of(np.flatnonzero(hops > limit))):
            message = (
                f"more than {format_count(limit, 'hop')} from the base: {format_ids(far)}; "
                f"the farthest, at {self._where(hops.argmax())}, has {hops.max():.0f}"
            )
            yield Fault("hops", message, far)

    def _ids_of(self, vertices: Any) -> tuple[str, ...]:
        return tuple(self._ids[vertex] for vertex in vertices)

    def _where(self, vertex: Any) -> str:
        return format_point(*self._places[vertex])

    def _describe_narrowest_gap(self, is_main: Array) -> str:
        """Name the closest pair across the gap, and say why it has no link."""
        positions = self._radios.positions
        inside, outside = np.flatnonzero(is_main), np.flatnonzero(~is_main)
        distances, nearest = spatial.cKDTree(positions[inside]).query(positions[outside])
        a, b = inside[nearest[distances.argmin()]], outside[distances.argmin()]
        gap, comm_range = distances.min(), self._radios.comm_ranges[[a, b]].min()
        if {self._ids_of((a, b)), self._ids_of((b, a))}.intersection(self._radios.missing_links):
            cause = "measured as no link"
        elif gap > comm_range:
            cause = f"wider than the radio's {comm_range:.4g} m"
            if self._spec.link_margin:
                cause += f" with {self._spec.link_margin:g} dB to spare"
        else:
            on_one_storey = self._places[a][2] == self._places[b][2]
            cause = "blocked by walls" if on_one_storey else "blocked by a slab"
        return (
            f"the gap of {gap:.2f} m from {self._ids[a]} at {self._where(a)} to {self._ids[b]} at "
            f"{self._where(b)} is {cause}"
        )
