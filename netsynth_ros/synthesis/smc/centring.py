"""The convex step: move each goal to where a robot may miss it by the most."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.contribution import NeededCells, NeededLinks
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout

_SURVEY_SHARE = 0.35
_LONGEST_MOVE = 1 / 3  # of the node's shorter radius; the margin sought is half of that
_LEAST_GAIN = 0.005  # of the longest move
_ROUNDS, _CUTS_PER_RAY = 3, 4
_RAYS = np.array(
    [(math.cos(angle), math.sin(angle)) for angle in np.arange(0.2, 6.28, math.pi / 4)]
)
_PER_ROOM, _PER_CELL = 4e-3, 1e-7  # nominal seconds


def widen(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The same goals in the same order, moved, the tightest first, for as long as the run lasts.

    No covered cell is uncovered, and the network stays as connected as it was.
    """
    draft = WorkingLayout(problem, goals)
    # A relay that moves makes room for its neighbours to move again.
    for node in _tightest_first(draft, run.share(_SURVEY_SHARE)) * 3:
        if run.left and (centre := _roomiest(Room(draft, node, run))) is not None:
            draft.move(node, centre)
    return draft.goals()


def _tightest_first(draft: WorkingLayout, run: Run) -> list[int]:
    """The goals by their margin. Those that there was no time to measure rank as the median."""
    goals = run.random.permutation(draft.goal_indices())
    if draft.site.error:  # keeping the cells that a sensor sees on target would undo the search
        goals = goals[~draft.nodes.is_sensor[goals]]
    margins: list[float] = []
    while run.left and len(margins) < len(goals):
        room = Room(draft, goals[len(margins)], run)
        margins.append(room.margin(room.start))
    margins += [float(np.median(margins or [0]))] * (len(goals) - len(margins))
    return goals[np.argsort(margins, kind="stable")].tolist()


def chebyshev_centre(discs: Array, planes: Array) -> Array | None:
    """The point deepest in every disc (x, y, r) and half-plane (a, b, c), if there is one."""
    from scipy import optimize  # three unknowns are not worth the second that cvxpy takes to load

    def slacks(point: Array) -> Array:
        in_discs = discs[:, 2] - np.hypot(*(discs[:, :2] - point[:2]).T)
        return np.append(in_discs, planes[:, 2] - planes[:, :2] @ point[:2]) - point[2]

    def slopes(point: Array) -> Array:
        inward = discs[:, :2] - point[:2]
        inward /= np.maximum(np.hypot(*inward.T), 1e-12)[:, None]
        return np.pad(np.vstack([inward, -planes[:, :2]]), ((0, 0), (0, 1)), constant_values=-1)

    found = optimize.minimize(
        lambda point: (-point[2], np.array([0.0, 0.0, -1.0])),
        [0.0, 0.0, slacks(np.zeros(3)).min()],
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks, "jac": slopes},
    ).x
    return found[:2] if slacks(found).min() + found[2] >= 0 else None


def _roomiest(room: Room) -> Array | None:
    """The room's Chebyshev centre, once probes around it find no new bound; None if no better."""
    for _ in range(_ROUNDS):
        if (offset := chebyshev_centre(*room.bounds())) is None:
            return None
        centre = room.start + offset
        if not room.gains(centre):
            return None
        if not room.explore(centre, room.margin(centre)):
            break
    # The room is convex, so part of the way to its centre keeps part of the gain.
    for fraction in (1.0, 0.5, 0.25):
        point = room.start + fraction * (centre - room.start)
        if room.gains(point) and room.allows(point):
            return point
    return None


class Room:
    """A convex region around a goal, from all of which it does its work, as far as probes tell.

    Range, links, separation, sight and standing room give exact bounds. A fault of any other
    cause, such as a field of view, is fenced off where a probe first meets it.
    """

    def __init__(self, draft: WorkingLayout, node: int, run: Run) -> None:
        self._draft, self._site, self._node = draft, draft.site, node
        self.start = draft.nodes.xy[node].copy()
        self._cells, self._links = NeededCells(draft, node), NeededLinks(draft, node)
        reach = self._site.types[draft.nodes.type_index[node]].comm_radius
        self._longest = max(_LONGEST_MOVE * min(self._cells.radius or reach, reach), 1.0)
        self._discs = [(*self.start, self._longest)]
        self._discs += [(*xy, span) for xy, span in zip(self._links.xy, self._links.ranges)]
        self._planes: list[tuple[float, ...]] = []
        self._exits = np.empty((12, 3))
        run.spend(_PER_ROOM + _PER_CELL * (2 * self._cells.radius) ** 2)

        if least := self._site.min_separation:
            near = draft.near(self._site.window(self.start, 0), self._longest + least, [node])
            for other in draft.nodes.xy[near]:
                if distance := math.dist(other, self.start):
                    towards = (other - self.start) / distance
                    self._planes.append((*towards, towards @ other - least))
        self._bound_range(self.start, self._cells.cells)
        self.explore(self.start, self._longest / 2)

    def bounds(self) -> tuple[Array, Array]:
        """The discs and the half-planes, with the start as their origin."""
        discs, planes = np.array(self._discs), np.array(self._planes).reshape(-1, 3)
        discs[:, :2] -= self.start
        planes[:, 2] -= planes[:, :2] @ self.start
        return discs, planes

    def margin(self, point: Array) -> float:
        """The distance from a point to the nearest known bound."""
        x, y = point
        in_discs = (radius - math.hypot(x - at_x, y - at_y) for at_x, at_y, radius in self._discs)
        return min(*in_discs, *(c - a * x - b * y for a, b, c in self._planes), math.inf)

    def gains(self, point: Array) -> bool:
        return self.margin(point) > self.margin(self.start) + _LEAST_GAIN * self._longest

    def allows(self, point: Array) -> bool:
        """The exact check of a move, by the rules that the verifier uses."""
        return bool(
            self._site.stands(point)[0]
            and not len(self._cells.lost_from(point))
            and self._links.hold_from(point)
            and not self._draft.crowds(point[None], [self._node])[0]
            and self._draft.keeps_ways_open(point, self._node)
        )

    def explore(self, centre: Array, radius: float) -> bool:
        """Probe around a point, as far as the known bounds allow; whether that found new ones."""
        known = len(self._discs) + len(self._planes)
        for ray in _RAYS:
            for _ in range(_CUTS_PER_RAY):
                length = min(radius, self._length_inside(centre, ray))
                if length < 1e-3 or not self._bound(centre + 0.999 * length * ray):
                    break
        return len(self._discs) + len(self._planes) > known

    def _length_inside(self, centre: Array, ray: Array) -> float:
        (x, y), (dx, dy) = centre.tolist(), ray.tolist()
        lengths = [
            (c - a * x - b * y) / (a * dx + b * dy)
            for a, b, c in self._planes
            if a * dx + b * dy > 0
        ]
        for at_x, at_y, radius in self._discs:
            along, across = (at_x - x) * dx + (at_y - y) * dy, (at_x - x) * dy - (at_y - y) * dx
            lengths.append(along + math.sqrt(max(radius**2 - across**2, 0)))
        return min(lengths)

    def _bound(self, probe: Array) -> bool:
        """Add what keeps the node from this point; False if nothing does."""
        site, (x, y) = self._site, probe.tolist()
        if self._take_exit(shadows.standing_exits(site.standing, x, y, 1e-9, self._exits)):
            return True
        lost = self._cells.lost_from(probe)
        if self._bound_range(probe, lost, only_beyond=True):
            return True
        if len(lost):
            column, row = lost[len(lost) // 2].tolist()
            ways = shadows.sight_exits(
                site.free, site.sight_table, x, y, column, row, 1e-9, self._exits
            )
            if self._take_exit(ways):
                return True
        elif not len(site.link_model.attenuation_map.walls) or self._links.hold_from(probe):
            return False
        self._fence(probe)
        return True

    def _take_exit(self, ways: int) -> bool:
        """Keep to the side of an obstacle on which the start has most room."""
        if ways:
            exits = self._exits[:ways]
            self._planes.append(tuple(exits[np.argmax(exits[:, 2] - exits[:, :2] @ self.start)]))
        return ways > 0

    def _bound_range(self, point: Array, cells: Array, only_beyond: bool = False) -> bool:
        """Add the disc of the cells' corner that is farthest from a point."""
        if not len(cells):
            return False
        offsets = np.abs(cells + 0.5 - point) + 0.5
        farthest = np.argmax(np.einsum("ij,ij->i", offsets, offsets))
        if only_beyond and math.hypot(*offsets[farthest]) <= self._cells.radius:
            return False
        corner = cells[farthest] + (cells[farthest] + 0.5 > point)
        self._discs.append((*corner, self._cells.radius))
        return True

    def _fence(self, probe: Array) -> None:
        """Bisect for the last good point on the way to a bad one, and cut across the way there."""
        way, good, bad = probe - self.start, 0.0, 1.0
        for _ in range(5):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self.allows(self.start + middle * way) else (good, middle)
        normal = way / max(math.hypot(*way), 1e-12)
        self._planes.append((*normal, normal @ (self.start + good * way)))
