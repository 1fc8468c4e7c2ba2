"""An office of 40 by 20 m, and radio surveys of it with a known truth."""

import numpy as np

from netsynth_ros import Grid
from netsynth_ros.model.survey import Survey

SENSITIVITY = -85  # dBm
ANCHORS = {"a": (3, 4), "b": (12, 17), "c": (26, 6), "d": (37, 16)}
# Each wall is x0, y0, x1, y1. They stand well apart, so that crossings never merge into one.
WALLS = [*((x, 13, x, 20) for x in range(5, 40, 5)), (14, 0, 14, 9), (30, 0, 30, 7), (17, 9, 25, 9)]


def office():
    cells = np.pad(np.zeros((198, 398), int), 1, constant_values=100)
    for x0, y0, x1, y1 in WALLS:
        cells[10 * y0 : 10 * y1 + 1, 10 * x0 : 10 * x1 + 1] = 100
    return Grid(cells, 0.1)


def walls_between(a, b):
    """Count crossings by the sides on which the ends lie, without the product's ray tracing."""

    def side(p, q, r):
        return np.sign((q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]))

    segments = np.reshape(WALLS, (-1, 2, 2)) + 0.05
    return sum(
        side(a, b, p) != side(a, b, q) and side(p, q, a) != side(p, q, b) for p, q in segments
    )


def office_survey(
    seed=0, places=60, comm_radius=31.6, exponent=3, wall_loss=5, shadowing=4, weakest=SENSITIVITY
):
    """Return every anchor's signal at the same random places, in whole dBm down to `weakest`."""
    random = np.random.default_rng(seed)
    cells = random.choice(40 * 20, places, replace=False)
    points = np.column_stack([cells % 40, cells // 40]) + 0.5
    ends = np.array([(anchor, point) for anchor in ANCHORS.values() for point in points])
    lengths = np.hypot(*(ends[:, 0] - ends[:, 1]).T)
    walls = np.array([walls_between(*link) for link in ends])
    margins = 10 * exponent * np.log10(comm_radius / lengths) - wall_loss * walls
    rssi = np.round(SENSITIVITY + margins + random.normal(0, shadowing, len(ends)))
    return Survey(np.repeat(list(ANCHORS), places), ends, np.where(rssi < weakest, np.nan, rssi))


def as_csv(survey, unheard="", header="anchor,x1,y1,x2,y2,rssi"):
    rows = [
        ",".join(
            [name, *(f"{x:g}" for x in ends.ravel()), unheard if np.isnan(rssi) else f"{rssi:g}"]
        )
        for name, ends, rssi in zip(*survey)
    ]
    return "\n".join([header, *rows, ""])
