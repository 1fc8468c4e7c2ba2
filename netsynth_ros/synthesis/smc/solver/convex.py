"""The convex solver: positions within discs and half-planes, or an infeasibility certificate.

It finds the Chebyshev centre of the constraints, which maximises their least slack, as a
second-order cone program. If that slack is negative, Farkas' lemma gives a few constraints that
already conflict.

Each constraint is a row of five numbers, in cells. With p_i the position of node i:

    a disc (i, j, x, y, r) requires        |p_i - p_j - (x, y)| <= r
    a half-plane (i, j, a, b, c) requires  (a, b) . (p_i - p_j) <= c, with (a, b) a unit vector

In a constraint on one node, j is -1 and p_j is zero.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from netsynth_ros.model.grid import Array

# A violation of up to this many cells counts as rounding. The verifier allows ten times as much.
FEASIBILITY_TOLERANCE = 2e-8
# A least slack within this many cells of zero means that the feasible region has no interior.
_DEGENERATE_SLACK = 1e-6
_SOLVER_TOLERANCE = 1e-10  # For the duality gap and the residuals.
# A certificate is sought among the rows this close to the least slack, with each value in turn.
_ACTIVE_TOLERANCES = (1e-6, 1e-4, 1e-2)
# Rows with a dual weight up to this are dropped from it, if it still holds without them.
_NEGLIGIBLE_WEIGHT = 1e-4


class ConvexResult(NamedTuple):
    """The Chebyshev centre of some constraints.

    Attributes:
        xy: The (nodes, 2) positions at which the least slack is greatest.
        min_slack: That slack, in cells. It is negative if the positions violate a constraint, and
            minus infinity if the solver failed.
        certificate: The indices of rows that are proved not to hold together, counting the discs
            first. For one node there are at most three (Helly's theorem). It is empty if the
            constraints are feasible, or if the solver's numbers prove nothing.
    """

    xy: Array
    min_slack: float
    certificate: tuple[int, ...] = ()


def solve_convex(node_count: int, discs: Array, planes: Array, extent: float) -> ConvexResult:
    """Find the positions that satisfy the constraints with the most slack.

    Args:
        node_count: How many nodes there are. They are numbered from 0.
        discs: The (n, 5) disc constraints.
        planes: The (m, 5) half-plane constraints.
        extent: The side, in cells, of a box in which the constraints keep each node. A certificate
            is valid only within it.
    """
    disc_incidence = _incidence(node_count, discs)
    plane_incidence = _incidence(node_count, planes)
    normals = np.hstack([plane_incidence * planes[:, 2:3], plane_incidence * planes[:, 3:4]])
    xy = _chebyshev_centre(disc_incidence, discs[:, 2:], normals, planes[:, 4])
    if not np.isfinite(xy).all():
        return ConvexResult(np.zeros((node_count, 2)), -np.inf)

    def slacks_at(xy: Array) -> Array:
        disc_slacks = discs[:, 4] - np.hypot(*(disc_incidence @ xy - discs[:, 2:4]).T)
        return np.concatenate([disc_slacks, planes[:, 4] - normals @ xy.T.ravel()])

    slacks = slacks_at(xy)
    if abs(slacks.min()) < _DEGENERATE_SLACK:
        # A line of sight that grazes a corner magnifies any error across it. So project the
        # positions exactly onto the active half-planes, unless that violates another constraint.
        plane_slacks = slacks[len(discs) :]
        active = plane_slacks < 10 * _DEGENERATE_SLACK
        step = np.linalg.lstsq(normals[active], plane_slacks[active], rcond=1e-9)[0]
        projected = xy + step.reshape(2, -1).T
        if slacks_at(projected).min() >= min(slacks.min(), 0) - FEASIBILITY_TOLERANCE / 2:
            xy = projected
            slacks = slacks_at(projected)
    if slacks.min() >= -FEASIBILITY_TOLERANCE:
        return ConvexResult(xy, max(float(slacks.min()), 0.0))

    outward = disc_incidence @ xy - discs[:, 2:4]
    outward /= np.maximum(np.hypot(*outward.T), 1e-300)[:, None]
    disc_gradients = np.hstack([disc_incidence * outward[:, :1], disc_incidence * outward[:, 1:]])
    certificate = _farkas_certificate(np.vstack([disc_gradients, normals]), slacks, extent)
    return ConvexResult(xy, float(slacks.min()), certificate)


def _chebyshev_centre(incidence: Array, discs: Array, normals: Array, heights: Array) -> Array:
    """Solve the cone program, and return the positions. The caller checks their accuracy.

    Clarabel is given its own form, since a modelling layer takes six times as long as it does. That
    is b - Az in a product of cones, where z is each x, each y and the least slack.
    """
    disc_count, nodes = incidence.shape
    unknowns = 2 * nodes + 1
    # A disc has three rows: the radius less the slack, and the two offsets from its centre.
    disc_rows = np.zeros((disc_count, 3, unknowns))
    disc_rows[:, 0, -1] = 1
    disc_rows[:, 1, :nodes] = disc_rows[:, 2, nodes:-1] = incidence
    plane_rows = np.column_stack([normals, np.ones(len(normals))])
    columns = np.vstack([plane_rows, disc_rows.reshape(-1, unknowns)]).T
    column_of, rows = np.nonzero(columns)
    starts = np.searchsorted(column_of, np.arange(unknowns + 1))
    a = sparse.csc_matrix((columns[column_of, rows], rows, starts), columns.shape[::-1])
    b = np.concatenate([heights, discs[:, (2, 0, 1)].ravel()])
    cones = [clarabel.NonnegativeConeT(len(heights))] + [clarabel.SecondOrderConeT(3)] * disc_count
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _SOLVER_TOLERANCE
    solution = clarabel.DefaultSolver(*_most_slack(unknowns), a, b, cones, settings).solve()
    return np.reshape(solution.x[:-1], (2, nodes)).T


@functools.cache
def _most_slack(unknowns: int) -> tuple[sparse.csc_matrix, Array]:
    """Return the quadratic and the linear term of the cost, which is minus the last unknown."""
    return sparse.csc_matrix((unknowns, unknowns)), -np.eye(unknowns)[-1]


def _incidence(node_count: int, rows: Array) -> Array:
    """Return the matrix that maps the positions to each row's p_i - p_j."""
    nodes = np.arange(node_count)
    return 1.0 * (rows[:, :1] == nodes) - (rows[:, 1:2] == nodes)


def _farkas_certificate(gradients: Array, slacks: Array, extent: float) -> tuple[int, ...]:
    """Return rows whose weighted slack is negative all over the box, or () if none are found.

    Slack is concave, so it lies below its tangent. It is therefore enough to find dual weights
    under which the gradients cancel and the slacks sum to less than zero. Non-negative least
    squares gives a basic solution, which has at most one more row than there are coordinates.
    """
    # The weighted gradients must sum to 0, and the weights to 1.
    target = np.append(np.zeros(gradients.shape[1]), 1.0)
    for tolerance in _ACTIVE_TOLERANCES:
        active = np.flatnonzero(slacks <= slacks.min() + tolerance)
        try:
            weights = nnls(np.vstack([gradients[active].T, np.ones(len(active))]), target)[0]
        except (RuntimeError, np.linalg.LinAlgError):
            continue
        for threshold in (_NEGLIGIBLE_WEIGHT, 0.0):
            rows = active[weights > threshold]
            row_weights = weights[weights > threshold]
            # The gradients do not cancel exactly, so allow for what is left of them.
            greatest_rise = extent * np.abs(row_weights @ gradients[rows]).sum()
            if row_weights @ slacks[rows] + greatest_rise < -1e-12:
                return tuple(rows.tolist())
    return ()
