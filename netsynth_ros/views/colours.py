"""The colours that the picture, the page and RViz share."""

from __future__ import annotations

import numpy as np

from netsynth_ros.model.grid import Array

STATES = {"planned": "#14407a", "claimed": "#f5b800", "deployed": "#12873f", "lost": "#d6281e"}
MEASURED, MISSING = STATES["deployed"], STATES["lost"]  # links

# Where several cells share a pixel, the later shade wins, so thin walls and small gaps show.
UNKNOWN, FREE, LEFT_OUT, DOUBLE, SPARE, JUST, BUNCHED, SHORT, UNSEEN, WALL = range(10)
SHADES = {
    JUST: ("#d9efe6", "covered by {k}"),
    SPARE: ("#b5dfd3", "covered by more than {k}"),
    DOUBLE: ("#8ccbc3", "covered by {double} or more"),
    BUNCHED: ("#c9aee8", "blind: poor geometry"),
    SHORT: ("#ffc46b", "blind: seen by fewer than {k}"),
    UNSEEN: ("#f2685c", "blind: seen by none"),
    LEFT_OUT: ("#e3cfa8", "left out of the plan"),
    FREE: ("#ffffff", "free, but not floor"),
    WALL: ("#2b323b", "occupied"),
    UNKNOWN: ("#e6e8eb", "unknown"),
}


def keys_for(shades: Array, k: int) -> list[tuple[str, str]]:
    """The colour and the meaning of each shade that occurs."""
    present = np.bincount(shades.ravel(), minlength=len(SHADES)) > 0
    return [(c, words.format(k=k, double=2 * k)) for s, (c, words) in SHADES.items() if present[s]]
