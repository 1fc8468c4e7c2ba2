"""The Python handle on the compiled search: allocate its state, run it and read layouts back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.local_passability import add_obstacle_nodes, passability_grid
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search import state, sweeps
from netsynth_ros.synthesis.search.objective import OFF_FLOOR
from netsynth_ros.synthesis.search.patch import Patch
from netsynth_ros.synthesis.search.state import (
    COMM_RADIUS,
    COST,
    MOVABLE,
    SENSING_RADIUS,
    STOCK,
    TYPE,
    YAW,
    StructRecord,
)


@dataclass(frozen=True)
class ChainParameters:
    """The step sizes, table sizes and work model of a chain."""

    # Points per sensing radius on the finest lattice of positions, at least.
    positions_per_radius: int = 24
    # Points per radius of the placement error on the lattice of placement samples, at least.
    placements_per_error: float = 2.5
    # The farthest that one shift move takes a node, in sensing radii.
    max_step: float = 0.5
    # Proposals in one walk, unless the caller tunes it.
    walk_steps: int = 16
    # Slots for new goals per sample cell of floor. It keeps the node table of a small patch small.
    max_goals_per_sample: int = 32
    # Buckets along one side of the spatial index, at most.
    max_buckets: int = 300
    # The side of a bucket when links are ignored, in sensing radii.
    unlinked_bucket_side: float = 0.5
    # Runs of sample cells that the viewshed cache holds before it is emptied.
    cached_runs: int = 3_000_000
    # Hash slots of that cache per standing sample cell, and the range of log2 of their number.
    hash_slots_per_sample: int = 16
    hash_bits: tuple[int, int] = (8, 17)
    # Nominal seconds for one move in one layer: a constant, a term per cell of sensing radius for
    # casting viewsheds, and a term per squared radius in sample cells for summing gains.
    move_work: float = 9e-6
    cast_work: float = 1e-6
    gain_work: float = 4e-9
    gain_work_with_dop: float = 4e-7


CHAIN = ChainParameters()

_NO_ROWS = np.empty((0, 1))
_SEPARATION_EPS = 1e-8  # cells; lets two nodes stand exactly min_separation apart


class Chain:
    """One Markov chain of the search, on one patch.

    Goals go in and come out in cells of the site. All of them are sensors while they are in the
    search; `pruning.assign_roles` tells the relays from the sensors afterwards.

    Attributes:
        patch: What is searched.
        cells_per_sample: The floor cells that one sample cell of one layer stands for. The records
            count in sample cells, so divide a price or an area in cells by this.
        sample_slices: The index that picks the sample cells out of an array of the patch.
        rules: The record `state.RULES`.
        schedule: The record `state.SCHEDULE`.
        totals: The record `state.TOTALS`.
        progress: The record `state.PROGRESS`.
        search: All the state that the kernels work on, those records included.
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
        """Allocate the state, and load the patch's fixed nodes and these goals into it.

        Args:
            patch: The crop of the problem.
            goals: The movable nodes to start from, in cells of the site.
            stride: The spacing of the sample cells, in cells. Their offset depends on the seed.
            connectivity: 1 to keep the network connected, 2 for biconnected, 0 to ignore links.
            seed: The seed of all that is random in this chain.
            layers: How many placement samples each goal has.
        """
        self.patch = patch
        self.cells_per_sample = stride**2 / layers
        self._record_arrays: list[Array] = []
        random = np.random.default_rng(seed)
        first_row, first_column = (int(random.integers(min(stride, n))) for n in patch.free.shape)
        self.sample_slices = np.s_[first_row::stride, first_column::stride]
        floor = np.tile(patch.floor[self.sample_slices], (layers, 1))
        floor_samples = int(np.count_nonzero(floor))

        max_new_goals = CHAIN.max_goals_per_sample * max(floor_samples, 1)
        max_goals = min(patch.max_goals, len(goals) + max_new_goals)
        self._first_goal = len(patch.fixed) + len(patch.base)
        capacity = self._first_goal + max(max_goals, len(goals)) + 2
        # Type 0 is the spec's own hardware, which is not on offer once other types are listed.
        first_type = 1 if len(patch.node_types) > 1 else 0
        costs = patch.node_types[first_type:, COST]
        placement_pitch = _power_of_two_below(patch.error / CHAIN.placements_per_error or 1)
        self.rules = self._new_record(
            state.RULES,
            k=patch.k,
            max_dop=patch.max_dop,
            min_separation=max(patch.min_separation - _SEPARATION_EPS, 0.0),
            connectivity=connectivity,
            max_nodes=len(patch.fixed) + max_goals,
            min_cost=costs.min(),
            max_cost=costs.max(),
            error=patch.error,
            layers=layers,
            layer_rows=len(floor) // layers,
            placement_pitch=min(placement_pitch, 1.0),
            placement_seed=seed << 24,  # the low bits are for the slot and the layer
            stride=stride,
            first_row=first_row,
            first_column=first_column,
        )
        self.schedule = self._new_schedule(stride)
        self.totals = self._new_record(
            state.TOTALS, uncovered=floor_samples, best_uncovered=2**62, best_cost=math.inf
        )
        self.progress = self._new_record(
            state.PROGRESS,
            work_per_move=layers * _work_per_move(patch, stride),
            random_state=random.integers(2**63),
        )
        # With n sensors the dilution of precision is at least 2 / sqrt(n).
        max_group_size = max(patch.k, math.ceil(4 / (patch.max_dop or 2) ** 2) + 1)
        self.search = state.SearchState(
            rules=self.rules,
            schedule=self.schedule,
            totals=self.totals,
            progress=self.progress,
            viewsheds=self._new_viewshed_cache(stride),
            field=self._new_field(floor),
            network=self._new_network(capacity, connectivity),
            passability=passability_grid(
                patch.drivable, patch.inflation_radius, patch.error, patch.resolution
            ),
            best_poses=np.empty((capacity, 4)),
            undo_log=np.empty((max_group_size, 4)),
        )
        self._load(goals)

    def tune(self, **schedule: Any) -> None:
        """Set fields of `state.SCHEDULE` by name."""
        for name, value in schedule.items():
            self.schedule[name] = value

    def anneal(self, work: float) -> None:
        """Anneal at the current temperature for `work` more nominal seconds."""
        self._perform(sweeps.ANNEAL, limit=self.progress["work"] + work)

    def grow(self, work: float) -> bool:
        """Add sensors greedily for up to `work` nominal seconds; return whether that is done."""
        return bool(self._perform(sweeps.GROW, limit=self.progress["work"] + work))

    def gains_per_cost(self) -> Array:
        """Return each goal's gain, in sample cells, over its cost. The price must be 0."""
        gains = np.zeros((self.search.network.counters["used"], 1))
        self._perform(sweeps.MEASURE_GAINS, gains)
        costs = self.patch.node_types[self.goals().type_index, COST]
        return gains[self._movable_slots(), 0] / costs

    def prune(self, max_uncovered: float, max_removed: int) -> int:
        """Remove goals that the network can do without, the least useful first.

        Args:
            max_uncovered: The sample cells that may be uncovered afterwards.
            max_removed: The most goals to remove.

        Returns:
            How many goals were removed.
        """
        slots = self._movable_slots()
        order = slots[np.lexsort((-slots, self.gains_per_cost()))]
        return self._perform(sweeps.PRUNE, order[:, None], max_uncovered, max_removed)

    def survivors(self, count: int) -> Array:
        """Mark which of the `count` initial goals remain. Valid only if none has been added."""
        return self.search.network.state[self._first_goal : self._first_goal + count] == MOVABLE

    @property
    def uncovered_cells(self) -> float:
        """The uncovered floor cells of the patch, as estimated from the sample cells."""
        return float(self.totals["uncovered"] * self.cells_per_sample)

    def goals(self) -> Layout:
        """Return the goals as they are now."""
        return self._to_layout(self.search.network.poses[self._movable_slots()])

    def best_goals(self) -> Layout:
        """Return the best goals that annealing has come across."""
        return self._to_layout(self.search.best_poses[: self.totals["best_goal_count"]])

    def _to_layout(self, poses: Array) -> Layout:
        xy = poses[:, :2] + self.patch.corner
        return Layout.at(xy, is_sensor=True, type_index=poses[:, TYPE], yaw=poses[:, YAW])

    def _movable_slots(self) -> Array:
        return np.flatnonzero(self.search.network.state == MOVABLE)

    def _perform(
        self, job: int, rows: Array = _NO_ROWS, limit: float = 0.0, max_removed: int = 0
    ) -> int:
        # The arguments always have the same types, or numba would compile the search again.
        rows = np.ascontiguousarray(rows, float)
        return sweeps.perform(self.search, job, rows, float(limit), int(max_removed))

    def _load(self, goals: Layout) -> None:
        """Fill the slots with the fixed nodes, the base and the goals, in that order."""
        patch = self.patch
        add_obstacle_nodes(self.search.passability, patch.fixed + patch.lost)
        fixed = patch.fixed + patch.base
        nodes = fixed + goals.shifted(-patch.corner)
        states = np.append(
            np.where(fixed.deployed, state.DEPLOYED, state.FIXED), np.full(len(goals), MOVABLE)
        )
        is_sensor = np.append(fixed.is_sensor, np.ones(len(goals), bool))
        rows = np.column_stack([nodes.xy, nodes.yaw, nodes.type_index, states, is_sensor])
        self._perform(sweeps.LOAD, rows)
        self.totals["nodes"] -= len(patch.base)
        # Loading took the fixed sensors from the stock, but the patch's stock already omits them.
        used = np.bincount(goals.type_index, minlength=len(patch.node_types))
        self.search.viewsheds.node_types[:, STOCK] = patch.node_types[:, STOCK] - used

    def _new_record(self, dtype: np.dtype[Any], **values: Any) -> StructRecord:
        array = np.zeros(1, dtype)
        for name, value in values.items():
            array[name] = value
        # A record alone does not keep its array alive in compiled code.
        self._record_arrays.append(array)
        return array[0]

    def _new_schedule(self, stride: int) -> StructRecord:
        radius = self.patch.sensing_radius
        finest_pitch = min(_power_of_two_below(radius / CHAIN.positions_per_radius), 0.5)
        return self._new_record(
            state.SCHEDULE,
            partial_credit=1.0,
            walk_steps=CHAIN.walk_steps,
            finest_pitch=finest_pitch,
            min_step=finest_pitch if stride == 1 else _power_of_two_below(stride / 2),
            max_step=max(CHAIN.max_step * radius, 1.0),
        )

    def _new_viewshed_cache(self, stride: int) -> state.ViewshedCache:
        patch = self.patch
        beams, runs = sight.viewshed_buffers(
            patch.free.shape, patch.node_types[:, SENSING_RADIUS].max()
        )
        wanted_slots = np.count_nonzero(patch.standing) * CHAIN.hash_slots_per_sample // stride**2
        hash_bits = int(np.clip(math.ceil(math.log2(wanted_slots + 1)), *CHAIN.hash_bits))
        return state.ViewshedCache(
            rules=self.rules,
            counters=self._new_record(state.CACHE_COUNTERS, epoch=1),
            sight_table=patch.sight_table,
            standing=patch.standing,
            node_types=patch.node_types.copy(),
            beams=beams,
            runs=runs,
            entries=np.zeros((2**hash_bits, 8)),
            arena=np.empty((len(runs) + CHAIN.cached_runs, 3), np.int16),
        )

    def _new_field(self, floor: Array) -> state.CoverageField:
        height, width = floor.shape
        return state.CoverageField(
            rules=self.rules,
            schedule=self.schedule,
            totals=self.totals,
            counters=self._new_record(state.FIELD_COUNTERS),
            residual_need=np.where(floor, np.int16(self.patch.k), np.int16(OFF_FLOOR)),
            weight=np.ones((height, width), np.float32),
            prefix_sums=np.empty((height, width + 1), np.float32),
            prefix_extent=np.full((height, 3), -1, np.int64),
            dop_terms=np.zeros((height, 4, width) if self.patch.max_dop else (1, 4, 1), np.float32),
            uncovered_list=np.empty(height * width, np.int32),
        )

    def _new_network(self, capacity: int, connectivity: int) -> state.Network:
        patch = self.patch
        if connectivity:
            bucket_side = patch.node_types[:, COMM_RADIUS].max()
        else:
            bucket_side = CHAIN.unlinked_bucket_side * patch.sensing_radius
        bucket_side = max(bucket_side, max(patch.free.shape) / CHAIN.max_buckets)
        rows, columns = (int(side / bucket_side) + 1 for side in patch.free.shape)
        both_ways = np.vstack([patch.measured_links, patch.measured_links[:, [1, 0, 2]]])
        own, other, works = both_ways[np.argsort(both_ways[:, 0], kind="stable")].T
        return state.Network(
            rules=self.rules,
            counters=self._new_record(state.NETWORK_COUNTERS, bucket_side=bucket_side),
            poses=np.empty((capacity, 4)),
            state=np.zeros(capacity, np.int8),
            vacant=np.empty(capacity, np.int64),
            bucket_heads=np.full((rows, columns), -1, np.int64),
            next_in_bucket=np.empty(capacity, np.int64),
            attenuation_map=patch.attenuation_map,
            measured_starts=np.searchsorted(own, np.arange(capacity + 1)),
            measured_links=np.where(works, other, ~other),
            range_factors=np.pad(
                patch.range_factors, (0, capacity - len(patch.range_factors)), constant_values=1
            ),
            nearby=np.empty((capacity, 2), np.int64),
            visits=np.zeros((capacity, 2), np.int64),
            queue=np.empty(capacity, np.int64),
            source_sets=np.empty((capacity, 3), np.int64),
            adjacency=np.empty(state.MAX_LOCAL_NODES + 1, np.int64),
        )


def _power_of_two_below(value: float) -> float:
    """Round down to a power of two. Lattices with such spacings nest, and are exact in floats."""
    return 2.0 ** math.floor(math.log2(value))


def _work_per_move(patch: Patch, stride: int) -> float:
    """Return the nominal seconds that one move takes in one layer."""
    radius_in_samples = patch.sensing_radius / stride
    gain_work = CHAIN.gain_work_with_dop if patch.max_dop else CHAIN.gain_work
    return (
        CHAIN.move_work + CHAIN.cast_work * patch.sensing_radius + gain_work * radius_in_samples**2
    )
