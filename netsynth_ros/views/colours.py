"""The cell classes, and the colours that the picture, the web page and RViz share."""

from __future__ import annotations

import numpy as np

from netsynth_ros.model.grid import Array

# The colour of a node in each state.
STATE_COLOURS = {
    "planned": "#14407a",
    "claimed": "#f5b800",
    "deployed": "#12873f",
    "lost": "#d6281e",
}
MEASURED_LINK_COLOUR = STATE_COLOURS["deployed"]  # a link that has been measured to work
MISSING_LINK_COLOUR = STATE_COLOURS["lost"]  # one that is predicted, but measured to fail
STOP_COLOUR = "#00838f"
UPLINK_COLOUR = "#7a3fd0"
GAP_COLOUR = "#e8590c"  # a place where a robot had no contact
# One for each robot, in turn. They stay apart for readers with colour blindness too.
ROBOT_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#8c6d00", "#56b4e9", "#6f42c1")

# The cell classes. Where several cells share a pixel, the highest class is drawn, so that thin
# walls and small blind spots stay visible.
UNKNOWN = 0
FREE = 1  # free, but not floor
LEFT_OUT = 2  # would be floor under `reach: anywhere`
COVERED_2K = 3  # floor that 2k or more sensors see
COVERED_ABOVE_K = 4  # floor that more than k but fewer than 2k see
COVERED_K = 5  # floor that exactly k see
POOR_GEOMETRY = 6  # floor that k or more see, but with a dilution of precision above max_dop
BELOW_K = 7  # floor that at least one but fewer than k see
UNSEEN = 8  # floor that no sensor sees
WALL = 9

# The colour and the legend text of each cell class, in the order of the legend.
CELL_STYLES = {
    COVERED_K: ("#d9efe6", "covered by {k}"),
    COVERED_ABOVE_K: ("#b5dfd3", "covered by more than {k}"),
    COVERED_2K: ("#8ccbc3", "covered by {double} or more"),
    POOR_GEOMETRY: ("#c9aee8", "blind: poor geometry"),
    BELOW_K: ("#ffc46b", "blind: seen by fewer than {k}"),
    UNSEEN: ("#f2685c", "blind: seen by none"),
    LEFT_OUT: ("#e3cfa8", "left out of the plan"),
    FREE: ("#ffffff", "free, but not floor"),
    WALL: ("#2b323b", "occupied"),
    UNKNOWN: ("#e6e8eb", "unknown"),
}


def legend_entries(cell_classes: Array, k: int) -> list[tuple[str, str]]:
    """Return the colour and the legend text of each cell class that occurs in the array."""
    is_present = np.bincount(cell_classes.ravel(), minlength=len(CELL_STYLES)) > 0
    return [
        (colour, label.format(k=k, double=2 * k))
        for cell_class, (colour, label) in CELL_STYLES.items()
        if is_present[cell_class]
    ]
