"""Find the signs that a survey was not recorded as its file says, and name the likely cause.

A mistake in the positions is found by trying the usual corrections, and seeing whether the model
then fits much better. The other checks look for what no correction explains.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.formatting import format_ids
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.survey import Survey
from netsynth_ros.radio import survey_fit
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.radio.survey_fit import SurveyLinks, fit_links, on_map, survey_prior, trace_links


@dataclass(frozen=True)
class DoubtParameters:
    """How strong the evidence against a survey must be."""

    # Corrections are tried on a sample of at most this many links.
    max_links: int = 2000
    # A correction must leave this share of the links on the map,
    min_on_map_share: float = 0.9
    # and raise the log posterior by this much,
    min_evidence: float = 15.0
    # and by this much for each link that it moves, since neighbouring links fade alike.
    min_evidence_per_link: float = 0.06
    # The corrected fit must explain this share of the signal's variance.
    min_corrected_share: float = 0.25
    # Another anchor's position is tried if its distances correlate better with the signal by this.
    min_correlation_gain: float = 0.15
    # At most this many swaps of two anchors are tried.
    max_swaps: int = 6
    # An anchor, or a group of links, is judged only if it has this many links.
    min_links: int = 10
    # An anchor is doubted if its error is more than this many times the shadowing of the others,
    max_anchor_error_ratio: float = 2.0
    # and more than this many dB, as sound radios differ by a few.
    max_anchor_error: float = 8.0
    # The links up to the first of these quantiles of length are near, and from the second far.
    near_and_far_quantiles: tuple[float, float] = (0.4, 0.75)
    # Far links are doubted if they exceed what the near ones predict by this many times the
    # shadowing.
    max_far_excess: float = 2.5
    # Length and walls must explain this share of the signal's variance.
    min_explained_share: float = 0.15


PARAMETERS = DoubtParameters()

_Correction = tuple[str, Array]  # The mistake in words, and the links' ends without it.


def survey_doubts(
    cspace: ConfigurationSpace,
    survey: Survey,
    sensitivity: float,
    outliers: Array,
    anchor_errors: dict[str, float],
) -> list[str]:
    """Return the reasons not to trust the fit to a survey, with the likeliest cause first.

    Args:
        cspace: The map, and a spec whose exponent and wall loss serve as the prior.
        survey: One row for each link, all on the map.
        sensitivity: The least dBm that a receiver needs.
        outliers: A mask of the links that the fit leaves out.
        anchor_errors: The root mean square error of each anchor in dB, when it is held out.
    """
    prior = survey_prior(cspace)
    corrections = [*_frame_corrections(cspace.grid, survey), *_anchor_corrections(survey)]
    # Stray values would drown the evidence, but the links of a misplaced anchor are the evidence.
    for rows in (~outliers, np.ones_like(outliers))[: 1 + outliers.any()]:
        tried = ((mistake, ends[rows]) for mistake, ends in corrections)
        if doubt := _best_correction(cspace, survey.select(rows), sensitivity, tried):
            return [doubt]
    links = trace_links(cspace, survey, sensitivity)
    inliers = links.select(~outliers)
    doubts = [*_far_links_too_strong(links, prior), *_odd_anchors(links, anchor_errors, prior)]
    if outliers.mean() > survey_fit.PARAMETERS.max_stray_share:
        doubts.append(f"{outliers.mean():.0%} of the links are outliers, too many to be strays")
    if (explained := _explained_share(inliers, prior)) < PARAMETERS.min_explained_share:
        causes = (
            "; check that each rssi is that of its row's positions, and not that of a relay's "
            "last hop, and that the map is the right one"
        )
        doubts.append(
            f"length and walls explain only {max(explained, 0):.0%} of the signal's variance"
            + ("" if doubts else causes)
        )
    return doubts


def likely_frame_mistake(
    cspace: ConfigurationSpace, survey: Survey, sensitivity: float
) -> str | None:
    """Return the mistake that best explains why a survey lies off the map, if any does."""
    survey = survey.select(_sample(len(survey.rssi)))
    costs = {}
    for mistake, ends in _frame_corrections(cspace.grid, survey):
        if _is_on_map(cspace, corrected := survey._replace(ends=ends)):
            links = trace_links(cspace, corrected, sensitivity)
            costs[mistake] = fit_links(links, survey_prior(cspace)).cost
    return min(costs, key=costs.__getitem__, default=None)


def _best_correction(
    cspace: ConfigurationSpace,
    survey: Survey,
    sensitivity: float,
    corrections: Iterable[_Correction],
) -> str | None:
    """Describe the correction that improves the fit most, if any does so beyond chance."""
    prior = survey_prior(cspace)
    survey = survey.select(rows := _sample(len(survey.rssi)))
    as_given = fit_links(trace_links(cspace, survey, sensitivity), prior)
    doubt, most_evidence = None, PARAMETERS.min_evidence
    for mistake, ends in corrections:
        corrected = survey._replace(ends=ends[rows])
        moved = np.count_nonzero((corrected.ends != survey.ends).any(axis=(1, 2)))
        if not moved or not _is_on_map(cspace, corrected):
            continue
        links = trace_links(cspace, corrected, sensitivity)
        fit = fit_links(links, prior)
        evidence = as_given.cost - fit.cost
        if evidence <= max(most_evidence, PARAMETERS.min_evidence_per_link * moved):
            continue
        # A survey with some other fault may fit less badly in a wrong frame, but not well.
        if _explained_share(links, prior) >= PARAMETERS.min_corrected_share:
            most_evidence = evidence
            doubt = (
                f"it seems that {mistake}: correcting that cuts the spread about the fit "
                f"from {as_given.shadowing:.1f} to {fit.shadowing:.1f} dB"
            )
    return doubt


def _sample(count: int) -> Array:
    """Choose rows at random, since evenly spaced ones could all be those of one anchor."""
    return np.sort(np.random.default_rng(0).permutation(count)[: PARAMETERS.max_links])


def _is_on_map(cspace: ConfigurationSpace, survey: Survey) -> bool:
    return bool(on_map(cspace, survey).mean() >= PARAMETERS.min_on_map_share)


def _frame_corrections(grid: Grid, survey: Survey) -> Iterator[_Correction]:
    """Yield the usual mistakes of frame and unit, made for both ends or for just one."""
    xy = survey.ends.reshape(-1, 2)
    height, width = grid.cells.shape
    cells = grid.to_cells(xy)
    frames = {
        "y runs downwards": grid.to_world(cells * (1, -1) + (0, height)),
        "y has the wrong sign": xy * (1, -1),
        "x runs from right to left": grid.to_world(cells * (-1, 1) + (width, 0)),
        "the map is turned by 180 degrees": grid.to_world((width, height) - cells),
        "x and y are swapped": xy[:, ::-1],
        "the origin is the image's bottom left corner": grid.to_world(xy / grid.resolution),
        "y runs downwards from the image's top left corner": grid.to_world(
            xy / grid.resolution * (1, -1) + (0, height)
        ),
        "the unit is the image's pixel": grid.to_world(xy * (1, -1) + (0, height)),
        "the unit is the foot": xy * 0.3048,
        "the unit is the centimetre": xy / 100,
        "the unit is the millimetre": xy / 1000,
    }
    seen = [xy]
    for mistake, corrected in frames.items():
        if any(np.allclose(corrected, other) for other in seen):  # as when the origin is (0, 0)
            continue
        seen.append(corrected)
        ends = corrected.reshape(-1, 2, 2)
        yield mistake, ends
        yield f"{mistake} for the anchors", np.stack([ends[:, 0], survey.ends[:, 1]], axis=1)
        yield f"{mistake} except for the anchors", np.stack([survey.ends[:, 0], ends[:, 1]], axis=1)


def _anchor_corrections(survey: Survey) -> Iterator[_Correction]:
    """Yield the exchanges of anchors' positions under which signals fall most with distance.

    These are the best swaps of two, and the best reassignment of all. They are chosen by rank
    correlation and not by the fit, which misplaced anchors have spoilt.
    """
    from scipy import optimize, stats  # These are slow to import.

    names, firsts, counts = np.unique(survey.anchors, return_index=True, return_counts=True)
    names, firsts = (column[counts >= PARAMETERS.min_links] for column in (names, firsts))
    places = survey.ends[firsts, 0]
    # The bonus for staying keeps anchors that stand close together from changing places by chance.
    scores = np.eye(len(names)) * PARAMETERS.min_correlation_gain
    for index, name in enumerate(names):
        own = survey.select(survey.anchors == name)
        weakness = stats.rankdata(-np.nan_to_num(own.rssi, nan=-np.inf))
        distances = np.linalg.norm(own.ends[:, 1] - places[:, None], axis=2)
        scores[index] += _standardised(stats.rankdata(distances, axis=1)) @ _standardised(weakness)

    def with_places(moves: dict[int, int]) -> Array:
        ends = survey.ends.copy()
        for anchor, place in moves.items():
            ends[survey.anchors == names[anchor], 0] = places[place]
        return ends

    gains = scores - scores.diagonal()[:, None]
    gains = np.triu(gains + gains.T)
    swaps = sorted(np.argwhere(gains > 0).tolist(), key=lambda pair: -gains[tuple(pair)])
    for a, b in swaps[: PARAMETERS.max_swaps]:
        mistake = f"the positions of anchors {names[a]} and {names[b]} are swapped"
        yield mistake, with_places({a: b, b: a})
    assigned = optimize.linear_sum_assignment(scores, maximize=True)[1]
    moves = {anchor: place for anchor, place in enumerate(assigned) if anchor != place}
    if len(moves) > 2:
        words = [f"{names[anchor]} is at that of {names[place]}" for anchor, place in moves.items()]
        yield f"the anchors' positions are mixed up ({format_ids(words)})", with_places(moves)


def _standardised(values: Array) -> Array:
    """Scale each row so that the dot product of two is their correlation, or 0 for a constant."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-9)


def _far_links_too_strong(links: SurveyLinks, prior: PathLossModel) -> Iterator[str]:
    """Yield a doubt if the signal stops falling with distance. Near links are seldom relayed."""
    near_length, far_length = np.quantile(links.lengths, PARAMETERS.near_and_far_quantiles)
    near, far = links.select(links.lengths <= near_length), links.select(links.lengths > far_length)
    if min(len(near.lengths), len(far.lengths)) < PARAMETERS.min_links:
        return
    fit = fit_links(near, prior)
    excess = np.median(np.nan_to_num(far.margins - far.predict(fit.path_loss), nan=-np.inf))
    if excess > PARAMETERS.max_far_excess * fit.shadowing:
        yield (
            f"links over {far_length:.3g} m are {excess:.0f} dB stronger than the short ones "
            "predict. Their rssi may be that of a relay's last hop, so turn the mesh's relaying "
            "off. Or the logger may repeat an old value, or omit what it did not hear"
        )


def _odd_anchors(
    links: SurveyLinks, errors: dict[str, float], prior: PathLossModel
) -> Iterator[str]:
    """Yield a doubt for each anchor that the model of the others fits far worse than them."""
    for name, error in errors.items():
        own = links.anchors == name
        is_judged = min(own.sum(), (~own).sum()) >= PARAMETERS.min_links
        if not is_judged or error <= PARAMETERS.max_anchor_error:
            continue
        others = links.select(~own)
        fit = fit_links(others, prior)
        if error > PARAMETERS.max_anchor_error_ratio * fit.shadowing:
            yield (
                f"anchor {name} is off by {error:.1f} dB, where the others spread by "
                f"{fit.shadowing:.1f}; check its position, its antenna and its power"
            )


def _explained_share(links: SurveyLinks, prior: PathLossModel) -> float:
    """Return the coefficient of determination, R², with the unheard links taken into account."""
    none = np.zeros_like(links.walls)
    alike = links._replace(lengths=np.ones_like(links.lengths), walls=none, thickness=none)
    return 1 - (fit_links(links, prior).shadowing / fit_links(alike, prior).shadowing) ** 2
