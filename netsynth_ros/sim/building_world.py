"""The simulated site: a `World` for each storey, and the radio network between them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from netsynth_ros.geometry.graph import hops_from
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.sim.world import World
from netsynth_ros.site.building_site import BuildingSite


class BuildingWorld:
    """A single map is explored by the robots. A building's maps are known from the start.

    Attributes:
        building: The true building, or the true map as a building of one storey.
        spec: The spec that is being planned for.
        worlds: The world of each storey that robots can reach, by its name.
        home: That of the base's storey.
        dead_ids: The ids of the nodes that have failed.
    """

    def __init__(
        self, truth: Grid | Building, spec: Spec, seed: int, shadowing: float | None = None
    ) -> None:
        """Giving `shadowing` in dB switches the channel model on, which needs a single map."""
        self.building, self.spec = Building.of(truth), spec
        self.dead_ids: set[str] = set()
        if isinstance(truth, Grid):
            self.worlds = {"": World(truth, spec, seed, shadowing)}
        elif shadowing is not None:
            raise InputError("shadowing is simulated only on a single map")
        else:
            site = BuildingSite(truth, Plan(spec=spec))
            self.worlds = {
                storey.name: World(
                    storey.grid, own.spec, seed + level, stops=site.stops_on(storey.name)
                )
                for level, (storey, own) in enumerate(zip(truth.storeys, site.sites))
                if own.drivable.any() or own.base is not None
            }
        self.home = self.worlds[spec.base_storey or ""]

    def heartbeat_senders(self, placed: Sequence[Node]) -> list[str]:
        """Return the ids of the placed nodes whose heartbeats arrive.

        Those are the nodes that are not dead and, if there is a base, have a path to it that keeps
        to the limit on hops.
        """
        working = [node for node in placed if node.id not in self.dead_ids]
        if self.spec.base is None:
            return [node.id for node in working]
        if self.home.channel:
            return self.home.channel.connected_ids(working)
        # On a single map, the truth changes when a passage collapses.
        truth = Building.of(self.home.site.grid) if self.building.is_single_map else self.building
        links = BuildingSite(truth, Plan(spec=self.spec)).links
        pairs = links.links_between(working, with_error=False).pairs
        hops, most = hops_from(len(working), len(working) + 1, pairs), self.spec.max_hops
        return [node.id for node, count in zip(working, hops) if count < (most or math.inf) + 1]
