"""The log-distance law of a radio, and its fit to measured signal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from netsynth_ros.model.grid import Array
from netsynth_ros.model.spec import Spec

_USUAL_SCATTER, _LEAST_SCATTER = 5.0, 1.0  # dB
_DOUBTS = np.array(
    [10.0, 0.7, 4.0, 0.5]
)  # deviations of the prior: its three terms, and log scatter
_LEAST_HEAVY, _MOST_HEAVY = 3.0, 40.0  # dB that a heavy wall takes beyond the others
_COST_OF_SUSPICION, _COST_ONCE_SURE = 0.25, 0.005  # log-likelihood for each of those dB


class PathLossModel(NamedTuple):
    """margin = gain + 10 exponent log10(comm_radius / length) - wall_loss * walls, in dB."""

    gain: float
    exponent: float
    wall_loss: float

    @classmethod
    def of(cls, spec: Spec) -> PathLossModel:
        """The spec's own. Under `line_of_sight` it is that of the clear links."""
        return cls(0.0, spec.path_loss_exponent, spec.wall_loss * (spec.radio == "path_loss"))

    def share_after(self, loss: float) -> float:
        """The share of its range that a radio keeps when it loses so many dB."""
        return float(10 ** (-loss / (10 * self.exponent)))

    def margins(self, closeness: ArrayLike, walls: ArrayLike = 0) -> Array:
        """The dB to spare, where `closeness` is comm_radius over length."""
        return (
            self.gain + 10 * self.exponent * np.log10(closeness) - self.wall_loss * np.array(walls)
        )


class Evidence(NamedTuple):
    """Row i is one link. Its margin is at least `low` and at most `high`, which may be equal."""

    closeness: Array
    walls: Array
    low: Array
    high: Array

    def picked(self, rows: Array) -> Evidence:
        """Some of the links."""
        return Evidence(*(column[rows] for column in self))


class Fit(NamedTuple):
    """A law, the standard deviation about it, and the further loss of each stretch of wall."""

    path_loss: PathLossModel
    scatter: float
    heavy: Array


def fit_law(
    evidence: Evidence, prior: PathLossModel, crossings: sparse.csr_matrix | None = None
) -> Fit:
    """The likeliest law near the prior. `crossings` marks the stretches that each link crosses.

    Links that were not heard count too: a fit to the others alone would flatter the radio.
    """
    if crossings is None:
        crossings = sparse.csr_matrix((len(evidence.low), 0))
    fit = _likeliest(evidence, prior, crossings, _COST_OF_SUSPICION)
    if len(fit.heavy):
        # Silence gives only a least loss, so a wall under suspicion is then given the most.
        suspects, heavy = fit.heavy >= _LEAST_HEAVY, np.zeros(len(fit.heavy))
        fit = _likeliest(evidence, prior, crossings[:, suspects], _COST_ONCE_SURE)
        heavy[suspects] = fit.heavy
        fit = fit._replace(heavy=heavy)
    return fit


def _likeliest(
    evidence: Evidence, prior: PathLossModel, crossings: sparse.csr_matrix, cost: float
) -> Fit:
    from scipy import optimize, special

    closeness, walls, low, high = evidence
    terms = np.column_stack([np.ones(len(low)), 10 * np.log10(closeness), -walls])
    exact, side = low == high, np.where(np.isfinite(low), 1.0, -1.0)
    edge, centre = np.where(side > 0, low, high), np.append(prior, np.log(_USUAL_SCATTER))

    def misfit(values: Array) -> tuple[float, Array]:
        scatter, off_prior = np.exp(values[3]), (values[:4] - centre) / _DOUBTS
        z = side * (terms @ values[:3] - crossings @ values[4:] - edge) / scatter
        log_chance = special.log_ndtr(z)
        total = np.where(exact, z * z / 2 + values[3], -log_chance).sum()
        by_z = np.where(exact, z, -np.exp(-z * z / 2 - log_chance) / np.sqrt(2 * np.pi))
        by_margin = side * by_z / scatter
        slope = np.append(by_margin @ terms, exact.sum() - by_z @ z) + off_prior / _DOUBTS
        total += off_prior @ off_prior / 2 + cost * values[4:].sum()
        return float(total), np.append(slope, cost - crossings.T @ by_margin)

    limits: list[tuple[float, float]] = [
        (-100, 100),
        (1, 10),
        (0, 200),
        (np.log(_LEAST_SCATTER), 4),
    ]
    limits += [(0, _MOST_HEAVY)] * crossings.shape[1]
    start = np.pad(centre, (0, crossings.shape[1]))
    found = optimize.minimize(misfit, start, jac=True, bounds=limits, method="L-BFGS-B").x
    return Fit(PathLossModel(*found[:3].tolist()), float(np.exp(found[3])), found[4:])
