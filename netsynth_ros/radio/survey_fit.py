"""Fit the path-loss model to a survey's links on a map, robustly and with cross-validation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.grid import Array, cell_values_at
from netsynth_ros.model.survey import Survey
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import Observations, PathLossFit, PathLossModel, fit_path_loss

_DEVIATIONS_PER_MEDIAN_ERROR = 1.4826  # for a normal distribution


@dataclass(frozen=True)
class SurveyFitParameters:
    """The tuning values of the fit to a survey."""

    # The model is not fitted to links that are shorter than this, in metres.
    min_length: float = 0.1
    # A link is an outlier if it is off the model by more than this many robust standard deviations,
    outlier_deviations: float = 5.0
    # and by more than this many dB, which fading alone can take.
    min_outlier_error: float = 15.0
    # Outliers are sought, and the model is fitted without them, at most this many times.
    max_outlier_rounds: int = 10
    # Outliers are strays while they are at most this share of the links, and else a sign of error.
    max_stray_share: float = 0.15
    # The cross-validation has at most this many folds.
    max_folds: int = 12


PARAMETERS = SurveyFitParameters()


class SurveyLinks(NamedTuple):
    """A survey's links as the model sees them, in parallel arrays."""

    anchors: Array  # The name of each link's anchor.
    lengths: Array  # In metres.
    walls: Array  # The number of walls that it crosses.
    thickness: Array  # The metres of those walls that lie beyond the first 0.5 m of each.
    margins: Array  # The measured dB above the sensitivity, or NaN if it was not heard.

    def select(self, rows: Array) -> SurveyLinks:
        """Return the links that a mask or an array of indices selects."""
        return SurveyLinks(*(column[rows] for column in self))

    def predict(self, path_loss: PathLossModel) -> Array:
        """Return the margins under a model from `fit_links`, whose gain is the margin at 1 m."""
        return path_loss.margins(1 / self.lengths, self.walls, self.thickness)

    def errors(self, predictions: Array) -> Array:
        """Return the measured less the predicted margins, in dB.

        An unheard link has the least error that it must have. That is NaN if it was predicted not
        to work, since any such prediction agrees with it.
        """
        bounds = np.where(predictions > 0, -predictions, np.nan)
        return np.where(np.isnan(self.margins), bounds, self.margins - predictions)


def survey_prior(cspace: ConfigurationSpace) -> PathLossModel:
    """Return the model to expect before any measurement."""
    return PathLossModel.from_spec(cspace.spec)


def on_map(cspace: ConfigurationSpace, survey: Survey) -> Array:
    """Mark the links that have both ends on the map."""
    xy = cspace.grid.to_cells(survey.ends).reshape(-1, 2, 2)
    inside = cell_values_at(cspace.grid.cells >= -1, xy, False)
    return inside[:, 0] & inside[:, 1]


def trace_links(cspace: ConfigurationSpace, survey: Survey, sensitivity: float) -> SurveyLinks:
    """Count the walls on each link. The wall on which a radio is mounted is not in front of it."""
    xy, indices = np.unique(cspace.grid.to_cells(survey.ends), axis=0, return_inverse=True)
    for index in np.flatnonzero(~floor.points_in_cells(cspace.free, xy)):
        xy[index] = cspace.snap_to_wall_face(xy[index])
    xy = xy[indices.ravel()]
    merge_gap = attenuation.WALL_MERGE_GAP / cspace.grid.resolution
    walls = attenuation.walls_crossed(cspace.walls, merge_gap, xy[::2], xy[1::2])
    cells = attenuation.excess_thickness(cspace.walls, merge_gap, xy[::2], xy[1::2])
    thickness = cells * cspace.grid.resolution
    lengths = np.maximum(survey.lengths, PARAMETERS.min_length)
    return SurveyLinks(survey.anchors, lengths, walls, thickness, survey.rssi - sensitivity)


def fit_links(links: SurveyLinks, prior: PathLossModel) -> PathLossFit:
    """Fit the model, and give its gain as the margin at 1 m. The prior's own gain is not used."""
    # The fit is made about the median length, where the median margin is a fair prior for the gain.
    reference_length = float(np.median(links.lengths))
    unheard = np.isnan(links.margins)
    observations = Observations(
        reference_length / links.lengths,
        links.walls,
        links.thickness,
        min_margins=np.where(unheard, -math.inf, links.margins),
        max_margins=np.where(unheard, 0.0, links.margins),
    )
    gain = 0.0 if unheard.all() else float(np.nanmedian(links.margins))
    fit = fit_path_loss(observations, prior._replace(gain=gain))
    gain = float(fit.path_loss.margins(reference_length))
    return fit._replace(path_loss=fit.path_loss._replace(gain=gain))


def find_outliers(links: SurveyLinks, prior: PathLossModel) -> Array:
    """Mark the links that are too far off the model for shadowing to explain.

    Outliers pull the fit towards themselves and so hide smaller ones, hence the repetition.
    """
    outliers = np.zeros(len(links.lengths), bool)
    for _ in range(PARAMETERS.max_outlier_rounds):
        errors = links.errors(links.predict(fit_links(links.select(~outliers), prior).path_loss))
        centre = np.median(heard_errors := errors[~np.isnan(links.margins)])
        deviation = _DEVIATIONS_PER_MEDIAN_ERROR * np.median(abs(heard_errors - centre))
        limit = max(PARAMETERS.outlier_deviations * deviation, PARAMETERS.min_outlier_error)
        previous, outliers = outliers, abs(errors - centre) > limit
        if np.array_equal(previous, outliers):
            break
    return outliers


def split_into_folds(anchors: Array) -> list[Array]:
    """Return a mask for each fold. An anchor's links stay together, unless it is the only one."""
    names, anchor_indices = np.unique(anchors, return_inverse=True)
    groups = anchor_indices if len(names) > 1 else np.arange(len(anchors))
    folds = groups % PARAMETERS.max_folds
    return [folds == fold for fold in np.unique(folds)]


def cross_validate(links: SurveyLinks, prior: PathLossModel) -> Array:
    """Predict each link's margin from a fit to the other folds, or to itself if there are none."""
    predictions = np.empty(len(links.lengths))
    for fold in split_into_folds(links.anchors):
        others = links if fold.all() else links.select(~fold)
        predictions[fold] = links.select(fold).predict(fit_links(others, prior).path_loss)
    return predictions


def root_mean_square(errors: Array) -> float:
    """Return the root mean square of the errors that are not NaN, or 0 if there are none."""
    return math.sqrt(np.nansum(errors**2) / max(np.count_nonzero(~np.isnan(errors)), 1))
