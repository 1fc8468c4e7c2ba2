"""The site that the demo runs on when it is given no map."""

from __future__ import annotations

import numpy as np

from netsynth_ros.model.grid import Grid

_RESOLUTION = 0.1  # metres per cell
# Each rectangle is its left, bottom, right and top, in metres in the map frame.
_ROOMS = (
    (0.0, 7.0, 4.8, 13.0),  # the entrance
    (5.0, 5.2, 7.0, 14.8),  # a ring of corridors...
    (5.0, 12.8, 21.8, 14.8),
    (5.0, 5.2, 21.8, 7.2),
    (7.2, 7.4, 14.0, 12.6),  # ...round two rooms
    (14.2, 7.4, 21.8, 12.6),
    (5.0, 15.0, 12.0, 20.0),  # the north side
    (12.2, 15.0, 21.8, 20.0),
    (8.0, 0.0, 15.0, 5.0),  # the south side
    (15.2, 0.0, 21.8, 5.0),
    (22.0, 1.5, 36.0, 18.5),  # the hall
)
_DOORS = (
    (4.8, 8.8, 5.0, 11.2),
    (9.6, 12.6, 11.0, 12.8),
    (9.6, 7.2, 11.0, 7.4),
    (17.4, 7.2, 18.8, 7.4),
    (21.8, 9.3, 22.0, 10.7),
    (7.6, 14.8, 9.0, 15.0),
    (14.0, 14.8, 15.4, 15.0),
    (19.0, 14.8, 20.4, 15.0),
    (11.0, 5.0, 12.4, 5.2),
    (17.4, 5.0, 18.8, 5.2),
    (15.0, 1.4, 15.2, 2.8),
    (21.8, 12.8, 22.0, 14.8),
    (21.8, 5.2, 22.0, 7.2),
)
_FURNITURE = (
    *((x, y, x + 0.5, y + 0.5) for x in (26.4, 31.2) for y in (6.6, 12.9)),  # the hall's pillars
    (29.5, 16.9, 36.0, 18.5),
    (34.6, 1.5, 36.0, 7.0),
    (16.6, 18.8, 21.8, 20.0),
)


def built_in_site() -> Grid:
    """Return a workshop of 36 x 20 m: an entrance, a ring of corridors, six rooms and a hall."""
    margin = 1.0  # metres of map around the rooms
    wall = 0.2  # metres thick
    cells = np.full((round(22 / _RESOLUTION), round(38 / _RESOLUTION)), -1, np.int8)
    # Paint each room with its walls as occupied, then clear its inside, then add the furniture.
    for rectangles, padding, occupancy in (
        (_ROOMS, wall, 100),
        (_ROOMS + _DOORS, 0, 0),
        (_FURNITURE, 0, 100),
    ):
        for rectangle in rectangles:
            edges = np.add(rectangle, (-padding, -padding, padding, padding)) + margin
            left, bottom, right, top = np.rint(edges / _RESOLUTION).astype(int)
            cells[bottom:top, left:right] = occupancy
    return Grid(cells, _RESOLUTION, (-margin, -margin, 0.0))
