"""The rules of a valid plan by brute force, sharing no code with the product. Lengths in cells."""

import heapq
import itertools
import math

import numpy as np

TIE = 1e-7


def random_free(random, side=14, blocked=0.15):
    height, width = random.integers(side // 2, side + 1, 2)
    return random.random((height, width)) > blocked


def stretches(free, a, b):
    """For each blocking cell whose interior the segment crosses, where it enters and leaves."""
    low = np.argwhere(~free)[:, ::-1].astype(float)
    enter, leave = np.zeros(len(low)), np.ones(len(low))
    for axis in (0, 1):
        near, far, step = low[:, axis] + TIE, low[:, axis] + 1 - TIE, b[axis] - a[axis]
        if abs(step) < 1e-12:
            leave[(a[axis] < near) | (a[axis] > far)] = -1
        else:
            ends = np.sort([(near - a[axis]) / step, (far - a[axis]) / step], axis=0)
            enter, leave = np.maximum(enter, ends[0]), np.minimum(leave, ends[1])
    return sorted(zip(enter[enter <= leave], leave[enter <= leave]))


def walls(free, a, b, gap=0.0):
    """Stretches of blocking cells on the segment, with no break longer than the gap."""
    crossed, length = stretches(free, a, b), math.dist(a, b)
    breaks = (length * (later[0] - sooner[1]) for sooner, later in itertools.pairwise(crossed))
    return sum(width > gap + 1e-4 for width in breaks) + bool(crossed)


def without_clutter(free, least):
    """The map with every obstacle taken out that spans fewer than `least` cells both ways."""
    cleared, cells = free.copy(), set(map(tuple, np.argwhere(~free).tolist()))
    while cells:
        group = [cells.pop()]
        for j, i in group:
            group += (
                beside := cells & set(itertools.product((j - 1, j, j + 1), (i - 1, i, i + 1)))
            )
            cells -= beside
        if np.ptp(group, axis=0).max() + 1 < least:
            cleared[tuple(np.transpose(group))] = True
    return cleared


def covered_cells(free, xy, radius, yaw=0.0, fov=2 * math.pi):
    seen = np.zeros((free.shape[0] + 1, free.shape[1] + 1), bool)
    for y, x in np.ndindex(seen.shape):
        distance = math.dist(xy, (x, y))
        off_axis = abs(math.remainder(math.atan2(y - xy[1], x - xy[0]) - yaw, 2 * math.pi))
        in_sector = distance < TIE or off_axis <= fov / 2 + 1e-9
        seen[y, x] = distance <= radius + TIE and in_sector and not stretches(free, xy, (x, y))
    return free & seen[:-1, :-1] & seen[1:, :-1] & seen[:-1, 1:] & seen[1:, 1:]


def dop(centre, sensors):
    offsets = np.reshape(sensors, (-1, 2)) - centre
    offsets = offsets[np.hypot(*offsets.T) > 1e-6]
    rows = offsets / np.hypot(*offsets.T)[:, None]
    gram = rows.T @ rows
    return math.sqrt(np.trace(np.linalg.inv(gram))) if np.linalg.det(gram) > 1e-9 else math.inf


def is_connected(vertices, pairs):
    vertices = set(vertices)
    reached = set(itertools.islice(vertices, 1))
    for _ in vertices:
        for a, b in pairs:
            if {a, b} <= vertices and {a, b} & reached:
                reached |= {a, b}
    return reached == vertices


def hardware(spec, node):
    """Sensing radius, comm radius and field of view in radians."""
    kind = next((kind for kind in spec.node_types or () if kind.name == node.type), None)
    own = (kind.sensing_radius, kind.comm_radius, kind.fov) if kind else (None,) * 3
    defaults = (spec.sensing_radius, spec.comm_radius, spec.fov)
    sight, reach, fov = (b if a is None else a for a, b in zip(own, defaults))
    return sight, reach, math.radians(fov)


def covered(free, plan):
    """The free cells that meet k and max_dop, on a map of unit cells at the origin."""
    spec, sensors = plan.spec, [node for node in plan.live if node.role == "sensor"]
    views = []
    for node in sensors:
        sight, _, fov = hardware(spec, node)
        views.append(covered_cells(free, (node.x, node.y), sight, node.yaw, fov))
    good = np.sum(views, axis=0) >= spec.k if views else np.zeros_like(free)
    for row, column in np.argwhere(good) if spec.max_dop else ():
        seers = [(node.x, node.y) for node, view in zip(sensors, views) if view[row, column]]
        good[row, column] = dop((column + 0.5, row + 0.5), seers) <= spec.max_dop + 1e-9
    return good


def links(free, plan):
    """The margin in dB of each link, by pair of ids."""
    spec = plan.spec
    radios = [(node.id, (node.x, node.y), hardware(spec, node)[1]) for node in plan.live]
    radios += [("base", spec.base, spec.comm_radius)] if spec.base else []
    loss = {"disk": 0, "line_of_sight": 1e9, "path_loss": spec.wall_loss}[spec.radio]
    margins = {}
    for (a, here, reach_a), (b, there, reach_b) in itertools.combinations(radios, 2):
        reach = min(reach_a, reach_b)
        distance = max(math.dist(here, there), reach / 1000)
        margin = 10 * spec.path_loss_exponent * math.log10(reach / distance)
        margin -= loss * walls(free, here, there, 0.5 * (spec.radio == "path_loss"))
        if margin >= spec.link_margin - 1e-6:
            margins[a, b] = margin
    return margins


def broken_rules(free, plan):
    """The rules that the plan breaks, for a spec with no clearance, no masks and any reach."""
    spec, nodes = plan.spec, plan.live
    ids = {node.id for node in nodes} | ({"base"} if spec.base else set())
    pairs = links(free, plan)
    corners = np.argwhere(free)[:, ::-1]
    goals = [node for node in nodes if node.state != "deployed"]
    kept = {
        "coverage": spec.budget or covered(free, plan).sum() >= spec.coverage * free.sum() - 1e-9,
        "connectivity": is_connected(ids, pairs),
        "resilience": spec.connectivity == 1
        or all(is_connected(ids - {node.id}, pairs) for node in nodes),
        "placement": all(
            (abs(corners + 0.5 - (node.x, node.y)) <= 0.5 + TIE).all(axis=1).any() for node in goals
        ),
        "separation": all(
            math.dist((a.x, a.y), (b.x, b.y)) >= spec.min_separation - 1e-6
            for a in goals
            for b in nodes
            if a is not b
        ),
        "budget": len(nodes) <= (spec.budget or math.inf),
        "stock": all(
            sum(node.type == kind.name for node in nodes) <= kind.stock
            for kind in spec.node_types or ()
            if kind.stock is not None
        ),
    }
    return [rule for rule, holds in kept.items() if not holds]


def drives(room, xy):
    """The length of the shortest 8-connected drive to each (row, column), cutting no corner."""
    cells, lengths = set(map(tuple, np.argwhere(room).tolist())), {}
    queue = [(0.0, int(xy[1]), int(xy[0]))]
    while queue:
        length, row, column = heapq.heappop(queue)
        if (row, column) not in lengths:
            lengths[row, column] = length
            for j, i in itertools.product((-1, 0, 1), repeat=2):
                if {(row + j, column + i), (row + j, column), (row, column + i)} <= cells:
                    heapq.heappush(queue, (length + math.hypot(j, i), row + j, column + i))
    return lengths


def shut_off(room, nodes, inflation_radius, least):
    """The cells of one region that nodes part from its largest piece, scraps aside."""
    rows, columns = np.indices(room.shape) + 0.5
    left, pieces = room.copy(), []
    for x, y in nodes:
        left &= np.hypot(columns - x, rows - y) >= inflation_radius - TIE
    cells = set(map(tuple, np.argwhere(left).tolist()))
    while cells:
        piece = [cells.pop()]
        for j, i in piece:
            piece += (beside := cells & {(j + 1, i), (j - 1, i), (j, i + 1), (j, i - 1)})
            cells -= beside
        pieces.append(piece)
    return {cell for piece in sorted(pieces, key=len)[:-1] if len(piece) >= least for cell in piece}
