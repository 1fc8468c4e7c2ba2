"""Move each goal to where it tolerates the largest placement error.

A goal's feasible region is the set of positions from which it keeps the cells and links that depend
on it. A convex part of that region is found by cutting planes: points around the goal are probed,
and each that fails adds a disc or a half-plane. The goal then moves to the Chebyshev centre, the
point farthest from all those bounds. Its margin is its distance to the nearest one.

All lengths are in cells. A disc is (x, y, radius), and a half-plane (a, b, c) holds where
ax + by <= c, with (a, b) a unit vector.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.annealing.contribution import CriticalCells, CriticalLinks
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout


@dataclass(frozen=True)
class CentringParameters:
    """Tuning of the centring of goals."""

    ranking_share: float = 0.35  # The share of the time for ranking the goals by their margin.
    # A goal that moves may let its neighbours move again, so slack spreads one hop in each pass.
    max_passes: int = 20
    # The longest move, as a share of the smaller of the node's sensing radius and radio range.
    max_move_share: float = 1 / 3
    first_probe_share: float = 0.5  # The distance of the first probes, as a share of that move.
    min_gain_share: float = 0.005  # The least gain in margin worth a move, as a share of it too.
    rounds: int = 3  # How often the centre may be computed and probed around.
    # The fractions of the way to the centre that are tried, until one passes the exact check.
    step_fractions: tuple[float, ...] = (1.0, 0.5, 0.25)

    first_ray_angle: float = 0.2  # In radians. It keeps the probes off the grid's axes.
    ray_spacing: float = math.pi / 4  # The angle between two directions of probing, in radians.
    cuts_per_ray: int = 4  # The most bounds that one direction adds at a time.
    probe_share: float = 0.999  # A probe goes this share of the way, to stay within the bounds.
    min_probe_distance: float = 1e-3  # No probe is made closer than this, in cells.
    bisection_steps: int = 5  # The steps to locate a bound that has no exact form.

    work_per_region: float = 4e-3  # Nominal seconds for one goal's region.
    work_per_cell: float = 1e-7  # The same for each cell in the square around its sensing disc.


PARAMETERS = CentringParameters()

_RAY_ANGLES = np.arange(PARAMETERS.first_ray_angle, math.tau, PARAMETERS.ray_spacing)
_RAYS = np.array([(math.cos(angle), math.sin(angle)) for angle in _RAY_ANGLES])


def centre_goals(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the same goals in the same order, moved to larger margins while the run lasts.

    The goals with the least margin go first. Every covered cell stays covered, and the network
    stays as connected as it was.
    """
    layout = WorkingLayout(problem, goals)
    order = _least_margin_first(layout, run.share(PARAMETERS.ranking_share))
    for _ in range(PARAMETERS.max_passes):
        before = layout.nodes.xy.copy()
        for node in order:
            if not run.remaining:
                break
            if (point := _better_position(FeasibleRegion(layout, node, run))) is not None:
                layout.move(node, point)
        if np.array_equal(before, layout.nodes.xy):
            break
    return layout.goals()


def _least_margin_first(layout: WorkingLayout, run: Run) -> list[int]:
    """Return the goals to move, by margin. Those not measured in time rank as the median."""
    goals = run.random.permutation(layout.goal_indices())
    if layout.site.placement_error:
        # The search has placed the sensors for coverage under the placement error. A move that
        # only keeps the cells seen from the exact position would undo that.
        goals = goals[~layout.nodes.is_sensor[goals]]
    margins: list[float] = []
    while run.remaining and len(margins) < len(goals):
        region = FeasibleRegion(layout, goals[len(margins)], run)
        margins.append(region.margin(region.start))
    margins += [float(np.median(margins or [0]))] * (len(goals) - len(margins))
    return goals[np.argsort(margins, kind="stable")].tolist()


def chebyshev_centre(discs: Array, planes: Array) -> Array | None:
    """Return the point deepest inside the (n, 3) discs and (m, 3) half-planes, or None.

    The search starts at the origin. None means that it found no point inside them all.
    """
    from scipy import optimize  # It is slow to load, and few runs need it.

    # The unknowns are x, y and the margin.
    def slacks(unknowns: Array) -> Array:
        point, margin = unknowns[:2], unknowns[2]
        disc_slacks = discs[:, 2] - np.hypot(*(discs[:, :2] - point).T)
        return np.append(disc_slacks, planes[:, 2] - planes[:, :2] @ point) - margin

    def jacobian(unknowns: Array) -> Array:
        inward = discs[:, :2] - unknowns[:2]
        inward /= np.maximum(np.hypot(*inward.T), 1e-12)[:, None]
        return np.pad(np.vstack([inward, -planes[:, :2]]), ((0, 0), (0, 1)), constant_values=-1)

    solution = optimize.minimize(
        lambda unknowns: (-unknowns[2], np.array([0.0, 0.0, -1.0])),
        [0.0, 0.0, slacks(np.zeros(3)).min()],
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks, "jac": jacobian},
    ).x
    return solution[:2] if slacks(solution).min() + solution[2] >= 0 else None


def _better_position(region: FeasibleRegion) -> Array | None:
    """Return a valid position with more margin, at or towards the region's centre, or None."""
    for _ in range(PARAMETERS.rounds):
        if (offset := chebyshev_centre(*region.bounds())) is None:
            return None
        centre = region.start + offset
        if not region.improves_margin(centre):
            return None
        if not region.probe_around(centre, region.margin(centre)):
            break
    # The region is convex, so part of the way to its centre keeps part of the gain.
    for fraction in PARAMETERS.step_fractions:
        point = region.start + fraction * (centre - region.start)
        if region.improves_margin(point) and region.is_valid(point):
            return point
    return None


class FeasibleRegion:
    """A convex region in which a goal keeps its cells and links, as far as probes can tell.

    Range, links, separation, sight and standing cells give exact bounds. A failure with any other
    cause, such as a field of view, is cut off where a probe first meets it.

    Attributes:
        start: The goal's current position.
    """

    def __init__(self, layout: WorkingLayout, node: int, run: Run) -> None:
        self.start = layout.nodes.xy[node].copy()
        self._layout = layout
        self._site = layout.site
        self._node = node
        self._cells = CriticalCells(layout, node)
        self._links = CriticalLinks(layout, node)
        sensing_radius = self._cells.sensing_radius
        comm_radius = self._site.types[layout.nodes.type_index[node]].comm_radius
        smaller_radius = min(sensing_radius or comm_radius, comm_radius)
        self._max_move = max(PARAMETERS.max_move_share * smaller_radius, 1.0)
        self._discs = [(*self.start, self._max_move)]
        self._discs += [(*xy, radius) for xy, radius in zip(self._links.xy, self._links.ranges)]
        self._planes: list[tuple[float, ...]] = []
        self._exits = np.empty((shadows.MAX_EXITS, 3))
        run.spend(PARAMETERS.work_per_region + PARAMETERS.work_per_cell * (2 * sensing_radius) ** 2)

        self._add_separation_planes()
        self._add_range_disc(self.start, self._cells.cells)
        self.probe_around(self.start, PARAMETERS.first_probe_share * self._max_move)

    def bounds(self) -> tuple[Array, Array]:
        """Return the discs and the half-planes, with the start as their origin."""
        discs = np.array(self._discs)
        planes = np.array(self._planes).reshape(-1, 3)
        discs[:, :2] -= self.start
        planes[:, 2] -= planes[:, :2] @ self.start
        return discs, planes

    def margin(self, point: Array) -> float:
        """Return the distance from a point to the nearest known bound; negative outside."""
        x, y = point
        disc_slacks = (radius - math.hypot(x - cx, y - cy) for cx, cy, radius in self._discs)
        plane_slacks = (c - a * x - b * y for a, b, c in self._planes)
        return min(*disc_slacks, *plane_slacks, math.inf)

    def improves_margin(self, point: Array) -> bool:
        """Return whether the point's margin exceeds the start's by enough to be worth a move."""
        min_gain = PARAMETERS.min_gain_share * self._max_move
        return self.margin(point) > self.margin(self.start) + min_gain

    def is_valid(self, point: Array) -> bool:
        """Check a move to this point exactly, by the rules that the verifier uses."""
        return bool(
            self._site.can_place_at(point)[0]
            and not len(self._cells.lost_at(point))
            and self._links.hold_at(point)
            and not self._layout.too_close(point[None], without=[self._node])[0]
            and self._layout.keeps_passages_open(point[None], [self._node])
        )

    def probe_around(self, centre: Array, radius: float) -> bool:
        """Probe up to `radius` from a point, within the bounds. Return whether any were added."""
        bound_count = len(self._discs) + len(self._planes)
        for ray in _RAYS:
            for _ in range(PARAMETERS.cuts_per_ray):
                distance = min(radius, self._distance_to_boundary(centre, ray))
                if distance < PARAMETERS.min_probe_distance:
                    break
                if not self._cut_off(centre + PARAMETERS.probe_share * distance * ray):
                    break
        return len(self._discs) + len(self._planes) > bound_count

    def _distance_to_boundary(self, origin: Array, ray: Array) -> float:
        """Return how far a ray, given as a unit vector, runs inside the known bounds."""
        x, y = origin.tolist()
        dx, dy = ray.tolist()
        distances = [
            (c - a * x - b * y) / (a * dx + b * dy)
            for a, b, c in self._planes
            if a * dx + b * dy > 0
        ]
        for centre_x, centre_y, radius in self._discs:
            along = (centre_x - x) * dx + (centre_y - y) * dy
            across = (centre_x - x) * dy - (centre_y - y) * dx
            distances.append(along + math.sqrt(max(radius**2 - across**2, 0)))
        return min(distances)

    def _cut_off(self, probe: Array) -> bool:
        """Add a bound for whatever keeps the node from this point. Return False if nothing does."""
        site, exits, tolerance = self._site, self._exits, shadows.EXACT_TOLERANCE
        x, y = probe.tolist()
        if self._add_best_exit(shadows.standing_exits(site.standing, x, y, tolerance, exits)):
            return True
        lost = self._cells.lost_at(probe)
        if self._add_range_disc(probe, lost, only_if_violated=True):
            return True
        if len(lost):
            column, row = lost[len(lost) // 2].tolist()
            count = shadows.sight_exits(
                site.free, site.sight_table, x, y, column, row, tolerance, exits
            )
            if self._add_best_exit(count):
                return True
        elif not len(site.link_model.attenuation_map.walls) or self._links.hold_at(probe):
            # Where walls do not weaken links, the links' discs are already exact.
            return False
        self._add_plane_by_bisection(probe)
        return True

    def _add_separation_planes(self) -> None:
        """Keep `min_separation` from each node nearby, by the tangent that faces the start."""
        if separation := self._site.min_separation:
            window = self._site.window(self.start, 0)
            near = self._layout.nodes_near(window, self._max_move + separation, [self._node])
            for other in self._layout.nodes.xy[near]:
                if distance := math.dist(other, self.start):
                    normal = (other - self.start) / distance
                    self._planes.append((*normal, normal @ other - separation))

    def _add_best_exit(self, count: int) -> bool:
        """Add the one of `count` exits that the start is deepest in. Return False with none."""
        if count:
            exits = self._exits[:count]
            self._planes.append(tuple(exits[np.argmax(exits[:, 2] - exits[:, :2] @ self.start)]))
        return count > 0

    def _add_range_disc(self, point: Array, cells: Array, only_if_violated: bool = False) -> bool:
        """Add the sensing disc around the corner of these cells that is farthest from the point.

        Returns whether a disc was added.
        """
        if not len(cells):
            return False
        offsets = np.abs(cells + 0.5 - point) + 0.5
        farthest = np.argmax(np.einsum("ij,ij->i", offsets, offsets))
        if only_if_violated and math.hypot(*offsets[farthest]) <= self._cells.sensing_radius:
            return False
        corner = cells[farthest] + (cells[farthest] + 0.5 > point)
        self._discs.append((*corner, self._cells.sensing_radius))
        return True

    def _add_plane_by_bisection(self, probe: Array) -> None:
        """Find the last valid point between the start and a failed probe, and cut across there."""
        step = probe - self.start
        valid, invalid = 0.0, 1.0
        for _ in range(PARAMETERS.bisection_steps):
            middle = (valid + invalid) / 2
            if self.is_valid(self.start + middle * step):
                valid = middle
            else:
                invalid = middle
        normal = step / max(math.hypot(*step), 1e-12)
        self._planes.append((*normal, normal @ (self.start + valid * step)))
