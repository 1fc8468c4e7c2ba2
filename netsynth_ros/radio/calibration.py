"""Fit the spec's radio fields to a survey of signal strengths, for `netsynth calibrate`.

A survey measures links from a few fixed radios, the anchors, to many places. The links of one
anchor share its surroundings, so the error of the fit is estimated by cross-validation that holds
out whole anchors. That error sets the link margin.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array, cell_values_at
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import Observations, PathLossModel, fit_path_loss

# The limits of the values that a spec accepts, in metres and in dB.
_COMM_RADIUS_LIMITS = (0.001, 1e5)
_MAX_LINK_MARGIN = 100


@dataclass(frozen=True)
class CalibrationParameters:
    """The tuning values of a calibration, and what it asks of a survey."""

    # Links shorter than this, in metres, are left out.
    min_length: float = 0.1
    # A survey with fewer usable links that were heard is refused.
    min_heard_links: int = 5
    # So is one with more than this share of its links off the map, as its frame must be wrong.
    max_off_map_share: float = 0.5
    # The cross-validation has at most this many folds.
    max_folds: int = 12
    # The link margin in standard deviations. A link with a margin of 1.1 holds six times in seven.
    margin_deviations: float = 1.1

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
    """The result of a calibration. Each array has one entry for each link that was used."""

    spec_fields: dict[str, float]  # The fitted values, by the names of the spec's fields.
    lengths: Array  # In metres.
    walls: Array  # The number of walls that the link crosses.
    margins: Array  # The measured dB above the sensitivity, or NaN if the link was not heard.
    held_out_margins: Array  # The margin that a fit without the link's fold predicts.
    rms_error: float  # The root mean square error of those predictions, in dB.
    anchor_count: int  # The number of anchors.
    notes: tuple[str, ...]  # Remarks for the user.
    warnings: tuple[str, ...]  # The reasons, if any, why the survey is too thin to trust.

    def false_discovery_rate_and_recall(self) -> tuple[float, float]:
        """Return the false discovery rate and the recall of the held-out predictions.

        The first is the share of the predicted links that do not work, and the second the share of
        the working links that are predicted.
        """
        predicted = self.held_out_margins >= self.spec_fields["link_margin"]
        real = self.margins >= 0
        both = np.count_nonzero(predicted & real)
        return (predicted.sum() - both) / max(predicted.sum(), 1), both / max(real.sum(), 1)


def calibrate(
    cspace: ConfigurationSpace, anchors: Array, ends: Array, margins: Array
) -> Calibration:
    """Fit the fields of the `path_loss` radio to a survey.

    Args:
        cspace: The map, and a spec whose exponent and wall loss serve as the prior.
        anchors: The name of each link's anchor.
        ends: The two ends of each link in metres in the map frame, with shape (n, 2, 2).
        margins: The dB above the sensitivity of each link, or NaN if it was not heard.

    Raises:
        InputError: If too few of the links can be used.
    """
    lengths = np.hypot(*(ends[:, 0] - ends[:, 1]).T)
    usable, notes = _usable_links(cspace, ends, lengths, margins)
    anchors, ends, lengths, margins = (a[usable] for a in (anchors, ends, lengths, margins))
    walls = _count_walls(cspace, ends)

    # comm_radius is not known yet, so the median length stands in for it during the fit. The gain
    # is then the margin at that length, and comm_radius is the length at which it is used up.
    reference_length = float(np.median(lengths))
    unheard = np.isnan(margins)
    observations = Observations(
        reference_length / lengths,
        walls,
        min_margins=np.where(unheard, -math.inf, margins),
        max_margins=np.where(unheard, 0.0, margins),
    )
    prior = PathLossModel(
        float(np.nanmedian(margins)), cspace.spec.path_loss_exponent, cspace.spec.wall_loss
    )
    path_loss, shadowing, _ = fit_path_loss(observations, prior)
    held_out = _cross_validate(observations, prior, anchors)
    error = math.sqrt(np.nanmean((held_out - margins) ** 2))

    comm_radius = reference_length / path_loss.range_factor(path_loss.gain)
    link_margin = PARAMETERS.margin_deviations * max(error, shadowing)
    fields = {
        "comm_radius": float(f"{np.clip(comm_radius, *_COMM_RADIUS_LIMITS):.4g}"),
        "path_loss_exponent": round(path_loss.exponent, 2),
        "wall_loss": round(path_loss.wall_loss, 2),
        "link_margin": round(min(link_margin, _MAX_LINK_MARGIN), 1),
    }
    comm_range = reference_length / path_loss.range_factor(path_loss.gain - fields["link_margin"])
    notes.append(f"with that margin, a link in the open may be {comm_range:.3g} m long")
    anchor_count = len(np.unique(anchors))
    warnings = tuple(_survey_warnings(anchor_count, lengths, walls, comm_range))
    return Calibration(
        fields, lengths, walls, margins, held_out, error, anchor_count, tuple(notes), warnings
    )


def _usable_links(
    cspace: ConfigurationSpace, ends: Array, lengths: Array, margins: Array
) -> tuple[Array, list[str]]:
    """Mark the links that can be fitted, and return notes on the others and on unheard ones."""
    xy = cspace.grid.to_cells(ends).reshape(-1, 2, 2)
    off_map = ~cell_values_at(cspace.grid.cells >= -1, xy, False).all(axis=1)
    too_short = lengths < PARAMETERS.min_length
    unheard = np.isnan(margins)
    usable = ~off_map & ~too_short
    heard_count = np.count_nonzero(usable & ~unheard)
    if heard_count < PARAMETERS.min_heard_links or off_map.mean() > PARAMETERS.max_off_map_share:
        raise InputError(
            f"too little of the survey can be used: of {format_count(len(ends), 'link')}, "
            f"{heard_count} are heard and on the map, where {PARAMETERS.min_heard_links} "
            "and half of all are needed. Give metres in the map's frame"
        )
    notes = [
        f"{format_count(int(rows.sum()), 'link')} {remark}"
        for rows, remark in (
            (off_map, "left out, with an end off the map"),
            (too_short, f"left out as shorter than {PARAMETERS.min_length:g} m"),
            (unheard & usable, "with no rssi taken as not heard"),
        )
        if rows.any()
    ]
    return usable, notes


def _count_walls(cspace: ConfigurationSpace, ends: Array) -> Array:
    """Count the walls on each link. The wall on which a radio is mounted is not in front of it."""
    xy = cspace.grid.to_cells(ends)
    for index in np.flatnonzero(~floor.points_in_cells(cspace.free, xy)):
        xy[index] = cspace.snap_to_wall_face(xy[index])
    merge_gap = attenuation.WALL_MERGE_GAP / cspace.grid.resolution
    return attenuation.walls_crossed(cspace.walls, merge_gap, xy[::2], xy[1::2])


def _cross_validate(observations: Observations, prior: PathLossModel, anchors: Array) -> Array:
    """Predict each link's margin from a fit to the other folds.

    All links of an anchor are in one fold, unless there is only one anchor.
    """
    names, anchor_indices = np.unique(anchors, return_inverse=True)
    groups = anchor_indices if len(names) > 1 else np.arange(len(anchors))
    folds = groups % PARAMETERS.max_folds
    predictions = np.empty(len(folds))
    for fold in np.unique(folds):
        in_fold = folds == fold
        path_loss = fit_path_loss(observations.select(~in_fold), prior).path_loss
        margins = path_loss.margins(observations.range_ratios, observations.walls)
        predictions[in_fold] = margins[in_fold]
    return predictions


def _survey_warnings(
    anchor_count: int, lengths: Array, walls: Array, comm_range: float
) -> Iterator[str]:
    """Yield the reasons why a survey is too thin to trust. Lengths are in metres."""
    if len(lengths) < PARAMETERS.advised_links:
        links = format_count(len(lengths), "link")
        yield f"it has {links}; measure {PARAMETERS.advised_links} or more"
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
