"""Save a sensor on a small site by moving all the others at once.

When every cell must be covered and the cells are fine, the last sensor can often be spared only in
a layout that no series of single moves leads to. This is the problem of covering a shape with equal
discs, and it is solved here by multi-start descent on a penalty.

Each cell is assigned to its nearest sensors. The penalty is the sum of the squared distances by
which cells are out of their range, which is convex for a fixed assignment, plus a term for sensors
that are too close together. A sample of witness cells stands for the floor, and cells that a result
leaves uncovered are added to it. All lengths are in cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.request_check import fields_beyond_paper
from netsynth_ros.synthesis.runtime.run import Run


@dataclass(frozen=True)
class TightFitParameters:
    """Tuning of the tight fit."""

    # The problems on which it is tried.
    max_goals: int = 20  # The most goals in the plan.
    min_sensing_radius: float = 20  # In cells. A smaller radius means that the cells are coarse.
    max_map_cells: int = 2_000_000  # The largest map.

    # The witness cells.
    witnesses_per_radius: int = 7  # The density of their lattice inside the floor.
    boundary_density: int = 3  # Along the floor's boundary they are this many times as dense.
    new_witnesses: int = 60  # How many uncovered cells each round of refinement adds.
    max_rounds: int = 25  # The most rounds of refinement for one start.

    # The starts.
    starts_per_goal: int = 25  # The most starts to save one sensor, for each goal of the plan.
    warm_start_period: int = 4  # One start in so many is from the goals, and not random cells.
    trial_starts: int = 12  # After this many, the search goes on only if one was a near miss.
    near_miss: float = 0.04  # A near miss is out of range by this share of the radius at most.
    # A start's first descent uses this share of the radius, so that loose fits differ in penalty.
    coarse_radius_share: float = 0.93
    promising_factor: float = 1.25  # A start is refined if within this factor of the best penalty.

    # The descents.
    radius_margin: float = 0.02  # Refinement aims this many cells inside the sensing radius.
    separation_factor: float = 1.01  # It aims at this multiple of `min_separation`.
    max_penalty: float = 1e-4  # A penalty up to this, in square cells, counts as a fit.
    sight_radii: float = 1.5  # Cells farther from a sensor, in sensing radii, count as hidden.
    start_jitter: float = 0.01  # The noise that separates coincident sensors, in cells.
    max_evaluations: int = 150  # The most evaluations of the penalty in one descent.
    coarse_tolerance: float = 1e-4  # The `ftol` of L-BFGS-B in a first descent.
    fine_tolerance: float = 1e-7  # The same in refinement.

    # Costs in nominal seconds.
    work_per_evaluation: float = 1e-4  # For one evaluation of the penalty.
    work_per_pair: float = 1.5e-8  # For each pair of a witness and a sensor in it.
    work_per_cell: float = 1e-8  # For each cell of the map, when coverage is checked.


PARAMETERS = TightFitParameters()


def is_applicable(problem: Problem, goals: Layout) -> bool:
    """Return whether the problem is one on which a tight fit can beat annealing."""
    site = problem.site
    is_plain = set(fields_beyond_paper(site.spec)) <= {"radio"} and goals.is_sensor.all()
    is_fine = site.max_sensing_radius >= PARAMETERS.min_sensing_radius
    is_small = site.floor.size <= PARAMETERS.max_map_cells and len(goals) <= PARAMETERS.max_goals
    return bool(is_plain and is_fine and is_small and not site.allowed_uncovered and len(goals) > 1)


def reduce_sensors(problem: Problem, goals: Layout, run: Run, lower_bound: float = 1) -> Layout:
    """Save one sensor after another while that succeeds, and return the best goals.

    The search stops when it is down to `lower_bound` goals.
    """
    search = _MultiStartSearch(problem, run)
    fewest = max(lower_bound, search.need.max(), 1)
    while len(goals) > fewest and (better := search.save_one_sensor(goals)):
        goals = better
    return goals


class _MultiStartSearch:
    """The witness cells of a problem, and the descents on them.

    Attributes:
        need: The residual need of each cell of the map under the fixed nodes.
    """

    def __init__(self, problem: Problem, run: Run) -> None:
        self.need = problem.residual_need(Layout.at())
        self._problem = problem
        self._site = problem.site
        self._run = run
        self._radius = problem.site.max_sensing_radius
        self._witnesses = _sample_witnesses(self.need > 0, self._radius)
        # How many assignments were out of range at the last evaluation of the penalty.
        self._out_of_range = 0

    def save_one_sensor(self, goals: Layout) -> Layout | None:
        """Return better goals that have one sensor fewer, or None if no start leads to any."""
        least_penalty = least_miss = math.inf
        for start in range(PARAMETERS.starts_per_goal * len(goals)):
            had_near_miss = least_miss <= PARAMETERS.near_miss * self._radius
            if not self._run.remaining or (start > PARAMETERS.trial_starts and not had_near_miss):
                break
            self._run.progress("tight fit")
            points = self._witnesses + 0.5 if start % PARAMETERS.warm_start_period else goals.xy
            xy = self._run.random.choice(points, len(goals) - 1, replace=len(points) < len(goals))
            coarse_radius = PARAMETERS.coarse_radius_share * self._radius
            xy, penalty = self._descend(xy, self._witnesses, coarse_radius, hidden=None)
            least_penalty = min(least_penalty, penalty)
            if penalty <= PARAMETERS.promising_factor * least_penalty:
                xy, miss = self._refine(xy)
                least_miss = min(least_miss, miss)
                if not miss:
                    found = relays.add_relays(self._problem, replace(goals[1:], xy=xy), self._run)
                    if self._problem.grade(found) < self._problem.grade(goals):
                        return found
        return None

    def _refine(self, xy: Array) -> tuple[Array, float]:
        """Descend at the full radius and with walls, adding the cells that stay uncovered.

        Returns:
            The positions, and how far they miss. That is 0 if they cover every cell. It is the root
            mean square of the excess distances if witnesses stay out of range, and otherwise 1.
        """
        cells = self._witnesses
        for _ in range(PARAMETERS.max_rounds):
            hidden = self._hidden(xy, cells)
            xy, penalty = self._descend(xy, cells, self._radius - PARAMETERS.radius_margin, hidden)
            if penalty > PARAMETERS.max_penalty:
                return xy, math.sqrt(penalty / max(self._out_of_range, 1))
            uncovered = np.argwhere(self._problem.residual_need(Layout.at(xy)))[:, ::-1]
            self._run.spend(PARAMETERS.work_per_cell * self.need.size)
            if not len(uncovered):
                return xy, 0.0
            if not self._run.remaining:
                break
            added = self._run.random.permutation(uncovered)[: PARAMETERS.new_witnesses]
            cells = np.vstack([cells, added])
        return xy, 1.0

    def _hidden(self, xy: Array, cells: Array) -> Array:
        """Return a [cell, sensor] mask of the cells that are behind walls or far out of range."""
        site = self._site
        radius = PARAMETERS.sight_radii * self._radius
        beams, runs = sight.viewshed_buffers(site.free.shape, radius)
        width = site.free.shape[1] + 1
        hidden = np.empty((len(cells), len(xy)), bool)
        for node, (x, y) in enumerate(xy.tolist()):
            count = sight.cast_viewshed(
                site.sight_table, x, y, radius, 0.0, sight.FULL_TURN, beams, runs
            )
            viewshed = runs[:count]
            # In row-major order, a visible cell has an odd number of run ends at or before it.
            run_ends = np.sort(viewshed[:, :1] * width + viewshed[:, 1:], axis=None)
            hidden[:, node] = np.searchsorted(run_ends, cells @ (1, width), "right") % 2 == 0
        return hidden

    def _descend(
        self, xy: Array, cells: Array, radius: float, hidden: Array | None
    ) -> tuple[Array, float]:
        """Minimise the penalty by L-BFGS-B, and return the positions and the penalty.

        Args:
            xy: The (n, 2) positions to start from.
            cells: The (m, 2) columns and rows of the witnesses.
            radius: The distance beyond which a cell is out of range.
            hidden: The mask from `_hidden`, or None for a coarse descent that ignores walls.
        """
        from scipy import optimize

        need = self.need[cells[:, 1], cells[:, 0]]
        separation = self._site.min_separation * PARAMETERS.separation_factor
        # A sensor that cannot see a cell counts as a radius farther when sensors are assigned.
        handicap = 0.0 if hidden is None else hidden * self._radius
        # Assignment i gives cell `rows[i]` the sensor of rank `ranks[i]`, where 0 is the nearest.
        max_need = min(need.max(), len(xy))
        rows, ranks = np.nonzero(np.arange(max_need) < need[:, None])

        def penalty_and_gradient(flat_xy: Array) -> tuple[float, Array]:
            sensors = flat_xy.reshape(-1, 2)
            # The offsets [cell, sensor] from each cell's farthest corner.
            dx, dy = (sensors[:, axis] - cells[:, axis, None] - 0.5 for axis in (0, 1))
            dx, dy = dx + np.copysign(0.5, dx), dy + np.copysign(0.5, dy)
            distances = np.sqrt(dx * dx + dy * dy)
            costs = distances + handicap
            assigned = costs.argsort(axis=1)[rows, ranks] if max_need > 1 else costs.argmin(axis=1)
            excess = np.maximum(distances[rows, assigned] - radius, 0)
            pull = 2 * excess / distances[rows, assigned]
            gradient = np.column_stack(
                [np.bincount(assigned, pull * d[rows, assigned], len(sensors)) for d in (dx, dy)]
            )

            offsets = sensors[:, None] - sensors
            # The diagonal is raised so that no sensor is too close to itself.
            spacing = np.hypot(*offsets.T) + np.eye(len(sensors)) * (separation + 1) + 1e-9
            overlap = np.maximum(separation - spacing, 0)
            gradient -= 4 * ((overlap / spacing)[..., None] * offsets).sum(axis=1)

            self._out_of_range = int(np.count_nonzero(excess))
            self._run.spend(
                PARAMETERS.work_per_evaluation + PARAMETERS.work_per_pair * distances.size
            )
            return float(np.square(excess).sum() + np.square(overlap).sum()), gradient.ravel()

        start = xy.ravel() + self._run.random.normal(0, PARAMETERS.start_jitter, xy.size)
        tolerance = PARAMETERS.coarse_tolerance if hidden is None else PARAMETERS.fine_tolerance
        result = optimize.minimize(
            penalty_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": PARAMETERS.max_evaluations, "ftol": tolerance},
        )
        return result.x.reshape(-1, 2), float(result.fun)


def _sample_witnesses(in_need: Array, radius: float) -> Array:
    """Return the columns and rows of a lattice of the cells in need, and of more on their rim."""
    pitch = max(int(radius / PARAMETERS.witnesses_per_radius), 1)
    interior = np.argwhere(in_need[::pitch, ::pitch]) * pitch
    boundary = np.argwhere(in_need & ~ndimage.binary_erosion(in_need))
    boundary_pitch = max(pitch // PARAMETERS.boundary_density, 1)
    boundary = boundary[np.unique(boundary // boundary_pitch, axis=0, return_index=True)[1]]
    return np.vstack([interior, boundary])[:, ::-1]
