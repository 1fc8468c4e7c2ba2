"""One storey's part of a plan under construction. A single map is one storey.

Methods work on layouts, which are arrays in cells. A plan has nodes with ids, in metres in the map
frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from scipy import spatial

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node, Plan, issue_id
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_REPLACEMENT_DISTANCE = 2.0  # sensing radii within which a new goal replaces the nearest lost node


class StoreyBuilder:
    """The nodes that stay on a storey, and what its methods have found out.

    Attributes:
        name: The storey's name, which is empty for a single map.
        plan: Its part of the plan that the run started from.
        run: The time or work for the present step.
        kept: The live nodes that stay.
        problem: What is left to solve. Its fixed nodes are `kept`, in the same order.
        missing: The lost nodes that have no replacement yet, and the goals that were withdrawn.
        lost_to_replace: The lost nodes that new goals may name as the one they replace.
        lower_bound: The best known lower bound on the cost of the problem, if any.
        is_confined: Whether goals are kept to the cells that the limit on hops allows.
        mends_whole_network: Whether the kept nodes break a rule of the network that spans storeys
            or counts hops. A storey's own problem does not show that.
        given_up_area: The m² of floor that are not planned for, as no sensor was found to see them.
        placed: If SMC has made the layout, how many goals it placed, and how many greedy steps did.
    """

    def __init__(self, name: str, plan: Plan, site: Site, run: Run) -> None:
        self.name, self.plan, self.run = name, plan, run
        self.kept = list(plan.live)
        self.problem = Problem(site, site.layout_of(self.kept))
        self.missing: Sequence[Node] = ()
        self.lost_to_replace: Sequence[Node] = ()
        self.lower_bound: float | None = None
        self.is_confined = self.mends_whole_network = False
        self.given_up_area = 0.0
        self.placed: tuple[int, int] | None = None

    @property
    def site(self) -> Site:
        """The storey's map, with the floor to plan for and the cells that goals may take."""
        return self.problem.site

    @site.setter
    def site(self, site: Site) -> None:
        self.problem = Problem(site, self.problem.fixed)

    def keep(self, nodes: Sequence[Node]) -> None:
        """Set the live nodes that stay, and with them the problem."""
        self.kept = list(nodes)
        self.problem = Problem(self.site, self.site.layout_of(nodes))

    def record_layout(self, goals: Layout) -> None:
        """Count who placed these goals, which are SMC's layout, before any stage improves it."""
        by_fallback = len(goals.positions() & set().union(*self.run.fallback_positions))
        self.placed = len(goals) - by_fallback, by_fallback

    def to_nodes(self, goals: Layout, first_number: int) -> list[Node]:
        """Convert goals to nodes in the map frame, with ids that count up from a number."""
        site = self.site
        positions = site.grid.to_world(goals.xy)
        is_directional = goals.is_sensor & (site.per_type("fov")[goals.type_index] < 2 * math.pi)
        yaws = (goals.yaw + site.grid.origin[2] + math.pi) % (2 * math.pi) - math.pi
        replaced_ids = self._replaced_ids(positions)
        return [
            Node(
                id=issue_id("sensor" if is_sensor else "relay", first_number + index),
                role="sensor" if is_sensor else "relay",
                x=positions[index, 0],
                y=positions[index, 1],
                yaw=yaws[index] if is_directional[index] else 0.0,
                type=site.types[goals.type_index[index]].name,
                replaces=replaced_ids[index],
                storey=self.name,
            )
            for index, is_sensor in enumerate(goals.is_sensor)
        ]

    def _replaced_ids(self, positions: Array) -> list[str]:
        """Return the id of the lost node near each position in metres, or "" if there is none."""
        lost = self.lost_to_replace
        if not lost:
            return [""] * len(positions)
        site = self.site
        max_distance = _REPLACEMENT_DISTANCE * site.max_sensing_radius * site.grid.resolution
        tree = spatial.cKDTree([(node.x, node.y) for node in lost])
        _, nearest = tree.query(positions, distance_upper_bound=max_distance)
        return [lost[index].id if index < len(lost) else "" for index in nearest]
