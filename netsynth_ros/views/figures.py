"""Create and save Matplotlib figures without a display and without pyplot's global state."""

from __future__ import annotations

import io
import warnings
from typing import Any

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.errors import InputError

DPI = 150


def picture_format(path: AnyPath, allow_html: bool = False) -> str:
    """Return the format that the file's suffix selects, or raise InputError if there is none."""
    suffix = as_path(path).suffix.lower()
    known = [".png", ".svg", ".pdf"]
    if allow_html:
        known.append(".html")
    if suffix not in (*known, ".jpg", ".jpeg"):
        raise InputError(
            f"a picture's file name must end in {', '.join(known)} or .jpg, not {path}"
        )
    return suffix[1:]


def new_figure(width: float, height: float, **figure_options: Any) -> Any:
    """Return an empty figure, with its width and height in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=DPI, facecolor="white", **figure_options)


def save_figure(figure: Any, path: AnyPath) -> None:
    """Write the figure atomically, in the format that the file's suffix selects."""
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(data, format=picture_format(path), dpi=DPI)
    write_atomically({as_path(path): data.getvalue()})


def escape_text(text: str) -> str:
    """Make a user's text safe to draw. Matplotlib would read $...$ in it as a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
