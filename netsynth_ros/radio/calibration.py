"""Fit the radio model to a survey, and say how far the fit can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, cells_under
from netsynth_ros.model.phrases import counted
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import Evidence, PathLossModel, fit_law

_SHORTEST = 0.1  # metres
_FEWEST_LINKS, _ENOUGH_LINKS, _ENOUGH_ANCHORS, _ENOUGH_OF_A_KIND = 5, 50, 3, 10
_MOST_FOLDS = 12
_SPREADS = 1.1  # of held-out error in the margin: a link with just that holds six times in seven


@dataclass(frozen=True)
class Calibration:
    """Spec fields, and for each link its metres, its walls and its dB above the sensitivity.

    `held_out` is what a fit without the link's anchor predicts. An unheard link's margin is NaN.
    """

    fields: dict[str, float]
    lengths: Array
    walls: Array
    margins: Array
    held_out: Array
    error: float  # root mean square, in dB
    anchors: int
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # why the survey is too thin to trust

    def shares(self) -> tuple[float, float]:
        """Of the predicted links, those that are false; and of the real ones, those predicted."""
        predicted, real = self.held_out >= self.fields["link_margin"], self.margins >= 0
        both = np.count_nonzero(predicted & real)
        return (predicted.sum() - both) / max(predicted.sum(), 1), both / max(real.sum(), 1)


def calibrate(
    cspace: ConfigurationSpace, anchors: Array, ends: Array, margins: Array
) -> Calibration:
    """Fit `path_loss` to links between these ends in metres, with these dB to spare."""
    xy = cspace.grid.to_cells(ends).reshape(-1, 2, 2)
    lengths = np.hypot(*(ends[:, 0] - ends[:, 1]).T)
    off_map, tiny = (
        ~cells_under(cspace.grid.cells >= -1, xy, False).all(axis=1),
        lengths < _SHORTEST,
    )
    unheard, usable = np.isnan(margins), ~off_map & ~tiny
    notes = [
        f"{counted(int(rows.sum()), 'link')} {what}"
        for rows, what in (
            (off_map, "left out, with an end off the map"),
            (tiny, f"left out as shorter than {_SHORTEST:g} m"),
            (unheard & usable, "with no rssi taken as not heard"),
        )
        if rows.any()
    ]
    if np.count_nonzero(usable & ~unheard) < _FEWEST_LINKS or off_map.mean() > 0.5:
        raise InputError(
            f"too little of the survey can be used: of {counted(len(ends), 'link')}, "
            f"{np.count_nonzero(usable & ~unheard)} are heard and on the map, where "
            f"{_FEWEST_LINKS} and half of all are needed. Give metres in the map's frame"
        )
    anchors, ends, lengths, margins = (a[usable] for a in (anchors, ends, lengths, margins))
    mounted = cspace.grid.to_cells(ends)
    for index in np.flatnonzero(~floor.all_stand(cspace.free, mounted)):
        mounted[index] = cspace.on_free_side(mounted[index])
    gap = attenuation.ONE_WALL / cspace.grid.resolution
    walls = attenuation.walls_crossed(cspace.walls, gap, mounted[::2], mounted[1::2])
    usual = float(np.median(lengths))
    bounds = (np.where(np.isnan(margins), edge, margins) for edge in (-math.inf, 0.0))
    evidence = Evidence(usual / lengths, walls, *bounds)
    prior = PathLossModel(
        float(np.nanmedian(margins)), cspace.spec.path_loss_exponent, cspace.spec.wall_loss
    )

    names, folds = np.unique(anchors, return_inverse=True)
    folds = (folds if len(names) > 1 else np.arange(len(folds))) % _MOST_FOLDS
    held_out = np.empty(len(folds))
    for fold in np.unique(folds):
        path_loss = fit_law(evidence.picked(folds != fold), prior).path_loss
        held_out[folds == fold] = path_loss.margins(evidence.closeness, walls)[folds == fold]
    path_loss, scatter, _ = fit_law(evidence, prior)
    error = math.sqrt(np.nanmean((held_out - margins) ** 2))
    fields = {
        "comm_radius": float(
            f"{np.clip(usual / path_loss.share_after(path_loss.gain), 0.001, 1e5):.4g}"
        ),
        "path_loss_exponent": round(path_loss.exponent, 2),
        "wall_loss": round(path_loss.wall_loss, 2),
        "link_margin": round(min(_SPREADS * max(error, scatter), 100), 1),
    }
    reach = usual / path_loss.share_after(path_loss.gain - fields["link_margin"])
    notes.append(f"with that margin, a link in the open may be {reach:.3g} m long")
    doubts = tuple(_doubts(len(names), lengths, walls, reach))
    return Calibration(
        fields, lengths, walls, margins, held_out, error, len(names), (*notes,), doubts
    )


def _doubts(anchors: int, lengths: Array, walls: Array, reach: float) -> Iterator[str]:
    short, long = np.quantile(lengths, (0.05, 0.95))
    if len(lengths) < _ENOUGH_LINKS:
        yield f"it has {counted(len(lengths), 'link')}; measure {_ENOUGH_LINKS} or more"
    if anchors < _ENOUGH_ANCHORS:
        yield f"it has {counted(anchors, 'anchor')}; use {_ENOUGH_ANCHORS} or more"
    if long < 2 * short:
        yield f"nearly all links are {short:.1f} to {long:.1f} m long, so the exponent is a guess"
    if min(np.count_nonzero(walls), np.count_nonzero(walls == 0)) < _ENOUGH_OF_A_KIND:
        yield f"wall_loss needs {_ENOUGH_OF_A_KIND} links through walls and as many in the open"
    if reach > 2 * lengths.max():
        yield f"plans would have links of {reach:.3g} m, and none here is over {lengths.max():.3g}"
