"""`netsynth calibrate`: from a survey to a parameter file, a summary and a chart."""

from __future__ import annotations

from argparse import Namespace

import numpy as np
import yaml

from netsynth_ros.cli.request import check_outputs
from netsynth_ros.cli.terminal import say
from netsynth_ros.deployment.node_parameters import SENSITIVITY
from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.map_file import files_of_map, load_map
from netsynth_ros.files.survey_file import load_survey
from netsynth_ros.files.text import as_path
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.phrases import counted
from netsynth_ros.model.spec import Spec
from netsynth_ros.radio.calibration import Calibration, calibrate
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.views.figures import format_of, new_figure, save_figure

_COLOURS = ("#14407a", "#e8710a", "#12873f", "#8a5a9e")


def run(arguments: Namespace) -> int:
    """The exit status is 1 if the survey is too thin to trust."""
    if (sensitivity := SENSITIVITY.parse(arguments.sensitivity)) is None:
        raise InputError("--sensitivity must be the least dBm that a receiver needs")
    picture = arguments.picture
    if picture is not None:
        format_of(picture := picture or as_path(arguments.output).with_suffix(".png"))
    grid, survey = load_map(arguments.map, arguments.resolution), load_survey(arguments.survey)
    inputs = [arguments.survey, *files_of_map(arguments.map)]
    check_outputs([arguments.output, *filter(None, [picture])], inputs)
    fit = calibrate(
        ConfigurationSpace(grid, Spec()), survey.anchors, survey.ends, survey.rssi - sensitivity
    )

    values = {"radio": "path_loss", **fit.fields, "sensitivity": sensitivity}
    heading = "".join(f"# {line}\n" for line in _summary(fit))
    text = heading + yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)
    write_atomically({as_path(arguments.output): text.encode()})
    fields = ", ".join(f"{name} {value:g}" for name, value in fit.fields.items())
    notes = (f"note: {note}" for note in grid.warnings)
    say("\n".join([fields, *_summary(fit), *notes, f"wrote {arguments.output}"]))
    if picture:
        save_figure(_chart(fit, sensitivity), picture)
        say(f"wrote {picture}")
    return int(bool(fit.doubts))


def _summary(fit: Calibration) -> list[str]:
    false, kept = fit.shares()
    return [
        f"fitted to {counted(len(fit.lengths), 'link')} of {counted(fit.anchors, 'anchor')}",
        f"on held-out {'anchors' if fit.anchors > 1 else 'links'}: error {fit.error:.1f} dB; "
        f"{false:.1%} of the predicted links are false, and {kept:.1%} of the real ones are kept",
        *(f"note: {note}" for note in fit.notes),
        *(f"TOO THIN TO TRUST: {doubt}" for doubt in fit.doubts),
    ]


def _chart(fit: Calibration, sensitivity: float) -> object:
    figure, fields = new_figure(11, 4.8, layout="constrained"), fit.fields
    by_length, by_guess = figure.subplots(1, 2, sharey=True)
    path_loss = PathLossModel(0.0, fields["path_loss_exponent"], fields["wall_loss"])
    metres, heard = np.geomspace(fit.lengths.min(), fit.lengths.max()), fit.margins + sensitivity
    for walls, colour in enumerate(_COLOURS):
        if (rows := np.minimum(fit.walls, len(_COLOURS) - 1) == walls).any():
            label = counted(walls, "wall") + " or more" * (walls == len(_COLOURS) - 1)
            line = path_loss.margins(fields["comm_radius"] / metres, walls) + sensitivity
            by_length.plot(metres, line, color=colour, label=label)
            for axes, x in ((by_length, fit.lengths), (by_guess, fit.held_out + sensitivity)):
                axes.scatter(x[rows], heard[rows], 6, colour, alpha=0.35, linewidths=0)
    by_length.set(xlabel="length, m", ylabel="measured, dBm", title="The fit")
    by_guess.set(xlabel="predicted without the link's anchor, dBm")
    by_guess.set_title(f"Held out: error {fit.error:.1f} dB")
    by_guess.axline((sensitivity, sensitivity), slope=1, color="#b9c0c9", label="no error")
    least = sensitivity + fields["link_margin"]
    by_guess.axvline(least, color="#16202c", linestyle=":", label="plans use links to the right")
    for axes in (by_length, by_guess):
        axes.axhline(sensitivity, color="#d6281e", linestyle="--", label="sensitivity")
        axes.legend(fontsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
