"""The arrays that the compiled search works on. Lengths are cells of the patch."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array

Pose = tuple[float, float, float, int]  # x, y, yaw, kind

SIGHT, REACH, FOV, COST, STOCK = range(5)  # columns of a table of kinds
EMPTY, MOVABLE, FIXED = range(3)  # states of a slot
BALL = 62  # nodes in a local check of 2-connectivity: one bit each, and one for the newcomer

DIALS = np.dtype(
    [
        # Sample (j, i) is cell (first_row + j * stride, first_column + i * stride).
        ("stride", "i8"),
        ("first_row", "i8"),
        ("first_column", "i8"),
        # The rules.
        ("k", "i8"),
        ("max_dop", "f8"),  # 0 when only the count matters
        ("allowed", "f8"),  # samples that may stay short
        ("separation", "f8"),
        ("wall_factor", "f8"),
        ("connectivity", "i8"),  # 0 when links are left to a later stage
        ("most_nodes", "i8"),
        ("cheapest", "f8"),  # cost of the cheapest kind
        # The schedule.
        ("price", "f8"),  # gain that a node of cost 1 must earn
        ("heat", "f8"),  # temperature, as a share of the price
        ("credit", "f8"),  # worth of a sensor that leaves its cell still short; the last one is 1
        ("surplus", "f8"),  # short samples beyond `allowed` that the price aims for
        ("price_rate", "f8"),  # largest change of the price per sweep
        ("weight_rate", "f8"),  # weight that a short sample gains per sweep, as a share of price
        ("squeeze", "?"),  # stay below the best cost so far
        ("fill_budget", "?"),  # the most floor from most_nodes, in place of the fewest nodes
        ("steps", "i8"),
        ("births", "f8"),  # tries per node and sweep
        ("finest", "f8"),  # pitch of positions; a power of two
        ("shortest", "f8"),  # step
        ("longest", "f8"),
        # Running totals.
        ("short", "i8"),
        ("listed", "i8"),  # entries of Field.short_list
        ("nodes", "i8"),
        ("cost", "f8"),
        ("slots", "i8"),  # highest slot in use, plus one
        ("vacant", "i8"),  # entries of Network.vacant
        ("cursor", "i8"),
        ("tries", "i8"),  # in the current greedy pass
        ("fruitless", "i8"),  # greedy passes at the lowest price since the last that added a node
        ("work", "f8"),  # nominal nanoseconds
        ("best_cost", "f8"),
        ("best_short", "i8"),
        ("best_nodes", "i8"),
        # Scratch.
        ("random", "u8"),
        ("arena_used", "i8"),
        ("arena_epoch", "i8"),
        ("field_epoch", "i8"),
        ("search_epoch", "i8"),
        ("bucket_side", "f8"),
        ("near", "i8"),  # entries of Network.near
        ("parts", "i8"),  # that the lifted node held together
    ],
    align=True,
)
Dials = Any  # one record of DIALS


class Views(NamedTuple):
    """Sight, and a cache of it in sample coordinates."""

    table: Array
    standing: Array
    kinds: Array
    beams: Array
    runs: Array
    keys: Array  # per hash slot: x, y, yaw, kind, epoch, start and stop in the arena
    arena: Array  # runs of samples


class Field(NamedTuple):
    """What each sample still needs."""

    lack: Array  # k minus the sensors over it; very negative off the floor
    weight: Array
    prefix: Array  # running sums of gain along rows, filled in on demand
    extent: Array  # per row: the epoch, first and stop of its valid prefix
    bearings: Array  # entries of HᵀH and the penalty; used with max_dop only
    short_list: Array


class Network(NamedTuple):
    """The nodes, in buckets as wide as the longest link."""

    poses: Array
    state: Array
    vacant: Array
    heads: Array
    following: Array
    free: Array
    near: Array  # nodes around the walk in progress, with the bit of their part
    marks: Array  # per slot: the epoch of the last search that reached it, and from where
    queue: Array
    groups: Array  # union-find over a search's sources: parent, nodes waiting, bit
    ball: Array  # adjacency bit sets


class Search(NamedTuple):
    """One annealing chain."""

    dials: Dials
    views: Views
    field: Field
    network: Network
    best: Array  # poses of the best layout so far
    group: Array  # the nodes of a move in progress, to undo it
