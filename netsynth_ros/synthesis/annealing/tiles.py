"""Cut a site into tiles that cannot affect each other, so that they can be annealed in parallel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.annealing.parameters import TILING


class Tile(NamedTuple):
    """A part of the site that is annealed on its own for one round."""

    zone: Window  # the rows and columns in which its goals may move
    goals: Array  # the indices of those goals
    workers: int  # how many workers it has


def split_tile(
    tile: Tile, xy: Array, half_band: int, min_goals: int, random: np.random.Generator
) -> list[Tile]:
    """Bisect a tile recursively at random places, into at most one tile for each of its workers.

    Args:
        tile: What to split.
        xy: The (n, 2) positions of all goals, in cells.
        half_band: Half the width of the band between two tiles, in cells. Goals in a band belong
            to no tile.
        min_goals: A tile with fewer goals is not split.
        random: Chooses the cuts.
    """
    if tile.workers < 2 or len(tile.goals) < min_goals:
        return [tile]
    low_workers = tile.workers // 2
    lengths = [(s.stop - s.start) * random.uniform(1, TILING.max_stretch) for s in tile.zone]
    for axis in np.argsort(lengths)[::-1]:
        span = tile.zone[axis]
        positions = xy[tile.goals, 1 - axis]  # axis 0 is the rows, which go with y
        jitter = random.uniform(1 - TILING.cut_jitter, 1 + TILING.cut_jitter)
        middle = int(np.quantile(positions, low_workers / tile.workers * jitter))
        low, high = middle - half_band, middle + half_band
        low_goals, high_goals = tile.goals[positions <= low], tile.goals[positions >= high]
        if not (span.start < low and high < span.stop and len(low_goals) and len(high_goals)):
            continue
        if (len(low_goals) + len(high_goals)) / len(positions) < 1 - TILING.max_frozen:
            continue
        low_zone = _with_span(tile.zone, axis, slice(span.start, low))
        high_zone = _with_span(tile.zone, axis, slice(high, span.stop))
        halves = (
            Tile(low_zone, low_goals, low_workers),
            Tile(high_zone, high_goals, tile.workers - low_workers),
        )
        return [t for half in halves for t in split_tile(half, xy, half_band, min_goals, random)]
    return [tile]


def _with_span(zone: Window, axis: int, span: slice) -> Window:
    return (span, zone[1]) if axis == 0 else (zone[0], span)
