"""Fit the spec's radio fields to a survey of signal strengths, for `netsynth calibrate`.

A survey measures links from a few fixed radios, the anchors, to many places. The links of one
anchor share its surroundings, so the error of the fit is estimated by cross-validation that holds
out whole anchors. That error sets the link margin. The model and its margin are then scored by a
second cross-validation around the first, so that no link has a say in the margin that judges it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count, format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.survey import Survey
from netsynth_ros.radio import survey_fit
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.radio.survey_cleaning import clean_survey
from netsynth_ros.radio.survey_doubts import likely_frame_mistake, survey_doubts
from netsynth_ros.radio.survey_fit import SurveyLinks, root_mean_square

# The limits of the values that a spec accepts, in metres and in dB.
_COMM_RADIUS_LIMITS = (0.001, 1e5)
_MAX_LINK_MARGIN = 100
_MARGIN_STEP = 0.1  # dB


@dataclass(frozen=True)
class CalibrationParameters:
    """The tuning values of a calibration, and what it asks of a survey."""

    # A survey with fewer usable links that were heard is refused.
    min_heard_links: int = 5
    # So is one with more than this share of its links off the map, as its frame must be wrong.
    max_off_map_share: float = 0.5

    # The link margin in standard deviations. A link with a margin of 1.2 holds eight times in nine.
    margin_deviations: float = 1.2
    # The margin is lowered while it keeps less than this share of the real links,
    wanted_recall: float = 0.5
    # as long as no more than this share of the predicted links is expected to be false,
    max_false_share: float = 0.1
    # but not below this many standard deviations, with which a link holds four times in five.
    min_margin_deviations: float = 0.84

    # A survey gets a warning if it has fewer links than this,
    advised_links: int = 50
    # or fewer anchors than this,
    advised_anchors: int = 3
    # or fewer links than this through walls, or in the open,
    advised_links_per_class: int = 10
    # or if its long links are less than this many times as long as its short ones,
    advised_length_ratio: float = 2
    # which are the links at these quantiles of length,
    length_quantiles: tuple[float, float] = (0.05, 0.95)
    # or if plans would have links of more than this many times the length of its longest.
    max_extrapolation: float = 2


PARAMETERS = CalibrationParameters()


@dataclass(frozen=True)
class Calibration:
    """The result of a calibration. Each array has one entry for each of `links`."""

    spec_fields: dict[str, float]  # The fitted values, by the names of the spec's fields.
    links: SurveyLinks  # The usable links, including the outliers.
    sample_count: int | None  # The number of measurements, if some link had more than one.
    outliers: Array  # Whether the link was left out of the fit.
    held_out_margins: Array  # The margin that a fit without the link's fold predicts.
    held_out_links: Array  # Whether that is at least the link margin chosen without the fold.
    rms_error: float  # The root mean square error of those margins in dB, without the outliers.
    anchor_errors: dict[str, float]  # The same for each anchor, from the largest down.
    notes: tuple[str, ...]  # Remarks for the user.
    warnings: tuple[str, ...]  # The reasons, if any, why the survey is too thin to trust.
    doubts: tuple[str, ...]  # The signs, if any, that the survey is wrong.

    def false_discovery_rate_and_recall(self) -> tuple[float, float]:
        """Return the false discovery rate and the recall of the held-out predictions.

        The first is the share of the predicted links that do not work, and the second the share of
        the working links that are predicted. Outliers count, since a link may really be blocked.
        """
        predicted = self.held_out_links
        real = self.links.margins >= 0
        both = np.count_nonzero(predicted & real)
        return (predicted.sum() - both) / max(predicted.sum(), 1), both / max(real.sum(), 1)


def calibrate(cspace: ConfigurationSpace, survey: Survey, sensitivity: float) -> Calibration:
    """Fit the fields of the `path_loss` radio to a survey.

    Args:
        cspace: The map, and a spec whose radio serves as the prior.
        survey: The measurements as they were logged.
        sensitivity: The least dBm that a receiver needs.

    Raises:
        InputError: If too few of the links can be used.
    """
    merged, notes = clean_survey(survey, sensitivity)
    usable, usable_notes = _usable_links(cspace, merged, sensitivity)
    links = survey_fit.trace_links(cspace, usable, sensitivity)
    prior = survey_fit.survey_prior(cspace)
    outliers = survey_fit.find_outliers(links, prior)
    inliers = links.select(~outliers)

    path_loss, link_margin = _fit_with_margin(inliers, prior)
    held_out, held_out_links = _hold_out(links, outliers, prior)
    anchor_errors = _anchor_errors(links, outliers, held_out)

    comm_radius = 1 / path_loss.range_factor(path_loss.gain)
    comm_range = comm_radius * path_loss.range_factor(link_margin)
    notes += usable_notes
    if outliers.any():
        notes.append(_describe_outliers(usable, links.errors(links.predict(path_loss)), outliers))
    notes.append(f"with that margin, a link in the open may be {comm_range:.3g} m long")
    return Calibration(
        spec_fields={
            "comm_radius": float(f"{np.clip(comm_radius, *_COMM_RADIUS_LIMITS):.4g}"),
            "path_loss_exponent": round(path_loss.exponent, 2),
            "wall_loss": round(path_loss.wall_loss, 2),
            "thickness_loss": round(path_loss.thickness_loss, 2),
            "link_margin": link_margin,
        },
        links=links,
        sample_count=len(survey.rssi) if len(survey.rssi) > len(merged.rssi) else None,
        outliers=outliers,
        held_out_margins=held_out,
        held_out_links=held_out_links,
        rms_error=root_mean_square(inliers.margins - held_out[~outliers]),
        anchor_errors=anchor_errors,
        notes=tuple(notes),
        warnings=tuple(_survey_warnings(inliers, comm_range)),
        doubts=tuple(survey_doubts(cspace, usable, sensitivity, outliers, anchor_errors)),
    )


def _usable_links(
    cspace: ConfigurationSpace, survey: Survey, sensitivity: float
) -> tuple[Survey, list[str]]:
    """Return the links that can be fitted, and notes on the others and on unheard ones."""
    min_length = survey_fit.PARAMETERS.min_length
    off_map = ~survey_fit.on_map(cspace, survey)
    too_short = survey.lengths < min_length
    unheard = np.isnan(survey.rssi)
    usable = ~off_map & ~too_short
    all_links = format_count(len(usable), "link")
    if off_map.mean() > PARAMETERS.max_off_map_share:
        mistake = likely_frame_mistake(cspace, survey, sensitivity)
        raise InputError(
            f"of the survey's {all_links}, {off_map.sum():,} have an end off the map"
            + (f"; it may be that {mistake}" if mistake else "")
            + ". Give metres in the map's frame"
        )
    notes = [
        f"{format_count(int(rows.sum()), 'link')} {remark}"
        for rows, remark in (
            (off_map, "left out, with an end off the map"),
            (too_short, f"left out as shorter than {min_length:g} m"),
            (unheard & usable, "with no rssi taken as not heard"),
        )
        if rows.any()
    ]
    if (heard_count := np.count_nonzero(usable & ~unheard)) < PARAMETERS.min_heard_links:
        raise InputError(
            f"too few links were heard: {heard_count} of {all_links}, where "
            f"{PARAMETERS.min_heard_links} are needed" + "".join(f"; {note}" for note in notes)
        )
    return survey.select(usable), notes


def _fit_with_margin(links: SurveyLinks, prior: PathLossModel) -> tuple[PathLossModel, float]:
    """Return the model of these links, and the link margin in dB that their errors call for.

    Where the signal falls slowly, the usual margin rules out most links that work, and plans need
    far more relays. It is then lowered, within the limits that the parameters set.
    """
    from scipy import special  # This is slow to import.

    fit = survey_fit.fit_links(links, prior)
    predictions = survey_fit.cross_validate(links, prior)
    error = max(root_mean_square(links.margins - predictions), fit.shadowing)
    real = links.margins >= 0
    # These chances vary less from survey to survey than a count of the few links that failed.
    failure_chances = special.ndtr(-predictions / error)
    margin = round(min(PARAMETERS.margin_deviations * error, _MAX_LINK_MARGIN), 1)
    while np.sum(predictions[real] >= margin) < PARAMETERS.wanted_recall * real.sum():
        lower = round(margin - _MARGIN_STEP, 1)
        chances = failure_chances[predictions >= lower]
        too_many_false = chances.sum() > PARAMETERS.max_false_share * len(chances)
        if too_many_false or lower < PARAMETERS.min_margin_deviations * error:
            break
        margin = lower
    return fit.path_loss, margin


def _hold_out(links: SurveyLinks, outliers: Array, prior: PathLossModel) -> tuple[Array, Array]:
    """Return each link's margin, and whether plans use it, under a calibration without its fold."""
    margins = np.empty(len(outliers))
    is_used = np.empty(len(outliers), bool)
    for fold in survey_fit.split_into_folds(links.anchors):
        others = ~fold & ~outliers
        path_loss, link_margin = _fit_with_margin(
            links.select(others if others.any() else ~fold), prior
        )
        margins[fold] = links.select(fold).predict(path_loss)
        is_used[fold] = margins[fold] >= link_margin
    return margins, is_used


def _anchor_errors(links: SurveyLinks, outliers: Array, predictions: Array) -> dict[str, float]:
    """Return each anchor's error in dB. Its outliers count if they are too many to be strays."""
    errors = links.errors(predictions)
    by_anchor = {}
    for name in np.unique(links.anchors).tolist():
        own = links.anchors == name
        if outliers[own].mean() <= survey_fit.PARAMETERS.max_stray_share:
            own &= ~outliers
        by_anchor[name] = root_mean_square(errors[own])
    return dict(sorted(by_anchor.items(), key=lambda item: -item[1]))


def _describe_outliers(survey: Survey, errors: Array, outliers: Array) -> str:
    worst = np.where(outliers, abs(errors), 0).argmax()
    reading = "not heard" if np.isnan(survey.rssi[worst]) else f"{survey.rssi[worst]:g} dBm"
    return (
        f"{format_count(int(outliers.sum()), 'link')} left out of the fit as stray, "
        f"{abs(errors[outliers]).min():.0f} dB or more off it; the worst is {reading}, "
        f"from {survey.anchors[worst]} at {format_point(*survey.ends[worst, 1])}"
    )


def _survey_warnings(links: SurveyLinks, comm_range: float) -> Iterator[str]:
    """Yield the reasons why a survey is too thin to trust. Lengths are in metres."""
    lengths, walls = links.lengths, links.walls
    anchor_count = len(np.unique(links.anchors))
    if len(lengths) < PARAMETERS.advised_links:
        count = format_count(len(lengths), "link")
        yield f"it has {count}; measure {PARAMETERS.advised_links} or more"
    if anchor_count < PARAMETERS.advised_anchors:
        anchors = format_count(anchor_count, "anchor")
        yield f"it has {anchors}; use {PARAMETERS.advised_anchors} or more"
    low, high = np.quantile(lengths, PARAMETERS.length_quantiles)
    if high < PARAMETERS.advised_length_ratio * low:
        yield f"nearly all links are {low:.1f} to {high:.1f} m long, so the exponent is a guess"
    per_class = PARAMETERS.advised_links_per_class
    if min(np.count_nonzero(walls), np.count_nonzero(walls == 0)) < per_class:
        yield f"wall_loss needs {per_class} links through walls and as many in the open"
    longest = lengths.max()
    if comm_range > PARAMETERS.max_extrapolation * longest:
        yield f"plans would have links of {comm_range:.3g} m, and none here is over {longest:.3g}"
