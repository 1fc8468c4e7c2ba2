"""Cut a site into tiles that cannot affect each other, so that each can be searched alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.model.grid import Array

_MOST_FROZEN = 0.3  # share of a tile's goals that may sit out a round in the band that halves it
_SPREAD = 0.5  # of a cut round the even one, or the goals in the middle would seldom move


class Tile(NamedTuple):
    """A zone, the indices of the goals that move in it, and how many workers it is for."""

    zone: Window
    goals: Array
    workers: int


def cut(
    tile: Tile, xy: Array, half_band: int, fewest: int, random: np.random.Generator
) -> list[Tile]:
    """Up to one tile for each worker, with bands between them that lie elsewhere each time.

    A tile with less than the `fewest` goals stays whole.
    """
    if tile.workers < 2 or len(tile.goals) < fewest:
        return [tile]
    workers = tile.workers // 2, tile.workers - tile.workers // 2
    lengths = [(span.stop - span.start) * random.uniform(1, 2) for span in tile.zone]
    for axis in np.argsort(lengths)[::-1]:
        along, span = xy[tile.goals, 1 - axis], tile.zone[axis]
        share = workers[0] / tile.workers * random.uniform(1 - _SPREAD, 1 + _SPREAD)
        middle = int(np.quantile(along, share))
        low, high = middle - half_band, middle + half_band
        sides = tile.goals[along <= low], tile.goals[along >= high]
        moving = min(map(len, sides)) and sum(map(len, sides)) / len(along)
        if span.start < low and high < span.stop and moving >= 1 - _MOST_FROZEN:
            spans = slice(span.start, low), slice(high, span.stop)
            zones = [(part, tile.zone[1]) if axis == 0 else (tile.zone[0], part) for part in spans]
            halves = map(Tile, zones, sides, workers)
            return [piece for half in halves for piece in cut(half, xy, half_band, fewest, random)]
    return [tile]
