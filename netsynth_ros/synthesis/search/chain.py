"""Set up the compiled search on a patch, and read layouts back from it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.local_passability import lay_all, passability_grid
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search import state, sweeps
from netsynth_ros.synthesis.search.objective import OFF_FLOOR
from netsynth_ros.synthesis.search.patch import Patch
from netsynth_ros.synthesis.search.state import COST, MOVABLE, REACH, SIGHT, STOCK, StructRecord

_MOST_CACHED_RUNS = 3_000_000
_NO_ROWS = np.empty((0, 1))
_MOST_BUCKETS = 300  # on a side


class Chain:
    """The search state for one patch, with every `stride`-th cell as a sample.

    Goals go in and come out in map cells, and all of them sense while they are in the search.
    Under a placement error each sample is there `layers` times, and stands for `area` cells.
    """

    def __init__(
        self,
        patch: Patch,
        goals: Layout,
        stride: int,
        connectivity: int,
        seed: int,
        layers: int = 1,
    ) -> None:
        self.patch, self.area = patch, stride**2 / layers
        self._arrays: list[Array] = []
        random = np.random.default_rng(seed)
        first_row, first_column = (int(random.integers(min(stride, n))) for n in patch.free.shape)
        self.samples = np.s_[first_row::stride, first_column::stride]
        floor = np.tile(patch.floor[self.samples], (layers, 1))
        self.floor_samples = int(np.count_nonzero(floor))
        finest = 2.0 ** min(math.floor(math.log2(patch.radius / 24)), -1)
        fixed, costs = patch.fixed + patch.base, patch.kinds[len(patch.kinds) > 1 :, COST]
        room = min(patch.most_nodes, len(goals) + 32 * max(self.floor_samples, 1))
        capacity = len(fixed) + max(room, len(goals)) + 2
        self.rules = rules = self._record(
            state.RULES,
            k=patch.k,
            max_dop=patch.max_dop,
            separation=max(patch.separation - 1e-8, 0.0),
            connectivity=connectivity,
            most_nodes=len(patch.fixed) + room,
            cheapest=costs.min(),
            dearest=costs.max(),
            error=patch.error,
            layers=layers,
            layer_rows=len(floor) // layers,
            landing_pitch=2.0 ** min(math.floor(math.log2(patch.error / 2.5 or 1)), 0),
            landing_seed=seed << 24,
            stride=stride,
            first_row=first_row,
            first_column=first_column,
        )
        self.schedule = self._record(
            state.SCHEDULE,
            partial_credit=1.0,
            walk_steps=16,
            pitch=finest,
            min_step=finest if stride == 1 else 2.0 ** math.floor(math.log2(stride / 2)),
            max_step=max(patch.radius / 2, 1.0),
        )
        self.totals = self._record(
            state.TOTALS, short=self.floor_samples, best_short=2**62, best_cost=math.inf
        )
        self.progress = self._record(
            state.PROGRESS,
            per_move=layers * _seconds_per_move(patch, stride),
            random=random.integers(2**63),
        )
        reach = patch.kinds[:, REACH].max() if connectivity else patch.radius / 2
        slots = self._record(
            state.SLOTS, bucket_side=max(reach, max(patch.free.shape) / _MOST_BUCKETS)
        )
        self.search = state.Search(
            rules,
            self.schedule,
            self.totals,
            self.progress,
            state.Views(rules, self._record(state.ARENA, epoch=1), *_views(patch, stride)),
            state.Field(
                rules, self.schedule, self.totals, self._record(state.SUMS), *_field(patch, floor)
            ),
            _network(patch, capacity, rules, slots),
            passability_grid(patch.room, patch.inflation_radius, patch.error, patch.resolution),
            np.empty((capacity, 4)),
            np.empty((max(patch.k, math.ceil(4 / (patch.max_dop or 2) ** 2) + 1), 4)),
        )
        lay_all(self.search.passability, patch.fixed + patch.lost_xy)
        everything, self.first_goal = fixed + goals.shifted(-patch.corner), len(fixed)
        states = np.append(
            np.where(fixed.deployed, state.PLACED, state.FIXED), np.full(len(goals), MOVABLE)
        )
        is_sensor = np.append(fixed.is_sensor, np.ones(len(goals), bool))
        columns = everything.xy, everything.yaw, everything.type_index, states, is_sensor
        self._perform(sweeps.LOAD, np.column_stack(columns))
        self.totals["nodes"] -= len(patch.base)
        # The patch's stock already leaves out the fixed nodes.
        used = np.bincount(goals.type_index, minlength=len(patch.kinds))
        self.search.views.kinds[:, STOCK] = patch.kinds[:, STOCK] - used

    def _record(self, dtype: np.dtype[Any], **values: Any) -> StructRecord:
        # A record alone does not keep its array alive in compiled code.
        self._arrays.append(np.zeros(1, dtype))
        for name, value in values.items():
            self._arrays[-1][name] = value
        return self._arrays[-1][0]

    def tune(self, **schedule: Any) -> None:
        """Set some values of the schedule."""
        for name, value in schedule.items():
            self.schedule[name] = value

    def anneal(self, work: float) -> None:
        """Go on for this many nominal seconds."""
        self._perform(sweeps.ANNEAL, limit=self.progress["work"] + work)

    def grow(self, work: float) -> bool:
        """Add sensors greedily for this many nominal seconds; whether there is no more to add."""
        return bool(self._perform(sweeps.GROW, limit=self.progress["work"] + work))

    def earnings(self) -> Array:
        """The samples that each goal earns for each unit of its cost. The price must be 0."""
        self._perform(sweeps.APPRAISE, earned := np.zeros((self.search.network.slots["used"], 1)))
        return earned[self.movable_slots(), 0] / self.patch.kinds[self.goals().type_index, COST]

    def thin(self, most_short: float, most: int) -> int:
        """Remove up to `most` goals that can be spared, the least useful first; how many went."""
        slots = self.movable_slots()
        order = slots[np.lexsort((-slots, self.earnings()))]
        return self._perform(sweeps.THIN, order[:, None], most_short, most)

    def _perform(self, job: int, rows: Array = _NO_ROWS, limit: float = 0.0, most: int = 0) -> int:
        rows = np.ascontiguousarray(rows, float)
        return sweeps.perform(self.search, job, rows, float(limit), int(most))

    def movable_slots(self) -> Array:
        """The slots of the goals. Until one is added, slot `first_goal + i` is goal i."""
        return np.flatnonzero(self.search.network.state == MOVABLE)

    def still_there(self, goals: int) -> Array:
        """Which of the first goals remain, if nodes have only been removed."""
        return self.search.network.state[self.first_goal : self.first_goal + goals] == MOVABLE

    @property
    def short(self) -> float:
        """The cells that are short, as far as the samples tell."""
        return float(self.totals["short"] * self.area)

    def goals(self) -> Layout:
        """The goals as they are now."""
        return self._layout(self.search.network.poses[self.movable_slots()])

    def best_goals(self) -> Layout:
        """The best goals that the chain has come across."""
        return self._layout(self.search.best[: self.totals["best_nodes"]])

    def _layout(self, poses: Array) -> Layout:
        return Layout.at(poses[:, :2] + self.patch.corner, True, poses[:, 3], poses[:, 2])


def _seconds_per_move(patch: Patch, stride: int) -> float:
    """Nominal: a move casts some views, and sums over the rows and the samples of many."""
    samples = patch.radius / stride
    return 9e-6 + 1e-6 * patch.radius + (4e-7 if patch.max_dop else 4e-9) * samples**2


def _views(patch: Patch, stride: int) -> tuple[Array, ...]:
    beams, runs = sight.buffers(patch.free.shape, patch.kinds[:, SIGHT].max())
    places = np.count_nonzero(patch.standing) * 16 // stride**2
    slots = 2 ** int(np.clip(math.ceil(math.log2(places + 1)), 8, 17))
    arena = np.empty((len(runs) + _MOST_CACHED_RUNS, 3), np.int16)
    keys = np.zeros((slots, 8))
    return patch.table, patch.standing, patch.kinds.copy(), beams, runs, keys, arena


def _field(patch: Patch, floor: Array) -> tuple[Array, ...]:
    height, width = floor.shape
    return (
        np.where(floor, np.int16(patch.k), np.int16(OFF_FLOOR)),
        np.ones((height, width), np.float32),
        np.empty((height, width + 1), np.float32),
        np.full((height, 3), -1, np.int64),
        np.zeros((height, 4, width) if patch.max_dop else (1, 4, 1), np.float32),
        np.empty(height * width, np.int32),
    )


def _network(
    patch: Patch, capacity: int, rules: StructRecord, slots: StructRecord
) -> state.Network:
    rows, columns = (int(side / slots["bucket_side"]) + 1 for side in patch.free.shape)
    measured_links = np.vstack([patch.measured_links, patch.measured_links[:, [1, 0, 2]]])
    own, other, works = measured_links[np.argsort(measured_links[:, 0], kind="stable")].T
    return state.Network(
        rules,
        slots,
        poses=np.empty((capacity, 4)),
        state=np.zeros(capacity, np.int8),
        vacant=np.empty(capacity, np.int64),
        heads=np.full((rows, columns), -1, np.int64),
        following=np.empty(capacity, np.int64),
        attenuation_map=patch.attenuation_map,
        measured_starts=np.searchsorted(own, np.arange(capacity + 1)),
        measured_links=np.where(works, other, ~other),
        trust=np.pad(patch.trust, (0, capacity - len(patch.trust)), constant_values=1),
        near=np.empty((capacity, 2), np.int64),
        marks=np.zeros((capacity, 2), np.int64),
        queue=np.empty(capacity, np.int64),
        groups=np.empty((capacity, 3), np.int64),
        ball=np.empty(state.BALL + 1, np.int64),
    )
