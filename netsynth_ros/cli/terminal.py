"""Print the command's results to standard output, and everything else to standard error."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import TextIO

from netsynth_ros.model.report import Report


def say(text: str) -> None:
    """Print a result, of one or more lines, to standard output."""
    _write(sys.stdout, text.split("\n"))


def warn(text: str) -> None:
    """Print one line about the run itself to standard error."""
    _write(sys.stderr, [f"netsynth: {text}"])


def _write(stream: TextIO, lines: list[str]) -> None:
    # Ids and paths come from users' files, and must not act as terminal escape sequences.
    text = "\n".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in s) for s in lines)
    try:
        text.encode(stream.encoding or "utf-8")
    except UnicodeEncodeError:
        text = text.replace("²", "2").encode("ascii", "backslashreplace").decode()
    try:
        print(text, file=stream, flush=True)
    except OSError:  # the reader has gone, as with `| head`, but the files must still be written
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def summary(report: Report) -> str:
    """Return the report's summary, followed by a table of each stage's time and nodes."""
    lines = [report.summary()]
    if report.stages:
        width = max(len(stage.name) for stage in report.stages)
        lines.append(f"  {'stage':{max(width, 5)}}  seconds   nodes  placed   saved")
        lines += [
            f"  {stage.name:{max(width, 5)}} {stage.seconds:8.2f} {stage.nodes:7} "
            f"{max(-stage.saved, 0):7} {max(stage.saved, 0):7}"
            for stage in report.stages
        ]
    return "\n".join(lines)


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[str, float, str], None]]:
    """Yield a function that updates a progress bar, or does nothing if there is no terminal.

    Its arguments are the activity, the share that is done, and a description of the best plan.
    """
    if not sys.stderr.isatty():
        yield lambda activity, done, best: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=24),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[best]}", style="bold", markup=False),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
    ) as display:
        task = display.add_task("", total=1.001, best="")  # a full bar would stop the clock
        yield lambda activity, done, best: display.update(
            task, description=activity, completed=done, best=best, refresh=True
        )
