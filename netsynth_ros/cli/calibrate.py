"""The `calibrate` command: fit the path-loss model to a survey, and write a parameter file."""

from __future__ import annotations

from argparse import Namespace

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
from netsynth_ros.model.formatting import format_count, format_ids
from netsynth_ros.model.spec import Spec
from netsynth_ros.radio.calibration import Calibration, calibrate
from netsynth_ros.views.calibration_chart import calibration_chart
from netsynth_ros.views.figures import picture_format, save_figure

_MAX_LISTED_ANCHORS = 24


def run(arguments: Namespace) -> int:
    """Run the command. If the survey seems wrong or too thin, write no parameters and return 1."""
    if (sensitivity := SENSITIVITY.parse(arguments.sensitivity)) is None:
        raise InputError("--sensitivity must be the least dBm that a receiver needs")
    picture = arguments.picture
    if picture is not None:
        picture = picture or as_path(arguments.output).with_suffix(".png")
        picture_format(picture)
    grid = load_map(arguments.map, arguments.resolution)
    column_names = arguments.columns.split(",") if arguments.columns else ()
    survey, file_notes = load_survey(arguments.survey, arguments.anchors, column_names)
    inputs = [arguments.survey, *filter(None, [arguments.anchors]), *files_of_map(arguments.map)]
    check_outputs([arguments.output, *filter(None, [picture])], inputs)
    fit = calibrate(ConfigurationSpace(grid, Spec()), survey, sensitivity)
    summary, is_trusted = _summary(fit, file_notes), not (fit.warnings or fit.doubts)

    if is_trusted:
        values = {"radio": "path_loss", **fit.spec_fields, "sensitivity": sensitivity}
        heading = "".join(f"# {_printable(line)}\n" for line in summary)
        text = heading + yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)
        write_atomically({as_path(arguments.output): text.encode()})
    fields = ", ".join(f"{name} {value:g}" for name, value in fit.spec_fields.items())
    notes = (f"note: {note}" for note in grid.warnings)
    outcome = f"wrote {arguments.output}" if is_trusted else f"did not write {arguments.output}"
    say("\n".join([fields, *summary, *notes, outcome]))
    if picture:
        save_figure(calibration_chart(fit, sensitivity), picture)
        say(f"wrote {picture}")
    return 0 if is_trusted else 1


def _summary(fit: Calibration, file_notes: list[str]) -> list[str]:
    false_share, kept_share = fit.false_discovery_rate_and_recall()
    anchor_count = len(fit.anchor_errors)
    fitted = format_count(int((~fit.outliers).sum()), "link")
    merged = f", from {fit.sample_count:,} samples" if fit.sample_count else ""
    errors = [f"{name} {error:.1f}" for name, error in fit.anchor_errors.items()]
    return [
        f"fitted to {fitted} of {format_count(anchor_count, 'anchor')}{merged}",
        f"on held-out {'anchors' if anchor_count > 1 else 'links'}: "
        f"error {fit.rms_error:.1f} dB; "
        f"{false_share:.1%} of the predicted links are false, "
        f"and {kept_share:.1%} of the real ones are kept",
        f"error of each anchor in dB: {format_ids(errors, _MAX_LISTED_ANCHORS)}",
        *(f"note: {note}" for note in (*file_notes, *fit.notes)),
        *(f"DO NOT TRUST: {doubt}" for doubt in fit.doubts),
        *(f"TOO THIN TO TRUST: {warning}" for warning in fit.warnings),
    ]


def _printable(line: str) -> str:
    """Replace what YAML does not allow in a comment, and an anchor's name may hold."""
    return "".join(character if character.isprintable() else "?" for character in line)
