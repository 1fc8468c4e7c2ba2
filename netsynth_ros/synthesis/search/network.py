"""The search's table of nodes, its spatial index, and the test for a link between two nodes."""

from __future__ import annotations

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.radio import attenuation
from netsynth_ros.synthesis.search.state import (
    COMM_RADIUS,
    DEPLOYED,
    EMPTY,
    TYPE,
    YAW,
    Network,
    NodePose,
    X,
    Y,
)

NO_SLOT = -1  # stands for a node that is not in the table, such as the one that is being moved
SLOT, COMPONENT_BIT = range(2)  # the columns of `Network.nearby`

_RANGE_EPS = 1e-8  # cells; lets two nodes link at exactly their range


@inlined_fast_math
def pose_of(network: Network, slot: int) -> NodePose:
    """Return the pose of the node in a slot."""
    poses = network.poses
    return poses[slot, X], poses[slot, Y], poses[slot, YAW], int(poses[slot, TYPE])


@inlined_fast_math
def next_slot(network: Network) -> int:
    """Return the slot that the next node will get: the last one vacated, or else a new one.

    A node that is removed and put back therefore keeps its slot, and so its placement samples.
    """
    counters = network.counters
    return network.vacant[counters.vacant - 1] if counters.vacant else counters.used


@leaf
def insert_node(network: Network, pose: NodePose, state: int) -> int:
    """Put a node into the table and the spatial index, and return its slot."""
    slot = next_slot(network)
    if network.counters.vacant:
        network.counters.vacant -= 1
    else:
        network.counters.used += 1
    row = network.poses[slot]
    row[X], row[Y], row[YAW], row[TYPE] = pose
    network.state[slot] = state
    bucket = bucket_at(network, pose[X], pose[Y])
    network.next_in_bucket[slot] = network.bucket_heads[bucket]
    network.bucket_heads[bucket] = slot
    return slot


@leaf
def remove_node(network: Network, slot: int) -> None:
    """Take a node out of the spatial index and the table."""
    bucket = bucket_at(network, network.poses[slot, X], network.poses[slot, Y])
    previous = network.bucket_heads[bucket]
    if previous == slot:
        network.bucket_heads[bucket] = network.next_in_bucket[slot]
    else:
        while network.next_in_bucket[previous] != slot:
            previous = network.next_in_bucket[previous]
        network.next_in_bucket[previous] = network.next_in_bucket[slot]
    network.state[slot] = EMPTY
    network.vacant[network.counters.vacant] = slot
    network.counters.vacant += 1


@inlined_fast_math
def bucket_at(network: Network, x: float, y: float) -> tuple[int, int]:
    """Return the row and column of the bucket that holds a point, or of the nearest one."""
    rows, columns = network.bucket_heads.shape
    row = int(y / network.counters.bucket_side)
    column = int(x / network.counters.bucket_side)
    return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)


@leaf
def list_nearby(network: Network, x: float, y: float, radius: float) -> None:
    """Fill `network.nearby` with the nodes within `radius` of a point, in no component yet."""
    bottom, left = bucket_at(network, x - radius, y - radius)
    top, right = bucket_at(network, x + radius, y + radius)
    count = 0
    for row in range(bottom, top + 1):
        for column in range(left, right + 1):
            slot = network.bucket_heads[row, column]
            while slot >= 0:
                dx, dy = network.poses[slot, X] - x, network.poses[slot, Y] - y
                if dx * dx + dy * dy <= radius * radius:
                    network.nearby[count, SLOT] = slot
                    network.nearby[count, COMPONENT_BIT] = 0
                    count += 1
                slot = network.next_in_bucket[slot]
    network.counters.nearby = count
    network.counters.components = 0


@inlined_fast_math
def has_link(network: Network, node_types: Array, pose: NodePose, slot: int, own_slot: int) -> bool:
    """Test whether a node at `pose` links to the node in `slot`, whatever their placement errors.

    A measurement of the link overrules the link model. `own_slot` is the slot of the node at
    `pose`, or NO_SLOT.
    """
    own_radius = node_types[pose[TYPE], COMM_RADIUS]
    if own_slot >= 0:
        own_radius *= network.range_factors[own_slot]
        starts = network.measured_starts
        for entry in range(starts[own_slot], starts[own_slot + 1]):
            if network.measured_links[entry] == slot or network.measured_links[entry] == ~slot:
                return bool(network.measured_links[entry] >= 0)
    x, y, _, type_index = pose_of(network, slot)
    comm_radius = min(own_radius, node_types[type_index, COMM_RADIUS] * network.range_factors[slot])
    own_error = _error_of(network, own_slot)
    other_error = _error_of(network, slot)
    squared_distance = (x - pose[X]) ** 2 + (y - pose[Y]) ** 2
    if squared_distance > max(comm_radius - own_error - other_error + _RANGE_EPS, 0) ** 2:
        return False
    if not len(network.attenuation_map.walls):
        return True
    own_end = pose[X], pose[Y], own_error
    other_end = x, y, other_error
    return (
        attenuation.worst_case_range(network.attenuation_map, own_end, other_end, comm_radius) >= 0
    )


@inlined_fast_math
def _error_of(network: Network, slot: int) -> float:
    return 0.0 if slot >= 0 and network.state[slot] == DEPLOYED else network.rules.error
