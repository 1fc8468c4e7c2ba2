"""The arrays that the compiled search works on. Lengths are cells of the patch."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from netsynth_ros.compiled import by_reference
from netsynth_ros.geometry.local_passability import PassabilityGrid
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import AttenuationMap

NodePose = tuple[float, float, float, int]  # x, y, yaw, kind

SIGHT, REACH, FOV, COST, STOCK = range(5)  # columns of a table of kinds
EMPTY, MOVABLE, FIXED, PLACED = range(4)  # states of a slot; only the last has no placement error
BALL = 62  # nodes in a local check of 2-connectivity: one bit each, and one for the newcomer

StructRecord = Any  # one record of a dtype below; compiled code changes it in place


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


RULES = _record(
    k="i8",
    max_dop="f8",  # 0 when only the count matters
    allowed="f8",  # samples that may stay short
    separation="f8",
    connectivity="i8",  # 0 when links are left to a later stage
    most_nodes="i8",
    cheapest="f8",  # cost of the cheapest kind
    fill_budget="?",  # the most floor from most_nodes, in place of the fewest nodes
    dearest="f8",
    error="f8",  # how far off a goal may land
    # Under an error the field is `layers` copies of the samples, each with its own landings.
    layers="i8",
    layer_rows="i8",
    landing_pitch="f8",
    landing_seed="i8",
    # Sample (j, i) is cell (first_row + j * stride, first_column + i * stride).
    stride="i8",
    first_row="i8",
    first_column="i8",
)
SCHEDULE = _record(
    temperature="f8",  # as a share of the price
    price="f8",  # the Lagrange multiplier: the gain that a node of cost 1 must earn
    price_rate="f8",  # its largest change per sweep
    surplus="f8",  # short samples beyond `allowed` that the price aims for
    partial_credit="f8",  # worth of a sensor that leaves its cell still short; the last one is 1
    weight_rate="f8",  # weight that a short sample gains per sweep, as a share of the price
    squeeze="?",  # stay below the best cost so far
    birth_rate="f8",  # tries at new nodes, per node and sweep
    walk_steps="i8",
    pitch="f8",  # of positions; a power of two
    min_step="f8",
    max_step="f8",
)
TOTALS = _record(
    short="i8", nodes="i8", cost="f8", best_short="i8", best_nodes="i8", best_cost="f8"
)
PROGRESS = _record(
    work="f8",  # nominal seconds so far
    per_move="f8",  # and what one move adds
    cursor="i8",
    tries="i8",  # in the current greedy pass
    fruitless="i8",  # greedy passes at the lowest price since the last that added a node
    random="u8",
)
ARENA = _record(used="i8", epoch="i8")
SUMS = _record(epoch="i8", listed="i8")  # of Field.prefix; entries of Field.short_list
SLOTS = _record(
    used="i8",  # highest slot in use, plus one
    vacant="i8",  # entries of Network.vacant
    near="i8",  # entries of Network.near
    parts="i8",  # that the lifted node held together
    epoch="i8",  # of Network.marks
    bucket_side="f8",
)


@by_reference
class Views(NamedTuple):
    """Sight, and a cache of it in sample coordinates."""

    rules: StructRecord
    fill: StructRecord  # ARENA
    table: Array
    standing: Array
    kinds: Array
    beams: Array
    runs: Array
    keys: Array  # per hash slot: x, y, yaw, kind, epoch, start and stop in the arena
    arena: Array  # runs of samples


@by_reference
class Field(NamedTuple):
    """What each sample still needs."""

    rules: StructRecord
    schedule: StructRecord
    totals: StructRecord
    sums: StructRecord
    lack: Array  # k minus the sensors over it; very negative off the floor
    weight: Array
    prefix: Array  # running sums of gain along rows, filled in on demand
    extent: Array  # per row: the epoch, first and stop of its valid prefix
    bearings: Array  # entries of HᵀH and the penalty; used with max_dop only
    short_list: Array


@by_reference
class Network(NamedTuple):
    """The nodes, in buckets as wide as the longest link."""

    rules: StructRecord
    slots: StructRecord
    poses: Array
    state: Array
    vacant: Array
    heads: Array
    following: Array
    attenuation_map: AttenuationMap
    measured_starts: Array  # per slot: where in `measured_links` its own entries start
    measured_links: (
        Array  # the slots with which its link is known: as they are if it works, else inverted
    )
    trust: Array  # per slot: the share of its range that counts
    near: Array  # nodes around the walk in progress, with the bit of their part
    marks: Array  # per slot: the epoch of the last search that reached it, and from where
    queue: Array
    groups: Array  # union-find over a search's sources: parent, nodes waiting, bit
    ball: Array  # adjacency bit sets


@by_reference
class Search(NamedTuple):
    """One annealing chain."""

    rules: StructRecord
    schedule: StructRecord
    totals: StructRecord
    progress: StructRecord
    views: Views
    field: Field
    network: Network
    passability: PassabilityGrid
    best: Array  # poses of the best layout so far
    group: Array  # the nodes of a move in progress, to undo it
