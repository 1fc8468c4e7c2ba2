"""The `calibrate` command: fit the path-loss model to a survey, and write a parameter file."""

from __future__ import annotations

from argparse import Namespace

import numpy as np
import yaml

from netsynth_ros.cli.request import check_outputs
from netsynth_ros.cli.terminal import say
from netsynth_ros.deployment.ros_parameters import SENSITIVITY
from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.map_file import files_of_map, load_map
from netsynth_ros.files.survey_file import load_survey
from netsynth_ros.files.text import as_path
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.spec import Spec
from netsynth_ros.radio.calibration import Calibration, calibrate
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.views.figures import new_figure, picture_format, save_figure

_COLOUR_BY_WALLS = ("#14407a", "#e8710a", "#12873f", "#8a5a9e")  # for 0, 1, 2, and 3 or more


def run(arguments: Namespace) -> int:
    """Run the command. Return 1 if the survey is too small or too uniform to trust, or else 0."""
    if (sensitivity := SENSITIVITY.parse(arguments.sensitivity)) is None:
        raise InputError("--sensitivity must be the least dBm that a receiver needs")
    picture = arguments.picture
    if picture is not None:
        picture = picture or as_path(arguments.output).with_suffix(".png")
        picture_format(picture)
    grid = load_map(arguments.map, arguments.resolution)
    survey = load_survey(arguments.survey)
    inputs = [arguments.survey, *files_of_map(arguments.map)]
    check_outputs([arguments.output, *filter(None, [picture])], inputs)
    fit = calibrate(
        ConfigurationSpace(grid, Spec()), survey.anchors, survey.ends, survey.rssi - sensitivity
    )

    values = {"radio": "path_loss", **fit.spec_fields, "sensitivity": sensitivity}
    heading = "".join(f"# {line}\n" for line in _summary(fit))
    text = heading + yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)
    write_atomically({as_path(arguments.output): text.encode()})
    fields = ", ".join(f"{name} {value:g}" for name, value in fit.spec_fields.items())
    notes = (f"note: {note}" for note in grid.warnings)
    say("\n".join([fields, *_summary(fit), *notes, f"wrote {arguments.output}"]))
    if picture:
        save_figure(_chart(fit, sensitivity), picture)
        say(f"wrote {picture}")
    return 1 if fit.warnings else 0


def _summary(fit: Calibration) -> list[str]:
    false_share, kept_share = fit.false_discovery_rate_and_recall()
    return [
        f"fitted to {format_count(len(fit.lengths), 'link')} "
        f"of {format_count(fit.anchor_count, 'anchor')}",
        f"on held-out {'anchors' if fit.anchor_count > 1 else 'links'}: "
        f"error {fit.rms_error:.1f} dB; "
        f"{false_share:.1%} of the predicted links are false, "
        f"and {kept_share:.1%} of the real ones are kept",
        *(f"note: {note}" for note in fit.notes),
        *(f"TOO THIN TO TRUST: {warning}" for warning in fit.warnings),
    ]


def _chart(fit: Calibration, sensitivity: float) -> object:
    """Return a figure of the measured signal against length, and against held-out predictions."""
    fields = fit.spec_fields
    figure = new_figure(11, 4.8, layout="constrained")
    by_length, by_prediction = figure.subplots(1, 2, sharey=True)
    path_loss = PathLossModel(0.0, fields["path_loss_exponent"], fields["wall_loss"])
    metres = np.geomspace(fit.lengths.min(), fit.lengths.max())
    rssi = fit.margins + sensitivity
    max_walls = len(_COLOUR_BY_WALLS) - 1
    for walls, colour in enumerate(_COLOUR_BY_WALLS):
        if (rows := np.minimum(fit.walls, max_walls) == walls).any():
            label = format_count(walls, "wall") + (" or more" if walls == max_walls else "")
            line = path_loss.margins(fields["comm_radius"] / metres, walls) + sensitivity
            by_length.plot(metres, line, color=colour, label=label)
            for axes, x in (
                (by_length, fit.lengths),
                (by_prediction, fit.held_out_margins + sensitivity),
            ):
                axes.scatter(x[rows], rssi[rows], 6, colour, alpha=0.35, linewidths=0)
    by_length.set(xlabel="length, m", ylabel="measured, dBm", title="The fit")
    by_prediction.set(xlabel="predicted without the link's anchor, dBm")
    by_prediction.set_title(f"Held out: error {fit.rms_error:.1f} dB")
    by_prediction.axline((sensitivity, sensitivity), slope=1, color="#b9c0c9", label="no error")
    min_rssi = sensitivity + fields["link_margin"]
    by_prediction.axvline(
        min_rssi, color="#16202c", linestyle=":", label="plans use links to the right"
    )
    for axes in (by_length, by_prediction):
        axes.axhline(sensitivity, color="#d6281e", linestyle="--", label="sensitivity")
        axes.legend(fontsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
