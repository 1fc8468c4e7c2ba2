"""The proposal distributions of the search: the random poses that a walk tries.

Positions lie on lattices whose spacings are powers of two, and headings on a fixed set of angles.
Poses therefore recur, and their viewsheds are often in the cache.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.geometry import floor, sight
from netsynth_ros.synthesis.search.random_numbers import random_index, uniform
from netsynth_ros.synthesis.search.state import FOV, SENSING_RADIUS, NodePose, SearchState


class ProposalParameters(NamedTuple):
    """How poses are drawn. This is a named tuple, so that kernels can read it as a constant."""

    # A step draws one number in [0, 1). Above the first of these it changes the node's type, if
    # there is a choice, and below the second it turns the node as well as moving it.
    change_type_above: float = 0.85
    turn_below: float = 0.5
    # A turn spans a full circle times a uniform number to this power, so most turns are small.
    turn_exponent: int = 4
    # The chance that a step goes on to the next coarser lattice, and again to the one after.
    coarsen_probability: float = 0.5
    # The side of the square from which a step is drawn, in spacings of its lattice.
    step_width: int = 4
    # A long jump ends on one of this many lattices, each twice as coarse as the one before.
    jump_lattices: int = 3
    # A jump up to this many times `min_step` long ends on the finest lattice instead.
    short_jump: int = 4
    # The span of headings after a jump, around the direction of its target, in fields of view.
    jump_yaw_span: float = 0.8
    # Distinct headings in a full turn.
    headings: int = 256


PROPOSALS = ProposalParameters()

_YAW_PITCH = 2 * math.pi / PROPOSALS.headings


@inlined_fast_math
def propose_step(search: SearchState, pose: NodePose) -> NodePose:
    """Draw a pose close to this one, or another node type at the same place."""
    x, y, yaw, type_index = pose
    choice = uniform(search)
    # Type 0 is not on offer once others are listed, so a choice takes three rows.
    if choice > PROPOSALS.change_type_above and len(search.viewsheds.node_types) > 2:
        type_index = 1 + random_index(search, len(search.viewsheds.node_types) - 1)
        span = 2 * math.pi if yaw == 0 else 0.0  # an all-round sensor has no heading to pass on
        return x, y, _random_yaw(search, type_index, yaw, span), type_index
    if choice < PROPOSALS.turn_below:
        span = 2 * math.pi * uniform(search) ** PROPOSALS.turn_exponent
        yaw = _random_yaw(search, type_index, yaw, span)
    pitch = search.schedule.min_step
    while (
        PROPOSALS.step_width * pitch < search.schedule.max_step
        and uniform(search) < PROPOSALS.coarsen_probability
    ):
        pitch *= 2
    x = x + (uniform(search) - 0.5) * PROPOSALS.step_width * pitch
    y = y + (uniform(search) - 0.5) * PROPOSALS.step_width * pitch
    x, y = _snap_to_lattice(search, x, y, pitch)
    return x, y, yaw, type_index


@leaf
def propose_jump(
    search: SearchState, x: float, y: float, max_distance: float, type_index: int
) -> NodePose:
    """Draw a pose that is likely to see (x, y): a point on a random free ray from there.

    If the spec lists node types, one of them is drawn in place of `type_index`.
    """
    schedule = search.schedule
    node_types = search.viewsheds.node_types
    sight_table = search.viewsheds.sight_table
    if len(node_types) > 1:
        type_index = 1 + random_index(search, len(node_types) - 1)
    bearing = 2 * math.pi * uniform(search)
    dx, dy = math.cos(bearing), math.sin(bearing)

    height, width = sight_table.shape
    max_length = min(node_types[type_index, SENSING_RADIUS], max_distance)
    length = 0.0
    while length < max_length:
        length += 1
        column, row = x + dx * length, y + dy * length
        if not (0 <= row < height and 0 <= column < width):
            break
        if sight_table[int(row), int(column)] < 0:
            break
    length *= math.sqrt(uniform(search))  # uniform by area, not by distance

    if length > PROPOSALS.short_jump * schedule.min_step:
        pitch = schedule.min_step * (1 << random_index(search, PROPOSALS.jump_lattices))
    else:
        pitch = schedule.finest_pitch
    x, y = _snap_to_lattice(search, x + dx * length, y + dy * length, pitch)
    span = PROPOSALS.jump_yaw_span * node_types[type_index, FOV]
    return x, y, _random_yaw(search, type_index, bearing + math.pi, span), type_index


@inlined_fast_math
def _random_yaw(search: SearchState, type_index: int, yaw: float, span: float) -> float:
    """Draw a heading within `span` / 2 of `yaw`. A sensor that sees all round always gets 0."""
    if search.viewsheds.node_types[type_index, FOV] >= sight.FULL_TURN:
        return 0.0
    heading_index = np.rint((yaw + (uniform(search) - 0.5) * span) / _YAW_PITCH)
    return heading_index % PROPOSALS.headings * _YAW_PITCH


@inlined_fast_math
def _snap_to_lattice(search: SearchState, x: float, y: float, pitch: float) -> tuple[float, float]:
    """Round to the lattice or, in a passage that a coarse lattice misses, to a cell's corner."""
    snapped = np.rint(x / pitch) * pitch, np.rint(y / pitch) * pitch
    if pitch <= 1 or floor.point_in_cells(search.viewsheds.standing, snapped[0], snapped[1]):
        return snapped
    return np.rint(x), np.rint(y)
