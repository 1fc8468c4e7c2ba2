"""The arrays and records that the compiled search works on.

`Chain` allocates all of them once, and the kernels change them in place. Scalars live in numpy
records, because a named tuple's own fields cannot be assigned. Lengths are in cells of the patch.

An *epoch* is a counter that invalidates a whole cache at once: an entry is valid only while the
epoch that is stored with it equals the current one.
"""

from __future__ import annotations

from typing import Any, Final, NamedTuple

import numpy as np

from netsynth_ros.compiled import by_reference
from netsynth_ros.geometry.local_passability import PassabilityGrid
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import AttenuationMap

# A position in cells, a heading in radians, and a row of the table of node types.
NodePose = tuple[float, float, float, int]
X: Final = 0
Y: Final = 1
YAW: Final = 2
TYPE: Final = 3

# The columns of a table of node types. Radii are in cells, and the field of view in radians.
SENSING_RADIUS, COMM_RADIUS, FOV, COST, STOCK = range(5)

# What a slot of the node table holds. MOVABLE is a goal that this chain may move, and FIXED one
# that it may not. A DEPLOYED node is fixed too, and is the only one with no placement error.
EMPTY, MOVABLE, FIXED, DEPLOYED = range(4)

# The most nodes in a local test of biconnectivity. They and the moved node are bits of an int64.
MAX_LOCAL_NODES = 62

StructRecord = Any  # one numpy record of a dtype below


def _record_type(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# What the chain must achieve, and how it samples the floor. The kernels only read it.
RULES = _record_type(
    k="i8",  # sensors that must see a cell
    max_dop="f8",  # limit on the dilution of precision; 0 for none
    allowed_uncovered="f8",  # sample cells that may stay uncovered
    min_separation="f8",  # least distance between two nodes
    connectivity="i8",  # 1 for connected, 2 for biconnected, 0 to ignore links
    max_nodes="i8",  # fixed nodes included, the base not
    min_cost="f8",  # cost of the cheapest node type
    fill_budget="?",  # seek the most floor from max_nodes, instead of the lowest cost
    max_cost="f8",  # cost of the most expensive node type
    error="f8",  # radius of the placement error
    layers="i8",  # copies of the sample cells, one for each placement sample
    layer_rows="i8",  # rows in one layer; the layers are stacked along the row axis
    placement_pitch="f8",  # spacing of the lattice to which placement samples are rounded
    placement_seed="i8",
    # Sample cell (j, i) is cell (first_row + j * stride, first_column + i * stride).
    stride="i8",
    first_row="i8",
    first_column="i8",
)

# The settings that steer the moves. Gains and prices are in weighted sample cells.
SCHEDULE = _record_type(
    temperature="f8",  # as a fraction of the price
    price="f8",  # the Lagrange multiplier: the gain that a node of cost 1 must have
    price_rate="f8",  # largest change of the price's logarithm in one sweep
    extra_uncovered="f8",  # the price aims for allowed_uncovered plus this many sample cells
    partial_credit="f8",  # gain from a cell that stays uncovered; a cell that is completed gives 1
    weight_rate="f8",  # weight that an uncovered cell gains per sweep, as a fraction of the price
    beat_best="?",  # once a layout covers enough, allow only cheaper ones
    birth_rate="f8",  # birth moves per node and sweep, and likewise death moves
    walk_steps="i8",  # proposals in one walk
    finest_pitch="f8",  # spacing of the finest lattice of positions; a power of two
    min_step="f8",  # spacing of the lattice for the shortest steps of a walk
    max_step="f8",  # farthest that one shift move takes a node
)

# Running totals of the current layout, and those of the best one so far.
TOTALS = _record_type(
    uncovered="i8",  # sample cells, in all layers
    nodes="i8",  # fixed nodes included, the base not
    cost="f8",
    best_uncovered="i8",
    best_goal_count="i8",  # rows of SearchState.best_poses in use
    best_cost="f8",
)

# Where the outer loop stands, so that it can return to Python and resume.
PROGRESS = _record_type(
    work="f8",  # nominal seconds so far
    work_per_move="f8",
    cursor="i8",  # in annealing, the next slot; in greedy growth, the tries left in this pass
    tries="i8",  # length of the current greedy pass
    failed_passes="i8",  # greedy passes at the lowest price since a node was last added
    is_stalled="i8",  # whether no node has been added since the current greedy pass began
    random_state="u8",
)

CACHE_COUNTERS = _record_type(
    used="i8",  # rows of ViewshedCache.arena in use
    epoch="i8",  # of ViewshedCache.entries
)
FIELD_COUNTERS = _record_type(
    epoch="i8",  # of CoverageField.prefix_sums
    listed="i8",  # entries of CoverageField.uncovered_list
)
NETWORK_COUNTERS = _record_type(
    used="i8",  # highest slot that has been used, plus one
    vacant="i8",  # entries of Network.vacant
    nearby="i8",  # rows of Network.nearby
    components="i8",  # that the removed node held together
    epoch="i8",  # of Network.visits
    bucket_side="f8",  # side of a bucket of the spatial index
)


@by_reference
class ViewshedCache(NamedTuple):
    """The map as sensors see it, and a hash table of the viewsheds that have been computed.

    A viewshed is stored as runs of sample cells, each a row of (row, first column, stop column).
    """

    rules: StructRecord
    counters: StructRecord  # CACHE_COUNTERS
    sight_table: Array  # from `sight.run_table`; negative where a cell blocks sight
    standing: Array  # mask of the cells where movable nodes may go
    node_types: Array  # (types, 5); the STOCK column is kept up to date as nodes come and go
    beams: Array  # scratch space for `sight.cast_viewshed`
    runs: Array  # where `sight.cast_viewshed` writes its runs, which are still in cells
    entries: Array  # per hash slot: the pose, the epoch, and the start and stop in the arena
    arena: Array  # (capacity, 3): the runs of all cached viewsheds, one after another


@by_reference
class CoverageField(NamedTuple):
    """How well each sample cell is covered. Rows and columns are those of the sample cells."""

    rules: StructRecord
    schedule: StructRecord
    totals: StructRecord
    counters: StructRecord  # FIELD_COUNTERS
    residual_need: Array  # k minus the sensors that see the cell; very negative off the floor
    weight: Array  # what covering the cell is worth
    prefix_sums: Array  # running sums of gain along each row, filled in on demand
    prefix_extent: Array  # per row: the epoch, and the first and last valid column of its sums
    dop_terms: Array  # (rows, 4, columns): xx, xy and yy of HᵀH, and the deficit; for max_dop only
    uncovered_list: Array  # flat indices of the cells that were uncovered when last listed


@by_reference
class Network(NamedTuple):
    """The table of nodes, a spatial index of them, and scratch space for graph searches.

    A node's *slot* is its row in the table. The index is a grid of square buckets, each of which
    has a linked list of slots that ends with -1.
    """

    rules: StructRecord
    counters: StructRecord  # NETWORK_COUNTERS
    poses: Array  # (slots, 4): a NodePose for each slot
    state: Array  # per slot: EMPTY, MOVABLE, FIXED or DEPLOYED
    vacant: Array  # stack of the slots that have been emptied
    bucket_heads: Array  # per bucket: its first slot
    next_in_bucket: Array  # per slot: the next one in its bucket
    attenuation_map: AttenuationMap
    measured_starts: Array  # per slot: where its entries of `measured_links` start
    measured_links: Array  # the slot at the other end if the link works, and ~slot if it does not
    range_factors: Array  # per slot: the fraction of its radio range that counts
    nearby: Array  # (slots, 2): the nodes around the current move, each with its component's bit
    visits: Array  # (slots, 2): the epoch in which a search last reached it, and from which source
    queue: Array  # of the breadth-first search
    source_sets: Array  # (slots, 3): union-find over the sources of that search
    adjacency: Array  # bit sets of neighbours, for the test of biconnectivity


@by_reference
class SearchState(NamedTuple):
    """The whole state of one annealing chain."""

    rules: StructRecord  # RULES
    schedule: StructRecord  # SCHEDULE
    totals: StructRecord  # TOTALS
    progress: StructRecord  # PROGRESS
    viewsheds: ViewshedCache
    field: CoverageField
    network: Network
    passability: PassabilityGrid
    best_poses: Array  # (slots, 4): the goals of the best layout so far
    undo_log: Array  # the slots that a birth move has filled, or the poses a death move has removed
