"""The convex side: the deepest positions within discs and half-planes, or a small certificate.

A disc row (i, j, x, y, r) asks |p_i - p_j - (x, y)| <= r, and a plane row (i, j, a, b, c) asks
(a, b) . (p_i - p_j) <= c with a unit normal. j is -1 in a row about one node.
"""

from __future__ import annotations

import threading
import warnings
from typing import NamedTuple

import cvxpy
import numpy as np
from scipy.optimize import nnls

from netsynth_ros.model.grid import Array

NOISE = 2e-8  # in cells; well inside what the verifier allows
_TIGHT = 1e-6
_TOLERANCES = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}

_per_thread = threading.local()


class Deepest(NamedTuple):
    """The positions whose least slack, `depth`, is greatest.

    With a negative depth, `conflict` lists rows (discs, then planes) that are proved not to hold
    together: at most three for one node. It is empty if the solver's numbers prove nothing.
    """

    xy: Array
    depth: float
    conflict: tuple[int, ...] = ()


class _Program:
    """One compiled problem for each size. Rows that are not needed are given ample slack."""

    def __init__(self, nodes: int, discs: int, planes: int) -> None:
        self.x, self.y, depth = cvxpy.Variable(nodes), cvxpy.Variable(nodes), cvxpy.Variable()
        self.discs = cvxpy.Parameter((discs, nodes + 3))
        self.planes = cvxpy.Parameter((planes, 2 * nodes + 1))
        ends, (x, y, radius) = self.discs[:, :nodes], (self.discs[:, i] for i in (-3, -2, -1))
        offsets = cvxpy.vstack([ends @ self.x - x, ends @ self.y - y])
        heights = self.planes[:, :nodes] @ self.x + self.planes[:, nodes:-1] @ self.y
        constraints = [cvxpy.SOC(radius - depth, offsets), heights + depth <= self.planes[:, -1]]
        self.problem = cvxpy.Problem(cvxpy.Maximize(depth), constraints)

    def solve(self, discs: Array, planes: Array, ample: float) -> Array | None:
        for parameter, rows in ((self.discs, discs), (self.planes, planes)):
            padded = np.zeros(parameter.shape)
            padded[:, -1] = ample
            padded[: len(rows)] = rows
            parameter.value = padded
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # accuracy is checked by the caller
                # A warm start would make the last digits depend on the problem before.
                self.problem.solve(solver=cvxpy.CLARABEL, warm_start=False, **_TOLERANCES)
        except cvxpy.SolverError:
            return None
        return None if self.x.value is None else np.array([self.x.value, self.y.value]).T


def _program(nodes: int, discs: int, planes: int) -> _Program:
    programs = vars(_per_thread).setdefault("programs", {})
    key = (nodes, *(max(1 << (rows - 1).bit_length(), 16) for rows in (discs, planes)))
    if key not in programs:
        if len(programs) >= 64:
            del programs[max(programs)]
        programs[key] = _Program(*key)
    return programs[key]


def deepest(nodes: int, discs: Array, planes: Array, extent: float) -> Deepest:
    """Solve for the Chebyshev centre. The rows must keep each node in a box of side `extent`."""
    disc_ends, plane_ends = _ends(nodes, discs), _ends(nodes, planes)
    normals = np.hstack([plane_ends * planes[:, 2:3], plane_ends * planes[:, 3:4]])
    xy = _program(nodes, len(discs), len(planes)).solve(
        np.hstack([disc_ends, discs[:, 2:]]), np.hstack([normals, planes[:, 4:]]), extent
    )
    if xy is None:
        return Deepest(np.zeros((nodes, 2)), -np.inf)

    def slacks_at(xy: Array) -> Array:
        in_range = discs[:, 4] - np.hypot(*(disc_ends @ xy - discs[:, 2:4]).T)
        return np.concatenate([in_range, planes[:, 4] - normals @ xy.T.ravel()])

    slacks = slacks_at(xy)
    if abs(slacks.min()) < _TIGHT:
        # Sight magnifies an error across a grazing line, so land on those lines exactly.
        tight = slacks[len(discs) :] < 10 * _TIGHT
        step = np.linalg.lstsq(normals[tight], slacks[len(discs) :][tight], rcond=1e-9)[0]
        snapped = xy + step.reshape(2, -1).T
        if slacks_at(snapped).min() >= min(slacks.min(), 0) - NOISE / 2:
            xy, slacks = snapped, slacks_at(snapped)
    if slacks.min() >= -NOISE:
        return Deepest(xy, max(float(slacks.min()), 0.0))
    outward = disc_ends @ xy - discs[:, 2:4]
    outward /= np.maximum(np.hypot(*outward.T), 1e-300)[:, None]
    tangents = np.hstack([disc_ends * outward[:, :1], disc_ends * outward[:, 1:]])
    conflict = _certificate(np.vstack([tangents, normals]), slacks, extent)
    return Deepest(xy, float(slacks.min()), conflict)


def _ends(nodes: int, rows: Array) -> Array:
    """The matrix that takes positions to each row's p_i - p_j."""
    return 1.0 * (rows[:, :1] == np.arange(nodes)) - (rows[:, 1:2] == np.arange(nodes))


def _certificate(gradients: Array, slacks: Array, extent: float) -> tuple[int, ...]:
    """Rows with weights under which the slack is negative all over the box (Farkas).

    Slack is concave, so it lies under its tangent. The weights are a basic solution, which has at
    most one more row than there are coordinates.
    """
    target = np.append(np.zeros(gradients.shape[1]), 1.0)
    for closeness in (1e-6, 1e-4, 1e-2):
        rows = np.flatnonzero(slacks <= slacks.min() + closeness)
        try:
            weights = nnls(np.vstack([gradients[rows].T, np.ones(len(rows))]), target)[0]
        except (RuntimeError, np.linalg.LinAlgError):
            continue
        for negligible in (1e-4, 0.0):
            kept, weight = rows[weights > negligible], weights[weights > negligible]
            if weight @ slacks[kept] + extent * np.abs(weight @ gradients[kept]).sum() < -1e-12:
                return tuple(kept.tolist())
    return ()
