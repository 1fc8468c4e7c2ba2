"""Small sites that several tests share. Bare arrays have 5 cm a cell."""

import numpy as np
from scipy import ndimage

from netsynth_ros import Building, Connection, Grid, Storey
from netsynth_ros.sim.demo_site import built_in_site

SITE = built_in_site()


def three_rooms(doors=True):
    """114 m² in a row of three, with walls 0.1 m thick and doors of 0.9 m, in unknown space."""
    cells = np.full((200, 340), -1, np.int8)
    cells[20:180, 20:320] = 100
    cells[22:178, 22:318] = 0
    cells[20:180, 130:132] = cells[20:180, 225:227] = 100
    if doors:
        cells[91:109, 130:132] = cells[91:109, 225:227] = 0
    return cells


def grid_of(cells):
    return Grid(cells, 0.05)


def with_discs(cells, points, radius, inner=-1):
    """The cells with those between two radii of each point occupied, as a laser draws a node."""
    y, x = (np.indices(cells.shape) + 0.5) * 0.05
    distances = [np.hypot(x - at_x, y - at_y) for at_x, at_y in points]
    return np.where(np.any([(inner < d) & (d <= radius) for d in distances], axis=0), 100, cells)


def first_scan(side, beams, resolution):
    """The map of one laser scan from the middle of a square hall, with sizes in metres."""
    half = round(side / 2 / resolution)
    directions = np.exp(2j * np.pi * np.arange(beams) / beams)
    ends = half * directions / np.maximum(abs(directions.real), abs(directions.imag))
    points = np.linspace(0, 1, 3 * half)[:, None] * ends
    rows, columns = (np.rint(part).astype(int) + half + 10 for part in (points.imag, points.real))
    cells = np.full((2 * half + 21,) * 2, -1, np.int8)
    cells[rows, columns] = 0
    cells[rows[-1], columns[-1]] = 100
    return Grid(cells, resolution)


def small_building(length=12, **lift):
    """Three halls of 4 m by `length`, 4 m above each other. The top one was mapped turned round."""
    hall = Grid(np.zeros((8, 2 * length), np.int8), 0.5)
    storeys = (
        Storey(name="1", grid=hall),
        Storey(name="01", grid=hall, elevation=4),
        Storey(name="top", grid=hall, elevation=8, pose=(length, 4, np.pi)),
    )
    stops = {"1": (3, 3), "01": (3, 3), "top": (length - 3, 1)}
    return Building(storeys, (Connection(name="lift", stops=stops, seconds=20, **lift),))


def redrawn(move, seed=0, site=SITE):
    """Return the site with `move` applied to every point, a new origin, and noisy walls."""
    random = np.random.default_rng(seed)
    fine = site.cells.repeat(3, axis=0).repeat(3, axis=1)
    moved = move(site.to_world((np.argwhere(fine >= 0)[:, ::-1] + 0.5) / 3) @ (1, 1j))
    low = complex(moved.real.min(), moved.imag.min()) - complex(*random.uniform(1, 2, 2))
    rows, columns = ((moved - low).imag * 10).astype(int), ((moved - low).real * 10).astype(int)
    cells = np.full((rows.max() + 9, columns.max() + 9), -1, np.int8)
    cells[rows, columns] = fine[fine >= 0]
    cells[ndimage.binary_dilation(cells > 0) & (random.random(cells.shape) < 0.1)] = 100
    return Grid(cells, 0.1, (low.real, low.imag, 0))
