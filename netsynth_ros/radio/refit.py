"""Refit the path-loss model during a mission, from the links between deployed nodes.

Goals that are still to be placed are planned with the result. A few links say little about a whole
site, and every change of the model moves goals. So the fit is shrunk towards the spec's model by
as much as chance could explain, and then rounded. It also finds sections of wall that take more
than the others, such as steel ones. For the fit to a survey before a mission, see `calibration`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array, cell_values_at
from netsynth_ros.model.plan import MEASURED_RANGE_FACTOR
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import (
    MAX_RANGE_RATIO,
    Observations,
    PathLossFit,
    PathLossModel,
    fit_path_loss,
)


@dataclass(frozen=True)
class RefitParameters:
    """The tuning values that decide when, and how far, measurements change the model."""

    # With fewer usable links than this, the model stays as it is.
    min_links: int = 12
    # With more than this, an evenly spaced sample of them is fitted.
    max_links: int = 4000
    # Radios in the same square of this side, in metres, fade alike and count as one place.
    place_size: float = 1.5
    # The links must amount to this many independent places. Those of one radio never amount to 4.
    min_places: float = 4
    # The walls in a square of this side, in metres, form a section that is of one material.
    section_size: float = 3.0
    # A link is sampled at this many points at most, to find the sections that it crosses.
    max_samples_per_link: int = 600
    # The shadowing is taken to be at least this many dB, as a few links can show less than is true.
    min_shadowing: float = 4.0
    # A fit counts only as far as it differs from the model by more than this many standard errors,
    significance: float = 2.0
    # plus this share of the shadowing, since a smaller change is lost in the spread between links.
    min_effect: float = 0.4
    # Changes of the gain in dB, the exponent and the two losses in dB are rounded to these steps.
    rounding_steps: tuple[float, ...] = (0.5, 0.1, 0.5, 2.0)
    # A section's extra loss is rounded to a multiple of this many dB.
    extra_loss_step: int = 4


PARAMETERS = RefitParameters()


class Refit(NamedTuple):
    """A model that the measurements support better than the spec's."""

    path_loss: PathLossModel
    extra_loss: Array | None  # The further dB of a wall in each cell, as uint8; None if all are 0.
    note: str  # A sentence for the report.


def refit_path_loss(
    cspace: ConfigurationSpace,
    prior: PathLossModel,
    attenuation_map: attenuation.AttenuationMap,
    ends: Array,
    comm_radii: Array,
    works: Array,
    margins: Array,
) -> Refit | None:
    """Refit the spec's model to measured links, or return None if they give no reason to.

    Args:
        cspace: The map and the spec.
        prior: The spec's path-loss model.
        attenuation_map: The walls under that model.
        ends: The two ends of each link in cell coordinates, with shape (n, 2, 2).
        comm_radii: The smaller comm_radius of each link's ends, in cells.
        works: Whether each link was heard.
        margins: The measured margin of each link in dB, or NaN if it is not known.
    """
    resolution = cspace.grid.resolution
    needs_sight = cspace.spec.radio == "line_of_sight"
    wall_cells = attenuation_map.walls if needs_sight else cspace.walls
    lengths = np.hypot(*(ends[:, 0] - ends[:, 1]).T)
    range_ratios = comm_radii / np.maximum(lengths, comm_radii / MAX_RANGE_RATIO)
    walls = attenuation.walls_crossed(wall_cells, attenuation_map.merge_gap, ends[:, 0], ends[:, 1])

    # Unheard links are only recorded up to a certain length, so longer ones are a biased sample.
    is_usable = range_ratios * MEASURED_RANGE_FACTOR >= 1
    if needs_sight:
        is_usable &= walls == 0
    rows = np.flatnonzero(is_usable)
    if len(rows) < PARAMETERS.min_links:
        return None
    places = _effective_places(ends[rows] * resolution)
    if places < PARAMETERS.min_places:
        return None
    rows = rows[:: math.ceil(len(rows) / PARAMETERS.max_links)]

    # A spec that charges nothing for thickness keeps to that.
    thickness = np.zeros(len(walls))
    if prior.thickness_loss:
        gap, a, b = attenuation_map.merge_gap, ends[:, 0], ends[:, 1]
        thickness = attenuation.excess_thickness(wall_cells, gap, a, b) * resolution
    bounds = _margin_bounds(works, margins)
    observations = Observations(range_ratios, walls, thickness, *bounds).select(rows)
    side = max(round(PARAMETERS.section_size / resolution), 1)
    crossings, sections = _sections_crossed(wall_cells, side, ends[rows], walls[rows] > 0)
    fit = fit_path_loss(observations, prior, crossings)
    path_loss = _shrink_towards_prior(fit, prior, observations, places)

    step = PARAMETERS.extra_loss_step
    section_losses = np.zeros([math.ceil(length / side) for length in wall_cells.shape], np.uint8)
    section_losses.ravel()[sections] = step * np.round(fit.extra_losses / step)
    extra_loss = None
    if section_losses.any():
        section_rows, section_columns = (np.arange(length) // side for length in wall_cells.shape)
        extra_loss = section_losses[section_rows[:, None], section_columns]
    elif path_loss == prior:
        return None
    return Refit(path_loss, extra_loss, _describe(path_loss, fit.shadowing, section_losses))


def _margin_bounds(works: Array, margins: Array) -> tuple[Array, Array]:
    """Return a lower and an upper bound on each margin. Without a value, only its sign is known."""
    is_unknown = np.isnan(margins)
    low = np.where(is_unknown, np.where(works, 0.0, -math.inf), margins)
    high = np.where(is_unknown, np.where(works, math.inf, 0.0), margins)
    return low, high


def _effective_places(ends: Array) -> float:
    """Return Kish's effective sample size of the places at these link ends, given in metres."""
    squares = ends.reshape(-1, 2) // PARAMETERS.place_size
    counts = np.unique(squares, axis=0, return_counts=True)[1]
    return float(counts.sum() ** 2 / np.square(counts).sum())


def _sections_crossed(
    wall_cells: Array, side: int, ends: Array, crosses_wall: Array
) -> tuple[sparse.csr_matrix, Array]:
    """Find the wall sections that each link crosses. A section is a square of `side` cells.

    Returns:
        A matrix of links by sections with 1 for a crossing, and for each of its columns the flat
        index of the section in the grid of squares.
    """
    longest = abs(ends[:, 0] - ends[:, 1]).max()
    samples = min(int(2 * longest) + 2, PARAMETERS.max_samples_per_link)
    steps = np.linspace(0, 1, samples)[:, None]
    points = ends[:, None, 0] + steps * (ends[:, None, 1] - ends[:, None, 0])
    in_wall = (cell_values_at(wall_cells, points, 0) > 0) & crosses_wall[:, None]
    # The changes come in pairs, where a link enters a wall and where it leaves. The sample midway
    # between them decides the section.
    links, changes = np.nonzero(np.diff(in_wall, axis=1, prepend=False, append=False))
    links = links[::2]
    middles = (changes[::2] + changes[1::2] - 1) // 2
    column, row = (points[links, middles] // side).astype(int).T
    sections_per_row = math.ceil(wall_cells.shape[1] / side)
    sections, indices = np.unique(row * sections_per_row + column, return_inverse=True)
    counts = sparse.csr_matrix((np.ones(len(links)), (links, indices)), (len(ends), len(sections)))
    return counts.sign(), sections


def _shrink_towards_prior(
    fit: PathLossFit, prior: PathLossModel, observations: Observations, places: float
) -> PathLossModel:
    """Move the prior towards the fit as far as the evidence warrants, in rounded steps.

    The weight has the form of the positive-part James-Stein estimator: 1 - noise / signal, where
    the signal is the mean squared difference between the margins that the two models predict.
    """
    fitted = fit.path_loss.margins(*observations[:3])
    expected = prior.margins(*observations[:3])
    shadowing = max(fit.shadowing, PARAMETERS.min_shadowing)
    noise = (shadowing * (PARAMETERS.significance / math.sqrt(places) + PARAMETERS.min_effect)) ** 2
    weight = max(1 - noise / max(np.mean((fitted - expected) ** 2), 1e-9), 0.0)

    steps = PARAMETERS.rounding_steps
    change = np.round(weight * np.subtract(fit.path_loss, prior) / steps) * steps
    lowest = PathLossModel(gain=-math.inf, exponent=1, wall_loss=0, thickness_loss=0)
    gain, exponent, *losses = np.maximum(np.add(prior, change), lowest).round(6).tolist()
    # The gain may not stretch the range beyond the length up to which links were fitted.
    max_gain = round(10 * exponent * math.log10(MEASURED_RANGE_FACTOR), 1)
    return PathLossModel(min(gain, max_gain), exponent, *losses)


def _describe(path_loss: PathLossModel, shadowing: float, section_losses: Array) -> str:
    gain = path_loss.gain + 0.0  # Adding zero keeps -0.0 from being printed with a minus sign.
    note = (
        f"Goals are planned for the radio as refitted: {gain:+g} dB at comm_radius, "
        f"exponent {path_loss.exponent:g}, {path_loss.wall_loss:g} dB a wall, "
        f"{path_loss.thickness_loss:g} dB a metre of thick wall, scatter {shadowing:.0f} dB"
    )
    if count := int(np.count_nonzero(section_losses)):
        places = format_count(count, "place")
        note += f", and up to {section_losses.max()} dB more through walls in {places}"
    return note
