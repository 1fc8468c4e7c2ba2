"""The multi-wall log-distance path-loss model, and its fit to measured links.

The fit is a censored (Tobit) regression with a Gaussian prior, solved for the maximum a posteriori
estimate. It is censored because a link that was not heard only shows that its margin is below
zero. Leaving such links out would make the radio look better than it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from netsynth_ros.model.grid import Array
from netsynth_ros.model.spec import Spec

# The model has no limit as a link's length goes to 0, so range over length is capped at this.
MAX_RANGE_RATIO = 1000


@dataclass(frozen=True)
class FitParameters:
    """The prior, the limits and the penalties of the fit."""

    # The prior's value for the shadowing, which is the standard deviation about the model, in dB.
    prior_shadowing: float = 5.0
    # The prior's standard deviations: of the gain in dB, the exponent, the wall loss in dB, the
    # thickness loss in dB a metre, and the natural logarithm of the shadowing.
    prior_deviations: tuple[float, ...] = (10.0, 0.7, 4.0, 10.0, 0.5)
    # The limits of the gain, in dB.
    gain_limits: tuple[float, float] = (-100, 100)
    # The limits of the exponent, which are those that a spec accepts.
    exponent_limits: tuple[float, float] = (1, 10)
    # The limits of the wall loss and the thickness loss in dB, which are those that a spec accepts.
    wall_loss_limits: tuple[float, float] = (0, 200)
    # The limits of the natural logarithm of the shadowing, which make 1 dB to 55 dB.
    log_shadowing_limits: tuple[float, float] = (0.0, 4)
    # A wall section is taken for an ordinary wall if its extra loss is below this, in dB.
    min_extra_loss: float = 3.0
    # No section has more extra loss than this, in dB.
    max_extra_loss: float = 40.0
    # The L1 penalty on extra loss while the lossy sections are selected, in log-likelihood per dB.
    selection_penalty: float = 0.25
    # The same penalty once they have been selected.
    final_penalty: float = 0.005


PARAMETERS = FitParameters()


class PathLossModel(NamedTuple):
    """The margin of a link in dB, which is its signal above the receiver's sensitivity.

    margin = gain + 10 exponent log10(comm_radius / length)
             - wall_loss * walls - thickness_loss * thickness
    """

    gain: float  # The margin in dB of a link of length comm_radius in the open; 0 in a spec.
    exponent: float  # The path-loss exponent, which is 2 in free space.
    wall_loss: float  # The dB that each wall takes.
    thickness_loss: float = 0.0  # The dB for each metre of a wall beyond its first 0.5 m.

    @classmethod
    def from_spec(cls, spec: Spec) -> PathLossModel:
        """Return the spec's model. Under `line_of_sight` it describes the unobstructed links."""
        if spec.radio != "path_loss":
            return cls(0.0, spec.path_loss_exponent, 0.0)
        return cls(0.0, spec.path_loss_exponent, spec.wall_loss, spec.thickness_loss)

    def range_factor(self, loss: float) -> float:
        """Return the share of its range that a link keeps when it loses `loss` dB."""
        return float(10 ** (-loss / (10 * self.exponent)))

    def margins(
        self, range_ratios: ArrayLike, walls: ArrayLike = 0, thickness: ArrayLike = 0
    ) -> Array:
        """Return the margins of links in dB. The arguments are as in `Observations`."""
        losses = self.wall_loss * np.array(walls) + self.thickness_loss * np.array(thickness)
        return self.gain + 10 * self.exponent * np.log10(range_ratios) - losses


class Observations(NamedTuple):
    """Measured links, as parallel arrays.

    The two bounds are equal for a link whose margin is known. Otherwise one of them is infinite.
    """

    range_ratios: Array  # comm_radius divided by the link's length.
    walls: Array  # The number of walls that it crosses.
    thickness: Array  # The metres of those walls that lie beyond the first 0.5 m of each.
    min_margins: Array  # A lower bound on its margin, in dB.
    max_margins: Array  # An upper bound on its margin, in dB.

    def select(self, rows: Array) -> Observations:
        """Return the links that a mask or an array of indices selects."""
        return Observations(*(column[rows] for column in self))


class PathLossFit(NamedTuple):
    """The result of a fit."""

    path_loss: PathLossModel
    shadowing: float  # The standard deviation of the margins about the model, in dB.
    extra_losses: Array  # The dB that each wall section takes beyond an ordinary wall.
    cost: float  # The negative log posterior, up to a constant. It compares fits to the same links.


def fit_path_loss(
    observations: Observations, prior: PathLossModel, crossings: sparse.csr_matrix | None = None
) -> PathLossFit:
    """Find the most probable path-loss model, given measured links and a prior.

    Args:
        observations: The links, including those that were not heard.
        prior: The model to expect before any measurement.
        crossings: A matrix of links by wall sections, with 1 where a link crosses a section. If it
            is given, the fit also finds the few sections that take more than an ordinary wall.
    """
    if crossings is None:
        crossings = sparse.csr_matrix((len(observations.walls), 0))
    fit = _maximise_posterior(observations, prior, crossings, PARAMETERS.selection_penalty)
    if not len(fit.extra_losses):
        return fit
    # This is a relaxed lasso. An unheard link only bounds a loss from below, so the penalty holds
    # it near that bound. Fitting the selected sections again with hardly any penalty lets it rise.
    is_lossy = fit.extra_losses >= PARAMETERS.min_extra_loss
    fit = _maximise_posterior(observations, prior, crossings[:, is_lossy], PARAMETERS.final_penalty)
    extra_losses = np.zeros(len(is_lossy))
    extra_losses[is_lossy] = fit.extra_losses
    return fit._replace(extra_losses=extra_losses)


def _maximise_posterior(
    observations: Observations, prior: PathLossModel, crossings: sparse.csr_matrix, penalty: float
) -> PathLossFit:
    """Fit the model by L-BFGS-B, with an L1 `penalty` on each dB of extra loss.

    The unknowns are the model's four fields, the logarithm of the shadowing, and the extra losses.
    """
    from scipy import optimize, special  # These are slow to import, and most runs fit nothing.

    range_ratios, walls, thickness, low, high = observations
    design = np.column_stack([np.ones(len(low)), 10 * np.log10(range_ratios), -walls, -thickness])
    is_exact = low == high
    sign = np.where(np.isfinite(low), 1.0, -1.0)  # 1 for a lower bound, and -1 for an upper one.
    bound = np.where(sign > 0, low, high)
    prior_mean = np.append(prior, np.log(PARAMETERS.prior_shadowing))
    prior_deviations = np.array(PARAMETERS.prior_deviations)

    def cost_and_gradient(unknowns: Array) -> tuple[float, Array]:
        """Return the negative log posterior, up to a constant, and its gradient."""
        log_shadowing = unknowns[4]
        extra_losses = unknowns[5:]
        shadowing = np.exp(log_shadowing)
        prior_z = (unknowns[:5] - prior_mean) / prior_deviations
        z = sign * (design @ unknowns[:4] - crossings @ extra_losses - bound) / shadowing
        # An exact margin contributes the normal density, and a bound the cumulative distribution.
        log_cdf = special.log_ndtr(z)
        cost = np.where(is_exact, z * z / 2 + log_shadowing, -log_cdf).sum()
        cost += prior_z @ prior_z / 2 + penalty * extra_losses.sum()

        d_z = np.where(is_exact, z, -np.exp(-z * z / 2 - log_cdf) / np.sqrt(2 * np.pi))
        d_margin = sign * d_z / shadowing
        d_model = np.append(d_margin @ design, is_exact.sum() - d_z @ z)
        d_extra_losses = penalty - crossings.T @ d_margin
        return float(cost), np.append(d_model + prior_z / prior_deviations, d_extra_losses)

    sections = crossings.shape[1]
    limits = [
        PARAMETERS.gain_limits,
        PARAMETERS.exponent_limits,
        PARAMETERS.wall_loss_limits,
        PARAMETERS.wall_loss_limits,
        PARAMETERS.log_shadowing_limits,
        *[(0, PARAMETERS.max_extra_loss)] * sections,
    ]
    start = np.pad(prior_mean, (0, sections))
    result = optimize.minimize(cost_and_gradient, start, jac=True, bounds=limits, method="L-BFGS-B")
    best = result.x
    path_loss = PathLossModel(*best[:4].tolist())
    return PathLossFit(path_loss, float(np.exp(best[4])), best[5:], float(result.fun))
