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

import threading
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy
import numpy as np
from scipy.optimize import nnls

from netsynth_ros.model.grid import Array

# A violation of up to this many cells counts as rounding. The verifier allows ten times as much.
FEASIBILITY_TOLERANCE = 2e-8
# A least slack within this many cells of zero means that the feasible region has no interior.
_DEGENERATE_SLACK = 1e-6
_CLARABEL_TOLERANCES = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# A certificate is sought among the rows this close to the least slack, with each value in turn.
_ACTIVE_TOLERANCES = (1e-6, 1e-4, 1e-2)
# Rows with a dual weight up to this are dropped from it, if it still holds without them.
_NEGLIGIBLE_WEIGHT = 1e-4


@dataclass(frozen=True)
class ProgramCacheParameters:
    """Tuning of the cache of compiled cvxpy problems."""

    min_rows: int = 16  # Row counts are rounded up to a power of two, and at least to this.
    max_programs: int = 64  # The most problems that one thread keeps.


PARAMETERS = ProgramCacheParameters()

_per_thread = threading.local()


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


class _ConeProgram:
    """A parametrised cvxpy problem of a fixed size, which is compiled once and solved often."""

    def __init__(self, node_count: int, disc_count: int, plane_count: int) -> None:
        self.x = cvxpy.Variable(node_count)
        self.y = cvxpy.Variable(node_count)
        min_slack = cvxpy.Variable()
        # A disc's row is its incidence on each node, then its centre and its radius.
        self.discs = cvxpy.Parameter((disc_count, node_count + 3))
        # A half-plane's row is its coefficients for each x and each y, then its right-hand side.
        self.planes = cvxpy.Parameter((plane_count, 2 * node_count + 1))

        incidence = self.discs[:, :node_count]
        centre_x, centre_y, radius = (self.discs[:, column] for column in (-3, -2, -1))
        offsets = cvxpy.vstack([incidence @ self.x - centre_x, incidence @ self.y - centre_y])
        heights = self.planes[:, :node_count] @ self.x + self.planes[:, node_count:-1] @ self.y
        constraints = [
            cvxpy.SOC(radius - min_slack, offsets),
            heights + min_slack <= self.planes[:, -1],
        ]
        self.problem = cvxpy.Problem(cvxpy.Maximize(min_slack), constraints)

    def solve(self, discs: Array, planes: Array, padding_slack: float) -> Array | None:
        """Return the positions, or None if the solver fails. Unused rows get `padding_slack`."""
        for parameter, rows in ((self.discs, discs), (self.planes, planes)):
            padded = np.zeros(parameter.shape)
            padded[:, -1] = padding_slack
            padded[: len(rows)] = rows
            parameter.value = padded
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # The caller checks the accuracy.
                # A warm start would make the last digits depend on the previous problem.
                self.problem.solve(solver=cvxpy.CLARABEL, warm_start=False, **_CLARABEL_TOLERANCES)
        except cvxpy.SolverError:
            return None
        return None if self.x.value is None else np.array([self.x.value, self.y.value]).T


def _cached_program(node_count: int, disc_count: int, plane_count: int) -> _ConeProgram:
    """Return this thread's program that has at least so many rows."""
    programs = vars(_per_thread).setdefault("programs", {})
    size = (node_count, _padded_size(disc_count), _padded_size(plane_count))
    if size not in programs:
        if len(programs) >= PARAMETERS.max_programs:
            del programs[max(programs)]
        programs[size] = _ConeProgram(*size)
    return programs[size]


def _padded_size(rows: int) -> int:
    return max(1 << (rows - 1).bit_length(), PARAMETERS.min_rows)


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
    xy = _cached_program(node_count, len(discs), len(planes)).solve(
        np.hstack([disc_incidence, discs[:, 2:]]), np.hstack([normals, planes[:, 4:]]), extent
    )
    if xy is None:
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
