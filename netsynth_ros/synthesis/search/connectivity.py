"""Decide where a node may go without splitting the radio network.

The search stores no link graph, and tests links as it needs them. A move first takes its node out
of the table, and lists the nodes around it with `network.list_nearby`.

For a connected network, `find_components` then finds the components that the removed node held
together, and `is_feasible` accepts only poses that link to all of them. For a biconnected one,
`stays_biconnected` looks for cut vertices among the nodes close by. Both searches are cut off after
some nodes, and then err on the side of forbidding the move.
"""

from __future__ import annotations

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search.network import (
    COMPONENT_BIT,
    NO_SLOT,
    SLOT,
    bucket_at,
    has_link,
    pose_of,
)
from netsynth_ros.synthesis.search.state import (
    COMM_RADIUS,
    MAX_LOCAL_NODES,
    TYPE,
    Network,
    NodePose,
    X,
    Y,
)

# Around a node with more links than this, the network is taken to be biconnected without a test.
_DENSE_DEGREE = 40

RADIUS_EPS = 1e-6  # cells; widens a query of the spatial index, so that rounding loses no node

_EPOCH, _SOURCE = range(2)  # the columns of `Network.visits`
# The columns of `Network.source_sets`. A set's root also has the number of the set's nodes that
# wait in the queue, and in the end the bit that stands for its component.
_PARENT, _WAITING, _BIT = range(3)


@leaf
def find_components(
    network: Network, node_types: Array, removed: NodePose, max_visits: int
) -> None:
    """Count the components that a removed node held together, and label the nearby nodes by them.

    This is a breadth-first search from all of the node's neighbours at once. Sources whose searches
    meet are merged by union-find, and it ends when at most one set is still growing. If it is cut
    off, `max_visits` nodes beyond the sources, it may count one component twice.
    """
    sets = network.source_sets
    sources = _queue_neighbours(network, node_types, removed)
    components = growing = queued = sources
    for source in range(sources):
        sets[source, _PARENT] = source
        sets[source, _WAITING] = 1
        sets[source, _BIT] = 0
    for head in range(max_visits + sources):
        if head == queued or growing <= 1:
            break
        slot = network.queue[head]
        root = _find_root(sets, network.visits[slot, _SOURCE])
        queued, merges = _expand(network, node_types, slot, root, queued)
        sets[root, _WAITING] -= 1
        components -= merges
        growing -= merges
        if sets[root, _WAITING] == 0:
            growing -= 1

    bit = 1
    for source in range(sources):
        if sets[source, _PARENT] == source:
            sets[source, _BIT] = bit
            bit <<= 1
    for index in range(network.counters.nearby):
        epoch, source = network.visits[network.nearby[index, SLOT]]
        if epoch == network.counters.epoch:
            network.nearby[index, COMPONENT_BIT] = sets[_find_root(sets, source), _BIT]
    network.counters.components = components


@inlined_fast_math
def _queue_neighbours(network: Network, node_types: Array, pose: NodePose) -> int:
    """Start a search whose sources are the nearby nodes that link to the pose, and count them."""
    network.counters.epoch += 1
    count = 0
    for index in range(network.counters.nearby):
        slot = network.nearby[index, SLOT]
        if has_link(network, node_types, pose, slot, NO_SLOT):
            network.visits[slot, _EPOCH] = network.counters.epoch
            network.visits[slot, _SOURCE] = count
            network.queue[count] = slot
            count += 1
    return count


@inlined_fast_math
def _expand(
    network: Network, node_types: Array, slot: int, root: int, queued: int
) -> tuple[int, int]:
    """Take a node's neighbours into its set `root`.

    Returns:
        The new length of the queue, and how many other sets were merged into this one.
    """
    pose = pose_of(network, slot)
    merges = 0
    radius = node_types[pose[TYPE], COMM_RADIUS] + RADIUS_EPS
    bottom, left = bucket_at(network, pose[X] - radius, pose[Y] - radius)
    top, right = bucket_at(network, pose[X] + radius, pose[Y] + radius)
    for row in range(bottom, top + 1):
        for column in range(left, right + 1):
            other = network.bucket_heads[row, column]
            while other >= 0:
                other_root = _root_of_node(network, other)
                if other_root != root and has_link(network, node_types, pose, other, slot):
                    queued = _absorb(network, other, other_root, root, queued)
                    merges += other_root >= 0
                other = network.next_in_bucket[other]
    # A measured link may be longer than the model allows, and so lead outside those buckets.
    for entry in range(network.measured_starts[slot], network.measured_starts[slot + 1]):
        other = network.measured_links[entry]
        other_root = _root_of_node(network, other) if other >= 0 else root
        if other_root != root:
            queued = _absorb(network, other, other_root, root, queued)
            merges += other_root >= 0
    return queued, merges


@inlined_fast_math
def _root_of_node(network: Network, slot: int) -> int:
    """Return the root of the set that the current search has put a node in, or -1 if none."""
    if network.visits[slot, _EPOCH] != network.counters.epoch:
        return -1
    return _find_root(network.source_sets, network.visits[slot, _SOURCE])


@inlined_fast_math
def _absorb(network: Network, slot: int, its_root: int, root: int, queued: int) -> int:
    """Merge a node's set into `root`, or queue the node if it has none; return the queue length."""
    sets = network.source_sets
    if its_root >= 0:
        sets[its_root, _PARENT] = root
        sets[root, _WAITING] += sets[its_root, _WAITING]
        return queued
    network.visits[slot, _EPOCH] = network.counters.epoch
    network.visits[slot, _SOURCE] = root
    network.queue[queued] = slot
    sets[root, _WAITING] += 1
    return queued + 1


@inlined_fast_math
def _find_root(sets: Array, source: int) -> int:
    while sets[source, _PARENT] != source:
        source = sets[source, _PARENT]
    return source


@inlined_fast_math
def is_feasible(network: Network, node_types: Array, pose: NodePose, links_needed: int) -> bool:
    """Test whether a pose keeps the separation, has enough links, and rejoins all components."""
    components = network.counters.components
    unjoined = (1 << components) - 1 if components > 1 else 0
    for index in range(network.counters.nearby):
        slot, bit = network.nearby[index]
        dx, dy = network.poses[slot, X] - pose[X], network.poses[slot, Y] - pose[Y]
        if dx * dx + dy * dy < network.rules.min_separation**2:
            return False
        link_matters = links_needed > 0 or (unjoined & bit) != 0
        if link_matters and has_link(network, node_types, pose, slot, NO_SLOT):
            links_needed -= 1
            unjoined &= ~bit
    return links_needed <= 0 and unjoined == 0


@leaf
def stays_biconnected(
    network: Network, node_types: Array, removed: NodePose, pose: NodePose, is_put_back: bool
) -> bool:
    """Test whether the removed node's neighbours stay connected after the loss of any one node.

    If so, every path through its old pose has a detour that survives any loss. Only the first
    MAX_LOCAL_NODES nodes of a breadth-first search are looked at, so a no may be needless.

    Args:
        network: The nodes without the removed one, with those around it listed as nearby.
        node_types: The table of node types.
        removed: Where the node was.
        pose: Where it is to be put back.
        is_put_back: False if the node stays out, in which case `pose` is ignored.
    """
    neighbours = queued = _queue_neighbours(network, node_types, removed)
    kept_links = 0
    for index in range(neighbours):
        if is_put_back and has_link(network, node_types, pose, network.queue[index], NO_SLOT):
            kept_links += 1
        network.source_sets[index, _PARENT] = 0  # one set, as this search only collects nodes
    if kept_links == neighbours or neighbours > _DENSE_DEGREE:
        return True
    head = 0
    while head < queued < MAX_LOCAL_NODES:
        queued, _ = _expand(network, node_types, network.queue[head], 0, queued)
        head += 1

    # Vertex i of the local graph is queue[i], so the neighbours come first. The moved node is last.
    size = min(queued, MAX_LOCAL_NODES)
    vertices = size + 1 if is_put_back else size
    adjacency = network.adjacency
    for vertex in range(vertices):
        adjacency[vertex] = 0
        slot = NO_SLOT if vertex == size else network.queue[vertex]
        own_pose = pose if vertex == size else pose_of(network, slot)
        for other in range(vertex):
            if has_link(network, node_types, own_pose, network.queue[other], slot):
                adjacency[vertex] |= 1 << other
                adjacency[other] |= 1 << vertex
    for lost in range(size + 1):
        must_connect = ((1 << neighbours) - 1) & ~(1 << lost)
        lowest_bit = must_connect & -must_connect
        if must_connect & ~_reachable(adjacency, vertices, lowest_bit, lost):
            return False
    return True


@inlined_fast_math
def _reachable(adjacency: Array, vertices: int, reached: int, lost: int) -> int:
    """Return the bit set of vertices that those in `reached` can get to without vertex `lost`."""
    previous = 0
    while reached != previous:
        previous = reached
        for vertex in range(vertices):
            if reached >> vertex & 1:
                reached |= adjacency[vertex] & ~(1 << lost)
    return reached
