"""The link model of the search: where a node may go without splitting the network."""

from __future__ import annotations

from netsynth_ros.compiled import inlined, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.radio import attenuation
from netsynth_ros.synthesis.search.state import BALL, EMPTY, PLACED, REACH, Network, NodePose

_DENSE = 40  # a node with this many links holds nothing together in practice


@inlined
def pose_of(network: Network, slot: int) -> NodePose:
    """The pose in a slot."""
    poses = network.poses
    return poses[slot, 0], poses[slot, 1], poses[slot, 2], int(poses[slot, 3])


@inlined
def next_slot(network: Network) -> int:
    """The slot that was vacated last, or else a new one."""
    slots = network.slots
    return network.vacant[slots.vacant - 1] if slots.vacant else slots.used


@leaf
def insert(network: Network, pose: NodePose, state: int) -> int:
    """Put a node in the next slot, and return that."""
    slot = next_slot(network)
    if network.slots.vacant:
        network.slots.vacant -= 1
    else:
        network.slots.used += 1
    row = network.poses[slot]
    row[0], row[1], row[2], row[3] = pose
    network.state[slot] = state
    bucket = _bucket(network, pose[0], pose[1])
    network.following[slot], network.heads[bucket] = network.heads[bucket], slot
    return slot


@leaf
def remove(network: Network, slot: int) -> None:
    """Take a node out of its bucket and its slot."""
    bucket = _bucket(network, network.poses[slot, 0], network.poses[slot, 1])
    before = network.heads[bucket]
    if before == slot:
        network.heads[bucket] = network.following[slot]
    else:
        while network.following[before] != slot:
            before = network.following[before]
        network.following[before] = network.following[slot]
    network.state[slot] = EMPTY
    network.vacant[network.slots.vacant] = slot
    network.slots.vacant += 1


@inlined
def _bucket(network: Network, x: float, y: float) -> tuple[int, int]:
    rows, columns = network.heads.shape
    row, column = int(y / network.slots.bucket_side), int(x / network.slots.bucket_side)
    return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)


@inlined
def _error(network: Network, slot: int) -> float:
    return 0.0 if slot >= 0 and network.state[slot] == PLACED else network.rules.error


@inlined
def _links(network: Network, kinds: Array, pose: NodePose, slot: int, own_slot: int) -> bool:
    """Whether the pose links to a slot's node wherever they land. A lifted node's slot is -1."""
    own_reach = kinds[pose[3], REACH]
    if own_slot >= 0:
        own_reach *= network.trust[own_slot]
        for entry in range(
            network.measured_starts[own_slot], network.measured_starts[own_slot + 1]
        ):
            if network.measured_links[entry] == slot or network.measured_links[entry] == ~slot:
                return bool(network.measured_links[entry] >= 0)
    x, y, _, kind = pose_of(network, slot)
    reach = min(own_reach, kinds[kind, REACH] * network.trust[slot])
    ours, theirs = (pose[0], pose[1], _error(network, own_slot)), (x, y, _error(network, slot))
    if (x - pose[0]) ** 2 + (y - pose[1]) ** 2 > max(reach - ours[2] - theirs[2] + 1e-8, 0) ** 2:
        return False
    return (
        not len(network.attenuation_map.walls)
        or attenuation.sure_range(network.attenuation_map, ours, theirs, reach) >= 0
    )


@leaf
def gather(network: Network, x: float, y: float, radius: float) -> None:
    """List the nodes within `radius` of a point in `near`, with no part."""
    bottom, left = _bucket(network, x - radius, y - radius)
    top, right = _bucket(network, x + radius, y + radius)
    count = 0
    for row in range(bottom, top + 1):
        for column in range(left, right + 1):
            slot = network.heads[row, column]
            while slot >= 0:
                dx, dy = network.poses[slot, 0] - x, network.poses[slot, 1] - y
                if dx * dx + dy * dy <= radius * radius:
                    network.near[count, 0], network.near[count, 1] = slot, 0
                    count += 1
                slot = network.following[slot]
    network.slots.near, network.slots.parts = count, 0


@leaf
def find_parts(network: Network, kinds: Array, lifted: NodePose, most: int) -> None:
    """Count the parts that a lifted node held together, and give each near node its part's bit.

    One search spreads from every neighbour at once, until all but one have met or run dry. Cut
    off after `most` nodes, it may count one part twice, which only forbids a move.
    """
    groups = network.groups
    sources = parts = spreading = queued = _queue_neighbours(network, kinds, lifted)
    for source in range(sources):
        groups[source, 0], groups[source, 1], groups[source, 2] = source, 1, 0
    for taken in range(most + sources):
        if taken == queued or spreading <= 1:
            break
        slot = network.queue[taken]
        root = _root(groups, network.marks[slot, 1])
        queued, met = _spread(network, kinds, slot, root, queued)
        groups[root, 1] -= 1
        parts -= met
        spreading -= met + (groups[root, 1] == 0)

    bit = 1
    for source in range(sources):
        if groups[source, 0] == source:
            groups[source, 2], bit = bit, bit << 1
    for index in range(network.slots.near):
        epoch, source = network.marks[network.near[index, 0]]
        if epoch == network.slots.epoch:
            network.near[index, 1] = groups[_root(groups, source), 2]
    network.slots.parts = parts


@inlined
def _queue_neighbours(network: Network, kinds: Array, pose: NodePose) -> int:
    """Start a search from the near nodes that link to the pose; return how many there are."""
    network.slots.epoch += 1
    count = 0
    for index in range(network.slots.near):
        slot = network.near[index, 0]
        if _links(network, kinds, pose, slot, -1):
            network.marks[slot, 0], network.marks[slot, 1] = network.slots.epoch, count
            network.queue[count] = slot
            count += 1
    return count


@inlined
def _spread(network: Network, kinds: Array, slot: int, root: int, queued: int) -> tuple[int, int]:
    """Queue the node's new neighbours; return the queue's length and how many searches it met."""
    pose, met = pose_of(network, slot), 0
    reach = kinds[pose[3], REACH] + 1e-6
    bottom, left = _bucket(network, pose[0] - reach, pose[1] - reach)
    top, right = _bucket(network, pose[0] + reach, pose[1] + reach)
    for row in range(bottom, top + 1):
        for column in range(left, right + 1):
            other = network.heads[row, column]
            while other >= 0:
                theirs = _search_at(network, other)
                if theirs != root and _links(network, kinds, pose, other, slot):
                    queued, met = _meet(network, other, theirs, root, queued), met + (theirs >= 0)
                other = network.following[other]
    for entry in range(network.measured_starts[slot], network.measured_starts[slot + 1]):
        other = network.measured_links[entry]  # a measured link may be longer than any in the model
        theirs = _search_at(network, other) if other >= 0 else root
        if theirs != root:
            queued, met = _meet(network, other, theirs, root, queued), met + (theirs >= 0)
    return queued, met


@inlined
def _search_at(network: Network, slot: int) -> int:
    """The root of the search that has reached a node, or -1."""
    marks = network.marks
    return _root(network.groups, marks[slot, 1]) if marks[slot, 0] == network.slots.epoch else -1


@inlined
def _meet(network: Network, slot: int, theirs: int, root: int, queued: int) -> int:
    """Take a node into a search, with the search that has it; return the queue's length."""
    groups = network.groups
    if theirs >= 0:
        groups[theirs, 0] = root
        groups[root, 1] += groups[theirs, 1]
        return queued
    network.marks[slot, 0], network.marks[slot, 1] = network.slots.epoch, root
    network.queue[queued] = slot
    groups[root, 1] += 1
    return queued + 1


@inlined
def _root(groups: Array, source: int) -> int:
    while groups[source, 0] != source:
        source = groups[source, 0]
    return source


@inlined
def may_stand(network: Network, kinds: Array, pose: NodePose, links: int) -> bool:
    """Whether the pose keeps its distance, has this many links, and rejoins every part."""
    unjoined = (1 << network.slots.parts) - 1 if network.slots.parts > 1 else 0
    for index in range(network.slots.near):
        slot, bit = network.near[index]
        dx, dy = network.poses[slot, 0] - pose[0], network.poses[slot, 1] - pose[1]
        if dx * dx + dy * dy < network.rules.separation**2:
            return False
        if (links > 0 or unjoined & bit) and _links(network, kinds, pose, slot, -1):
            links -= 1
            unjoined &= ~bit
    return links <= 0 and unjoined == 0


@leaf
def stays_biconnected(
    network: Network, kinds: Array, lifted: NodePose, pose: NodePose, dropped: bool
) -> bool:
    """Whether no one loss can part the lifted node's neighbours, if it is dropped at `pose` or not.

    Every path through the lifted node then has a detour that survives any loss. Only nodes close
    by are looked at, so the answer may be a needless no.
    """
    neighbours = queued = _queue_neighbours(network, kinds, lifted)
    kept = 0
    for index in range(neighbours):
        kept += dropped and _links(network, kinds, pose, network.queue[index], -1)
        network.groups[index, 0] = 0
    if kept == neighbours or neighbours > _DENSE:
        return True
    taken = 0
    while taken < queued < BALL:
        queued, _ = _spread(network, kinds, network.queue[taken], 0, queued)
        taken += 1

    size, ball = min(queued, BALL), network.ball
    for index in range(size + dropped):
        ball[index] = 0
        slot = -1 if index == size else network.queue[index]
        own = pose if index == size else pose_of(network, slot)
        for other in range(index):
            if _links(network, kinds, own, network.queue[other], slot):
                ball[index] |= 1 << other
                ball[other] |= 1 << index
    for lost in range(size + 1):
        wanted = ((1 << neighbours) - 1) & ~(1 << lost)
        if wanted & ~_reached(ball, size + dropped, wanted & -wanted, lost):
            return False
    return True


@inlined
def _reached(ball: Array, size: int, reached: int, lost: int) -> int:
    """The bit set of vertices that those in `reached` can get to without vertex `lost`."""
    before = 0
    while reached != before:
        before = reached
        for index in range(size):
            if reached >> index & 1:
                reached |= ball[index] & ~(1 << lost)
    return reached
