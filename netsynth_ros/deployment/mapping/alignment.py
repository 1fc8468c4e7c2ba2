"""How the site has moved between two maps, as a whole or in parts."""

from __future__ import annotations

import math

import numpy as np
from scipy import spatial

from netsynth_ros.deployment.mapping.scan_matching import Motion, Walls, as_xy, thinned
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Array
from netsynth_ros.model.phrases import point

_TILE, _MOST_TILES = 4.0, 150
# Wall points round a place: enough that furniture is the lesser part, and the room itself.
_WIDE, _NARROW, _FEWEST = 400, 120, 80
# Shares of those points:
_STEADY, _SURE, _LIKELY, _BETTER, _AS_GOOD = 0.85, 0.7, 0.5, 0.1, 0.97
_MOST_PARTS = 4
_USUAL_TURN = math.radians(20)


class AlignmentError(NetsynthError):
    """The walls are not where they were, and where they went cannot be told."""


class MapAlignment:
    """The motion of each tile of the old walls. Raises Unsure if none can be told."""

    def __init__(self, old: Array, walls: Walls) -> None:
        self._old, self._walls = old, walls
        self._tree = spatial.cKDTree(as_xy(old))
        self._motions: dict[int, Motion] = {}  # by tile, where there is no doubt
        self._tiles, self._is_steady, self.has_moved = old[:0], True, False
        if len(old) < _FEWEST:
            return
        extent = np.ptp(as_xy(old), axis=0).max()
        self._tiles = thinned(old, max(_TILE, extent / math.sqrt(_MOST_TILES)))
        self._around = self._nearest(self._tiles, _WIDE)
        stay, go = (test(old)[self._around].sum(axis=1) for test in (walls.confirm, walls.refute))
        self._is_steady = stay.max() >= _FEWEST / 2 and (stay >= _STEADY * (stay + go)).all()
        if not self._is_steady:
            self._find_motions(stay, go)

    def motions_at(self, places: Array, needed: Array) -> list[Motion]:
        """How each place has moved. Raises Unsure unless that is known of the `needed` ones."""
        if self._is_steady:
            return [Motion()] * len(places)
        walls, tiles, found = self._walls, np.array([*self._motions], int), []
        for place, near, is_needed in zip(places, self._nearest(places, _WIDE), needed):
            closest = tiles[np.argsort(abs(self._tiles[tiles] - place))[:6]]
            options = [self._motions[tile] for tile in closest] if self.has_moved else [Motion()]
            points = self._old[near]
            weights = 1 / (1 + np.arange(len(near)) / (_NARROW / 4))
            best = max(options, key=lambda motion: weights @ walls.confirm(motion(points)))
            if self.has_moved:
                points = points[:_NARROW]
                best = walls.fit(points, best, 2 * walls.tolerance)
            points = best(points)
            stay, go = walls.confirm(points).sum(), walls.refute(points).sum()
            if is_needed and (not len(tiles) or stay < _LIKELY * (stay + go)):
                raise AlignmentError(
                    f"the walls round {point(place.real, place.imag)} are not where they were"
                )
            found.append(best)
        return found

    def _nearest(self, places: Array, count: int) -> Array:
        return self._tree.query(as_xy(places), [*range(1, min(count, len(self._old)) + 1)])[1]

    def _find_motions(self, stay: Array, go: Array) -> None:
        """Each part's motion is searched for once, and then spreads from tile to tile."""
        walls, size = self._walls, self._around.shape[1]
        fits: dict[int, tuple[int, Motion]] = {}

        def consider(tile: int, guess: Motion) -> None:
            points, best = self._old[self._around[tile]], fits.get(tile, (0, guess))[0]
            if best < _AS_GOOD * size:
                motion = walls.fit(points, guess, 6 * walls.tolerance)
                if (count := int(walls.confirm(motion(points)).sum())) > best:
                    fits[tile] = count, motion

        def spread(guess: Motion) -> Array:
            for tile in range(len(self._tiles)):
                consider(tile, guess)
            tried: set[tuple[int, int]] = set()
            while sure := [t for t, (count, _) in fits.items() if count >= _SURE * size]:
                gaps = abs(self._tiles[:, None] - self._tiles[sure])
                pairs = {(t, sure[gaps[t].argmin()]) for t in range(len(gaps)) if t not in sure}
                if pairs <= tried:
                    break
                for tile, neighbour in sorted(pairs - tried):
                    consider(tile, fits[neighbour][1])
                tried |= pairs
            return np.array([fits.get(t, (0,))[0] for t in range(len(self._tiles))])

        counts = spread(Motion())
        for _ in range(_MOST_PARTS):
            unexplained = counts < _STEADY * np.where(stay >= _FEWEST / 2, stay + go, size)
            if not unexplained.any() or len(walls.points) < _FEWEST:
                break
            guess = self._best_guess(self._old[np.unique(self._around[unexplained, :_NARROW])])
            before, counts = counts, counts if guess is None else spread(guess)
            if counts.sum() < before.sum() + _BETTER * size:
                break
        sure = counts >= _SURE * size
        self.has_moved = bool((sure & (counts >= stay + _BETTER * size)).any())
        stays = (stay >= _FEWEST / 2) & (
            stay >= (_SURE if self.has_moved else _LIKELY) * (stay + go)
        )
        for tile in np.flatnonzero(sure | stays).tolist():
            is_better = sure[tile] and counts[tile] > stay[tile] + (1 - _AS_GOOD) * size
            self._motions[tile] = fits[tile][1] if is_better else Motion()

    def _best_guess(self, points: Array) -> Motion | None:
        """The motion that fits most of the points. A small turn is believed before a large one."""
        walls = self._walls
        for most_turn, least in ((_USUAL_TURN, _LIKELY / 2), (math.pi, _SURE)):
            best, *others = walls.search(points, most_turn)
            count = walls.confirm(best(points)).sum()
            if count < least * len(points):
                continue
            for other in others:
                differs = abs(other(points) - best(points)).max() > 4 * walls.tolerance
                fits = walls.confirm(other(points)).sum() >= _AS_GOOD * count
                if differs and fits and count >= _SURE * len(points):
                    raise AlignmentError(
                        "the walls have moved, and fit the new map in more than one way"
                    )
            if count >= _LIKELY * len(points) or most_turn == math.pi:
                return best
            turned = walls.search(points, math.pi)[0]
            return turned if walls.confirm(turned(points)).sum() >= _SURE * len(points) else best
        return None
