"""Draw a calibration: the fit, its predictions for held-out anchors, and each anchor's errors."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.calibration import Calibration
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.views.figures import new_figure

_COLOUR_BY_WALLS = ("#14407a", "#e8710a", "#12873f", "#8a5a9e")  # for 0, 1, 2, and 3 or more
_RED, _GREY, _BLACK = "#d6281e", "#9aa3ae", "#16202c"
_DOTS = {"alpha": 0.5, "linewidths": 0}
_MAX_ANCHORS = 24  # Only those with the largest errors are drawn.
_UNHEARD_GAP = 3  # Unheard links are drawn this many dB below the weakest reading.


def calibration_chart(fit: Calibration, sensitivity: float) -> object:
    """Return a figure of the signal against length and prediction, and of the errors by anchor."""
    figure = new_figure(14, 5, layout="constrained")
    by_length, by_prediction, by_anchor = figure.subplots(1, 3, width_ratios=(3, 3, 2))
    by_prediction.sharey(by_length)
    _draw_model(by_length, fit, sensitivity)
    _draw_links(by_length, fit, fit.links.lengths, sensitivity)
    by_length.set(xlabel="length, m", ylabel="measured, dBm", title="The fit")

    _draw_links(by_prediction, fit, fit.held_out_margins + sensitivity, sensitivity)
    by_prediction.set(xlabel="predicted without the link's anchor, dBm")
    by_prediction.set_title(f"Held out: error {fit.rms_error:.1f} dB")
    by_prediction.axline((sensitivity, sensitivity), slope=1, color=_GREY, label="no error")
    min_rssi = sensitivity + fit.spec_fields["link_margin"]
    by_prediction.axvline(
        min_rssi, color=_BLACK, linestyle=":", label="plans use links to the right"
    )
    by_length.legend(fontsize=8, loc="upper right")
    by_prediction.legend(fontsize=8, loc="upper left")

    _draw_anchors(by_anchor, fit)
    for axes in (by_length, by_prediction, by_anchor):
        axes.spines[["top", "right"]].set_visible(False)
    if reasons := (*fit.doubts, *fit.warnings):
        title = textwrap.fill(f"Do not trust this fit: {reasons[0]}", 150)
        figure.suptitle(title, color=_RED, parse_math=False)
    return figure


def _draw_model(axes: Any, fit: Calibration, sensitivity: float) -> None:
    fields = fit.spec_fields
    path_loss = PathLossModel(0.0, fields["path_loss_exponent"], fields["wall_loss"])
    metres = np.geomspace(fit.links.lengths.min(), fit.links.lengths.max())
    max_walls = len(_COLOUR_BY_WALLS) - 1
    for walls in np.unique(np.minimum(fit.links.walls, max_walls)).astype(int):
        label = format_count(walls, "wall") + (" or more" if walls == max_walls else "")
        line = path_loss.margins(fields["comm_radius"] / metres, walls) + sensitivity
        axes.plot(metres, line, color=_COLOUR_BY_WALLS[walls], label=label)


def _draw_links(axes: Any, fit: Calibration, x: Array, sensitivity: float) -> None:
    unheard = np.isnan(fit.links.margins)
    bottom = min(np.nanmin(fit.links.margins), 0) - _UNHEARD_GAP
    rssi = np.where(unheard, bottom, fit.links.margins) + sensitivity
    colours = np.take(_COLOUR_BY_WALLS, fit.links.walls.astype(int), mode="clip")
    axes.scatter(x[~unheard], rssi[~unheard], 9, colours[~unheard], **_DOTS)
    for rows, label, style in (
        (unheard, "not heard", {"marker": "|", "color": _GREY, "linewidths": 0.7}),
        (fit.outliers, "left out as stray", {"marker": "x", "color": _RED, "linewidths": 1}),
    ):
        if rows.any():
            axes.scatter(x[rows], rssi[rows], 25, label=label, **style)
    axes.axhline(sensitivity, color=_RED, linestyle="--", label="sensitivity")


def _draw_anchors(axes: Any, fit: Calibration) -> None:
    names = list(fit.anchor_errors)[:_MAX_ANCHORS]
    errors = fit.links.errors(fit.held_out_margins)
    random = np.random.default_rng(0)
    for row, name in enumerate(names):
        own = errors[fit.links.anchors == name]
        heights = row + random.uniform(-0.25, 0.25, len(own))
        axes.scatter(own, heights, 9, _COLOUR_BY_WALLS[0], **_DOTS)
    labels = [f"{name[:20]}: {fit.anchor_errors[name]:.1f} dB" for name in names]
    axes.set_yticks(range(len(names)), labels, fontsize=8, parse_math=False)
    axes.axvline(0, color=_GREY)
    axes.set(xlabel="measured less predicted, dB", title="Each anchor's error")
    axes.invert_yaxis()
