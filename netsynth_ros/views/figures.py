"""Matplotlib figures that need no display and touch none of pyplot's global state."""

from __future__ import annotations

import io
import warnings
from typing import Any

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.errors import InputError

DPI = 150


def format_of(path: AnyPath, pages: bool = False) -> str:
    """The picture format that the file name asks for. With `pages`, that may be html."""
    suffix, known = as_path(path).suffix.lower(), [".png", ".svg", ".pdf", *[".html"] * pages]
    if suffix not in (*known, ".jpg", ".jpeg"):
        raise InputError(
            f"a picture's file name must end in {', '.join(known)} or .jpg, not {path}"
        )
    return suffix[1:]


def new_figure(width: float, height: float, **details: Any) -> Any:
    """An empty figure, in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=DPI, facecolor="white", **details)


def save_figure(figure: Any, path: AnyPath) -> None:
    """Write the figure atomically, in the format that its name asks for."""
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(data, format=format_of(path), dpi=DPI)
    write_atomically({as_path(path): data.getvalue()})


def literal(text: str) -> str:
    """Users' text as it stands: matplotlib would read $...$ as a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
