"""The default rules, in metres, by brute force on top of `oracle`. It is for small maps.

It shares no code with the product. Radios count as discs, which no other model outreaches, and
placement error is not tried.
"""

import itertools
import math

import numpy as np
import oracle
from scipy.spatial.distance import cdist

SLACK = 1e-6


def centres(cells):
    return np.argwhere(cells)[:, ::-1] + 0.5


def within(shape, points, distance):
    """Mark the cells whose centre is closer than the distance to one of the points."""
    nearest = cdist(centres(np.ones(shape, bool)), points).min(axis=1)
    return nearest.reshape(shape) < distance


def room_for(free, radius):
    walls = centres(~np.pad(free, 1)) - 1
    return ~within(free.shape, walls, radius + 0.5 - SLACK)


def largest_region(cells):
    smaller = oracle.shut_off(cells, [], 0, least=1)
    return cells & np.reshape([at not in smaller for at in np.ndindex(cells.shape)], cells.shape)


def check(grid, nodes, spec):
    """Return the covered share and the broken rules. Nodes and spec are as a plan file has them."""
    cell, free = grid.resolution, (grid.cells >= 0) & (grid.cells < spec["occupied_threshold"])
    assert grid.origin[2] == 0 and spec["base"] is None
    points = (np.array([(n["x"], n["y"]) for n in nodes]) - grid.origin[:2]) / cell
    standing = largest_region(room_for(free, spec["clearance"] / cell))
    floor = within(free.shape, centres(standing), spec["clearance"] / cell + 0.5 + SLACK)
    floor &= room_for(free, spec["target_radius"] / cell)
    sensors = [xy for xy, node in zip(points, nodes) if node["role"] == "sensor"]
    views = sum(oracle.covered_cells(free, xy, spec["sensing_radius"] / cell) for xy in sensors)
    covered = np.mean(views[floor] >= spec["k"])

    pairs = itertools.combinations(range(len(nodes)), 2)
    metres = {(a, b): math.dist(points[a], points[b]) * cell for a, b in pairs}
    links = [pair for pair, length in metres.items() if length <= spec["comm_radius"] + SLACK]
    berth = spec["clearance"] + spec["node_radius"] if spec["node_radius"] else 0
    kept = {
        "coverage": covered >= spec["coverage"],
        "connectivity": oracle.is_connected(range(len(nodes)), links),
        "placement": cdist(points, centres(standing), "chebyshev").min(axis=1).max() <= 0.5 + SLACK,
        "separation": min(metres.values()) >= max(spec["min_separation"], berth) - SLACK,
        "passage": not oracle.shut_off(standing, points, berth / cell, least=cell**-2),
    }
    return covered, [rule for rule, holds in kept.items() if not holds]
