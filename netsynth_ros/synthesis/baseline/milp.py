"""The method `milp`: a covering program over grid cells, followed by Steiner-tree relays.

Each candidate for a sensor is a whole cell, and it counts as seeing only what every point of it
sees. A site with more than `MAX_MILP_ELEMENTS` grid elements is cut into sub-areas, and each is
solved for the need that the earlier ones left. Where a grid element is many map cells, the
candidates and the cells in need are sampled, and further rounds cover what the samples missed.

Cells and candidates are (n, 2) arrays of columns and rows.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, spatial

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline.integer_program import CoveringProblem, solve_covering
from netsynth_ros.synthesis.baseline.regime import MAX_MILP_ELEMENTS, count_in_blocks, element_size
from netsynth_ros.synthesis.greedy import sensors
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_ROW_STRIDE = 2**16  # It exceeds every column, so row * _ROW_STRIDE + column is a cell's sort key.
_CELL_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


@dataclass(frozen=True)
class MilpParameters:
    """Tuning of the baseline. A share is of the time that is left when its step begins."""

    max_rounds: int = 8  # The most passes over the sub-areas.
    min_rounds: int = 3  # From this round on, one that adds no sensor is the last.
    # Grid elements are made smaller if a long sensing radius would leave the floor fewer than this.
    min_elements: int = 500
    # Samples overstate coverage, so each round scales the cells that may stay uncovered by this.
    allowance_decay: float = 0.8
    coverage_share: float = 0.9  # For all the rounds together.
    exact_round_share: float = 0.95  # For one round, when a grid element is one cell.
    sampled_round_share: float = 0.6  # The same when it is more, and later rounds are likely.


PARAMETERS = MilpParameters()


def solve(problem: Problem, run: Run) -> Layout:
    """Plan goals with the MILP baseline.

    If greedy steps have to complete the coverage, a note in the report says so.
    """
    state = _CoverageState(problem)
    coverage_run = run.share(PARAMETERS.coverage_share)
    for round_index in range(PARAMETERS.max_rounds):
        if state.is_covered() or not coverage_run.remaining:
            break
        goals_before = len(state.goals)
        state.solve_round(round_index, coverage_run)
        stage = f"milp, round {round_index + 1}" if round_index else "milp"
        run.finish_stage(stage, len(problem.fixed + state.goals))
        if round_index + 1 >= PARAMETERS.min_rounds and len(state.goals) == goals_before:
            break

    goals = state.goals
    if unimproved := state.outcomes["greedy"]:
        run.note(
            f"HiGHS did not improve on its greedy start in {unimproved} of "
            f"{state.outcomes.total()} sub-areas; more time may help"
        )
    if not state.is_covered():
        cause = (
            "none of its places helps"
            if coverage_run.remaining
            else "it was stopped or out of time"
        )
        goals = sensors.add_sensors(problem, goals, run)
        if added := len(goals) - len(state.goals):
            run.note(
                f"milp fell back on greedy search for {format_count(added, 'sensor')}: {cause}"
            )
            run.finish_stage("greedy fallback", len(problem.fixed + goals))
    run.progress("Steiner relays")
    goals = relays.add_relays(problem, goals, run)
    run.finish_stage("Steiner relays", len(problem.fixed + goals))
    return goals


class _CoverageState:
    """The sensors chosen so far, and the need that they leave.

    Attributes:
        goals: The sensors chosen so far.
        outcomes: How many of the integer programs ended with each outcome.
    """

    def __init__(self, problem: Problem) -> None:
        self.goals = Layout.at()
        self.outcomes: Counter[str] = Counter()
        self._site = site = problem.site
        self._fixed = problem.fixed
        self._need = problem.residual_need(self.goals)  # The residual need of each cell of the map.
        largest_side = max(int(math.sqrt(site.floor_cells / PARAMETERS.min_elements)), 1)
        self._element_side = min(element_size(site.types[0].sensing_radius), largest_side)

    def is_covered(self) -> bool:
        """Return whether the sensors cover as much floor as the spec asks."""
        return int(np.count_nonzero(self._need)) <= self._site.allowed_uncovered

    def solve_round(self, round_index: int, run: Run) -> None:
        """Cut the cells still in need into sub-areas, and add sensors for each in turn."""
        is_sampled = self._element_side > 1
        uncovered_share = self._site.allowed_uncovered / np.count_nonzero(self._need)
        if is_sampled:
            uncovered_share *= PARAMETERS.allowance_decay ** (1 + round_index)
        areas = sub_areas(self._need > 0, self._element_side)
        round_run = run.share(
            PARAMETERS.sampled_round_share if is_sampled else PARAMETERS.exact_round_share
        )
        for index, window in enumerate(areas):
            if not run.remaining or self.is_covered():
                return
            run.progress(f"MILP, sub-area {index + 1} of {len(areas)}")
            area_run = round_run.share(1 / (len(areas) - index))
            cells = np.argwhere(self._need[window])[:, ::-1] + (window[1].start, window[0].start)
            if len(cells):
                candidates = self._candidates(cells, round_index, run.random)
                candidates = self._keep_separated(candidates, run.random)
                self._cover(_sample_cells(cells, run.random), candidates, uncovered_share, area_run)

    def _cover(self, cells: Array, candidates: Array, uncovered_share: float, run: Run) -> None:
        """Add the sensors of one integer program, which may leave a share of its cells out."""
        if not len(candidates):
            return
        visibility = guaranteed_visibility(self._site, candidates, cells)
        slots = _slots_in_cell(self._site)
        capacity = min(len(slots), self._site.spec.k)
        # Ask no more for a cell than its candidates can give. One that none sees stays uncovered.
        most_sensors = capacity * visibility.getnnz(axis=1)
        need = np.minimum(self._need[cells[:, 1], cells[:, 0]], most_sensors)
        unseen = int(np.count_nonzero(need == 0))
        allowed_uncovered = max(int(uncovered_share * len(cells)) - unseen, 0)
        if np.count_nonzero(need) <= allowed_uncovered:
            return
        is_useful = visibility.getnnz(axis=0) > 0
        problem = CoveringProblem(
            visibility[need > 0][:, is_useful], need[need > 0], capacity, allowed_uncovered
        )
        counts, outcome = solve_covering(problem, run)
        self.outcomes[outcome] += 1
        added = _place_sensors(candidates[is_useful], counts, slots)
        for x, y in added.xy:
            for row, first, stop in self._site.viewshed(x, y).tolist():
                self._need[row, first:stop] -= self._need[row, first:stop] > 0
        self.goals += added

    def _candidates(self, cells: Array, round_index: int, random: np.random.Generator) -> Array:
        """Draw a standing cell from each grid element that holds one of the cells.

        Later rounds also draw from other elements, up to `round_index` elements away.
        """
        side = self._element_side
        keys = np.unique(_sort_keys(cells // side))
        elements = np.column_stack([keys % _ROW_STRIDE, keys // _ROW_STRIDE])
        if round_index:
            nearby = random.choice(elements, MAX_MILP_ELEMENTS)
            nearby = nearby + random.integers(-round_index, round_index + 1, (MAX_MILP_ELEMENTS, 2))
            elements = np.vstack([elements, nearby[(nearby >= 0).all(axis=1)]])
        candidates = []
        for x, y in (elements * side).tolist():
            rows, columns = self._site.standing[y : y + side, x : x + side].nonzero()
            if len(rows):
                pick = int(random.random() * len(rows))
                candidates.append((x + columns[pick], y + rows[pick]))
        return np.unique(np.array(candidates, np.int64).reshape(-1, 2), axis=0)

    def _keep_separated(self, candidates: Array, random: np.random.Generator) -> Array:
        """Return candidates that keep `min_separation` from the nodes so far and from each other.

        The integer program then needs no constraints for separation.
        """
        separation = self._site.min_separation
        nodes = (self._fixed + self.goals).xy
        if separation and len(nodes) and len(candidates):
            distances, _ = spatial.cKDTree(nodes).query(candidates + 0.5)
            slot_offset = math.dist(_slots_in_cell(self._site)[0], (0.5, 0.5))
            candidates = candidates[distances >= separation + slot_offset]
        if separation <= 1 or not len(candidates):
            return candidates
        kept = np.ones(len(candidates), bool)
        tree = spatial.cKDTree(candidates)
        for index in random.permutation(len(candidates)):
            if kept[index]:
                kept[tree.query_ball_point(candidates[index], separation)] = False
                kept[index] = True
        return candidates[kept]


def sub_areas(in_need: Array, element_side: int) -> list[Window]:
    """Cut the marked cells into disjoint windows of at most `MAX_MILP_ELEMENTS` grid elements.

    As in a k-d tree, a window with too many is cut across its longer side.

    Args:
        in_need: A mask of the map's cells that need sensors.
        element_side: The side of a grid element, in cells.
    """
    elements = count_in_blocks(in_need, element_side) > 0

    def split(low: Array, high: Array) -> list[Window]:
        """Split the elements from (row, column) `low` up to, but not including, `high`."""
        inside = np.argwhere(elements[low[0] : high[0], low[1] : high[1]]) + low
        if not len(inside):
            return []
        low, high = inside.min(axis=0), inside.max(axis=0) + 1
        pieces = math.ceil(len(inside) / MAX_MILP_ELEMENTS)
        if pieces == 1:
            first, stop = low * element_side, high * element_side
            return [(slice(first[0], stop[0]), slice(first[1], stop[1]))]
        is_cut_axis = np.arange(2) == (high - low).argmax()
        cut = np.quantile(inside[:, is_cut_axis], pieces // 2 / pieces).round().astype(int)
        cut = np.clip(cut, low + 1, high - 1)
        first_half = split(low, np.where(is_cut_axis, cut, high))
        return first_half + split(np.where(is_cut_axis, cut, low), high)

    return split(np.zeros(2, int), np.array(elements.shape))


def guaranteed_visibility(site: Site, candidates: Array, cells: Array) -> sparse.csr_matrix:
    """Return a [cell, candidate] matrix that is 1 where all points of the candidate cover the cell.

    It is enough to test the candidate's four corners, because no blocking cell fits between their
    lines of sight. `cells` must be sorted by row and then by column.
    """
    cell_keys = _sort_keys(cells)
    # Neighbouring candidates share corners, so each distinct corner is cast only once.
    corner_keys, corner_indices = np.unique(
        _sort_keys(candidates[:, None] + _CELL_CORNERS), return_inverse=True
    )
    viewsheds = [
        site.viewshed(key % _ROW_STRIDE, key // _ROW_STRIDE) for key in corner_keys.tolist()
    ]
    # Each run of a viewshed is a range of indices into the sorted cells.
    runs = np.concatenate(viewsheds).astype(np.int64)
    first = np.searchsorted(cell_keys, runs[:, 0] * _ROW_STRIDE + runs[:, 1])
    stop = np.searchsorted(cell_keys, runs[:, 0] * _ROW_STRIDE + runs[:, 2])
    lengths = stop - first
    cell_of_entry = np.arange(lengths.sum()) + np.repeat(stop - lengths.cumsum(), lengths)
    corner_of_run = np.repeat(np.arange(len(viewsheds)), [len(viewshed) for viewshed in viewsheds])
    corner_of_entry = np.repeat(corner_of_run, lengths)
    seen_from_corner = sparse.csr_matrix(
        (np.ones(len(cell_of_entry), np.int8), (corner_of_entry, cell_of_entry)),
        shape=(len(viewsheds), len(cells)),
    )
    corners_seeing: Any = sum(
        seen_from_corner[indices] for indices in corner_indices.reshape(-1, 4).T
    )
    return sparse.csr_matrix((corners_seeing == 4).T, dtype=float)


def _sort_keys(cells: Array) -> Array:
    """Return one integer for each (column, row), which sorts by row and then by column."""
    return cells @ np.array([1, _ROW_STRIDE])


def _sample_cells(cells: Array, random: np.random.Generator) -> Array:
    """Sample at most `MAX_MILP_ELEMENTS` of the cells, in their order, stratified over blocks."""
    if len(cells) <= MAX_MILP_ELEMENTS:
        return cells
    blocks = _sort_keys(cells // int(math.sqrt(len(cells) / MAX_MILP_ELEMENTS)))
    by_block = np.argsort(blocks + random.random(len(cells)))
    return cells[np.sort(by_block[np.linspace(0, len(cells) - 1, MAX_MILP_ELEMENTS).astype(int)])]


def _slots_in_cell(site: Site) -> Array:
    """Return the offsets within a cell at which several sensors can stand.

    They form a lattice that keeps `min_separation`, also from the slots of the next cell. If the
    separation is over half a cell, the centre is the only slot.
    """
    per_side = max(int(min(math.ceil(site.spec.k**0.5), 1 / max(site.min_separation, 1e-9))), 1)
    return (np.argwhere(np.ones((per_side, per_side))) + 0.5) / per_side


def _place_sensors(candidates: Array, counts: Array, slots: Array) -> Layout:
    """Return the sensors. One alone stands at its cell's centre, and several take a slot each."""
    points = [
        candidate + (slots[:count] if count > 1 else [(0.5, 0.5)])
        for candidate, count in zip(candidates[counts > 0], counts[counts > 0])
    ]
    return Layout.at(np.vstack(points) if points else ())
