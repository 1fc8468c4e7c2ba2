"""The paper's baseline: a covering program over grid cells, then Steiner-tree relays.

A place is a whole cell, and it counts as seeing only what every point of it sees. A site of more
than CHI grid elements is cut into sub-areas, each solved for the need that the earlier ones left.
Where an element is many map cells, places and needs are sampled, and further rounds take up what
the samples missed.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse, spatial

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.phrases import counted
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline.integer_program import Covering, solve_covering
from netsynth_ros.synthesis.baseline.regime import CHI, count_in_blocks, element_size
from netsynth_ros.synthesis.greedy import relays, sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_MOST_ROUNDS = 8
_FEWEST_ELEMENTS = 500
_KEY = 2**16  # above every column number, so that row * _KEY + column sorts cells
_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


def solve(problem: Problem, run: Run) -> Layout:
    """The goals that the baseline adds to the fixed nodes."""
    cover, covering_run = _Cover(problem), run.share(0.9)
    for number in range(_MOST_ROUNDS):
        if cover.is_complete() or not covering_run.left:
            break
        before = len(cover.goals)
        cover.add_round(number, covering_run)
        name = f"milp, round {number + 1}" if number else "milp"
        run.finish_stage(name, len(problem.fixed + cover.goals))
        if number > 1 and len(cover.goals) == before:
            break

    goals = cover.goals
    if unimproved := cover.outcomes["greedy"]:
        run.note(
            f"HiGHS did not improve on its greedy start in {unimproved} of "
            f"{cover.outcomes.total()} sub-areas; more time may help"
        )
    if not cover.is_complete():
        cause = "none of its places helps" if covering_run.left else "it was stopped or out of time"
        goals = sensors.fill(problem, goals, run)
        if added := len(goals) - len(cover.goals):
            run.note(f"milp fell back on greedy search for {counted(added, 'sensor')}: {cause}")
            run.finish_stage("greedy fallback", len(problem.fixed + goals))
    run.progress("Steiner relays")
    goals = relays.join(problem, goals, run)
    run.finish_stage("Steiner relays", len(problem.fixed + goals))
    return goals


class _Cover:
    """The sensors chosen so far, and the need that they leave on the map's own cells."""

    def __init__(self, problem: Problem) -> None:
        self.site, self.fixed, self.goals = problem.site, problem.fixed, Layout.at()
        self.need = problem.need(self.goals)
        self.outcomes: Counter[str] = Counter()
        # A radius as long as the site would leave it a handful of elements.
        finest = max(int(math.sqrt(self.site.floor_cells / _FEWEST_ELEMENTS)), 1)
        self.pitch = min(element_size(self.site.types[0].sensing_radius), finest)

    def is_complete(self) -> bool:
        return int(np.count_nonzero(self.need)) <= self.site.allowed_uncovered

    def add_round(self, number: int, run: Run) -> None:
        """One pass over the sub-areas. After the first, places may lie outside them."""
        skip_share = self.site.allowed_uncovered / np.count_nonzero(self.need)
        if self.pitch > 1:  # samples overstate coverage, so each round gives up less
            skip_share *= 0.8 ** (1 + number)
        areas = sub_areas(self.need > 0, self.pitch)
        planned = run.share(0.95 if self.pitch == 1 else 0.6)  # the rest is for later rounds
        for done, window in enumerate(areas):
            if not run.left or self.is_complete():
                return
            run.progress(f"MILP, sub-area {done + 1} of {len(areas)}")
            part = planned.share(1 / (len(areas) - done))
            needy = np.argwhere(self.need[window])[:, ::-1] + (window[1].start, window[0].start)
            if len(needy):
                places = self._uncrowded(self._places(needy, number, run.random), run.random)
                self._solve(_sample(needy, run.random), places, skip_share, part)

    def _solve(self, cells: Array, places: Array, skip_share: float, run: Run) -> None:
        if not len(places):
            return
        sees, slots = sure_sight(self.site, places, cells), _slots(self.site)
        capacity = min(len(slots), self.site.spec.k)
        need = np.minimum(self.need[cells[:, 1], cells[:, 0]], capacity * sees.getnnz(axis=1))
        skips = max(int(skip_share * len(cells)) - int(np.count_nonzero(need == 0)), 0)
        if np.count_nonzero(need) <= skips:
            return
        useful = sees.getnnz(axis=0) > 0
        covering = Covering(sees[need > 0][:, useful], need[need > 0], capacity, skips)
        counts, outcome = solve_covering(covering, run)
        self.outcomes[outcome] += 1
        added = _sensors(places[useful], counts, slots)
        for x, y in added.xy:
            for row, first, stop in self.site.view(x, y).tolist():
                self.need[row, first:stop] -= self.need[row, first:stop] > 0
        self.goals += added

    def _places(self, needy: Array, number: int, random: np.random.Generator) -> Array:
        """A standing cell in each needy element; in later rounds, in others nearby as well."""
        standing, pitch = self.site.standing, self.pitch
        keys = np.unique(needy // pitch @ np.array([1, _KEY]))
        elements = np.column_stack([keys % _KEY, keys // _KEY])
        if number:
            nearby = random.choice(elements, CHI) + random.integers(-number, number + 1, (CHI, 2))
            elements = np.vstack([elements, nearby[(nearby >= 0).all(axis=1)]])
        places = []
        for x, y in (elements * pitch).tolist():
            rows, columns = standing[y : y + pitch, x : x + pitch].nonzero()
            if len(rows):
                pick = int(random.random() * len(rows))
                places.append((x + columns[pick], y + rows[pick]))
        return np.unique(np.array(places, np.int64).reshape(-1, 2), axis=0)

    def _uncrowded(self, places: Array, random: np.random.Generator) -> Array:
        """The places that keep min_separation from the nodes so far and from each other."""
        apart, taken = self.site.min_separation, (self.fixed + self.goals).xy
        if apart and len(taken) and len(places):
            distances, _ = spatial.cKDTree(taken).query(places + 0.5)
            places = places[distances >= apart + math.dist(_slots(self.site)[0], (0.5, 0.5))]
        if apart <= 1 or not len(places):
            return places
        kept, tree = np.ones(len(places), bool), spatial.cKDTree(places)
        for index in random.permutation(len(places)):
            if kept[index]:
                kept[tree.query_ball_point(places[index], apart)] = False
                kept[index] = True
        return places[kept]


def sub_areas(needy: Array, pitch: int) -> list[Window]:
    """Windows with at most CHI needy elements each, made by cutting across the longer side."""
    elements = count_in_blocks(needy, pitch) > 0

    def split(low: Array, high: Array) -> list[Window]:
        inside = np.argwhere(elements[low[0] : high[0], low[1] : high[1]]) + low
        if not len(inside):
            return []
        low, high = inside.min(axis=0), inside.max(axis=0) + 1
        pieces = math.ceil(len(inside) / CHI)
        if pieces == 1:
            return [
                (slice(low[0] * pitch, high[0] * pitch), slice(low[1] * pitch, high[1] * pitch))
            ]
        axis = np.arange(2) == (high - low).argmax()
        cut = np.quantile(inside[:, axis], pieces // 2 / pieces).round().astype(int)
        cut = np.clip(cut, low + 1, high - 1)
        return split(low, np.where(axis, cut, high)) + split(np.where(axis, cut, low), high)

    return split(np.zeros(2, int), np.array(elements.shape))


def sure_sight(site: Site, places: Array, cells: Array) -> sparse.csr_matrix:
    """1 at [cell, place] where all four corners of the place cover the cell.

    Then so does every point of it: no blocking cell fits between the corners' lines of sight.
    Both are (column, row) pairs, and `cells` is sorted by row, then column.
    """
    keys = cells[:, 1] * _KEY + cells[:, 0]
    corners, corner_of = np.unique(
        (places[:, None] + _CORNERS) @ np.array([1, _KEY]), return_inverse=True
    )
    views = [site.view(corner % _KEY, corner // _KEY) for corner in corners.tolist()]
    runs = np.concatenate(views).astype(np.int64)
    first, stop = (np.searchsorted(keys, runs[:, 0] * _KEY + runs[:, end]) for end in (1, 2))
    lengths = stop - first
    seen = np.arange(lengths.sum()) + np.repeat(stop - lengths.cumsum(), lengths)
    viewer = np.repeat(np.repeat(np.arange(len(views)), [len(view) for view in views]), lengths)
    from_corner = sparse.csr_matrix(
        (np.ones(len(seen), np.int8), (viewer, seen)), shape=(len(views), len(cells))
    )
    votes: Any = sum(from_corner[corner] for corner in corner_of.reshape(-1, 4).T)
    return sparse.csr_matrix((votes == 4).T, dtype=float)


def _sample(cells: Array, random: np.random.Generator) -> Array:
    """At most CHI of the cells, in their order: spread out, yet each as likely as any other."""
    if len(cells) <= CHI:
        return cells
    blocks = cells // int(math.sqrt(len(cells) / CHI)) @ np.array([1, _KEY])
    path = np.argsort(blocks + random.random(len(cells)))
    return cells[np.sort(path[np.linspace(0, len(cells) - 1, CHI).astype(int)])]


def _slots(site: Site) -> Array:
    """Points of a cell that keep min_separation, from those of the next cell too."""
    per_side = max(int(min(math.ceil(site.spec.k**0.5), 1 / max(site.min_separation, 1e-9))), 1)
    return (np.argwhere(np.ones((per_side, per_side))) + 0.5) / per_side


def _sensors(places: Array, counts: Array, slots: Array) -> Layout:
    """A lone sensor stands at its cell's centre; several take a slot each."""
    points = [
        place + (slots[:count] if count > 1 else [(0.5, 0.5)])
        for place, count in zip(places[counts > 0], counts[counts > 0])
    ]
    return Layout.at(np.vstack(points) if points else ())
