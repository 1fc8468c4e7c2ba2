"""Map alignment: find out how the walls have moved from one map to the next.

A loop closure or a map merge may move the whole map, or bend one part of it against another, so
the alignment is piecewise rigid. The old walls are divided into square tiles, and each tile is
judged by the wall points nearest to it:

1. If nearly all those points are still on walls in every tile, the map has not moved.
2. Otherwise each tile is matched by ICP, starting from the identity. A tile that matches well
   passes its transform on to the tiles near it as their starting guess.
3. The tiles that are still unexplained get a global scan match, whose result is passed on in the
   same way. This is repeated for a few separately moving parts.

Points are complex numbers in metres in the map frame, as in `scan_matching`. An inlier is an old
wall point that lands on a wall of the new map, and an outlier is one that lands in free space.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial

from netsynth_ros.deployment.map_tracking.scan_matching import (
    IDENTITY,
    RigidTransform,
    ScanMatcher,
    downsample,
    to_xy,
)
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.formatting import format_point
from netsynth_ros.model.grid import Array


@dataclass(frozen=True)
class AlignmentParameters:
    """Tuning values of the map alignment. A tolerance is `ScanMatcher.tolerance`."""

    min_tile_size: float = 4.0  # metres
    max_tiles: int = 150  # roughly; tiles grow on a large map to keep within this
    candidate_tiles: int = 6  # the nearest tiles whose transforms are tried for a position
    max_parts: int = 4  # global searches, each for one separately moving part of the map
    usual_max_angle: float = math.radians(20)  # larger rotations need a better match

    # Numbers of wall points.
    wide_neighbourhood: int = 400  # round a position; enough for walls to outnumber furniture
    narrow_neighbourhood: int = 120  # round a position; about the walls of its own room
    half_weight_rank: int = 30  # the point this far down the order of distance counts half
    min_wall_points: int = 80  # a map with fewer is not aligned
    min_inliers: int = 40  # needed as evidence that a tile has not moved

    # Inlier ratios.
    unmoved_ratio: float = 0.85  # a tile with this many needs no further explanation
    confident_ratio: float = 0.7  # a match with this many is trusted
    plausible_ratio: float = 0.5  # a match with fewer is rejected
    min_guess_ratio: float = 0.25  # a small rotation with this many may explain a part of the map
    min_improvement: float = 0.1  # the gain, as a share of a tile's points, that counts as real
    tie_ratio: float = 0.97  # a match with this share of another's inliers is as good as it

    # Distances, in tolerances.
    tile_icp_gate: float = 6  # the matching distance with which ICP starts for a tile
    position_icp_gate: float = 2  # the same for a single position
    distinct_distance: float = 4  # transforms that put a point this far apart are different


ALIGNMENT = AlignmentParameters()


class AlignmentError(NetsynthError):
    """The walls have moved, and the scan matching cannot tell where to."""


class _TileMatch(NamedTuple):
    """The best transform found for a tile so far, and its number of inliers."""

    inliers: int
    transform: RigidTransform


class MapAlignment:
    """The piecewise rigid transform from the walls of an old map to those of a new one.

    Args:
        old_walls: The old map's wall points, from `ScanMatcher.sample`.
        matcher: The new map's walls.

    Attributes:
        has_moved: Whether some tile matches clearly better after a transform than where it was.

    Raises:
        AlignmentError: The old walls fit the new map equally well in more than one way.
    """

    def __init__(self, old_walls: Array, matcher: ScanMatcher) -> None:
        self.has_moved = False
        self._old_walls = old_walls
        self._matcher = matcher
        self._tree = spatial.cKDTree(to_xy(old_walls))
        self._is_unmoved = True  # every tile is plainly where it was, so nothing was matched
        self._matches: dict[int, _TileMatch] = {}  # by tile
        self._transforms: dict[int, RigidTransform] = {}  # by tile, only those that are trusted
        if len(old_walls) < ALIGNMENT.min_wall_points:
            return
        extent = np.ptp(to_xy(old_walls), axis=0).max()
        tile_size = max(ALIGNMENT.min_tile_size, extent / math.sqrt(ALIGNMENT.max_tiles))
        self._tiles = downsample(old_walls, tile_size)  # one wall point stands for each tile
        self._neighbourhoods = self._nearest_walls(self._tiles)
        inliers = matcher.on_wall(old_walls)[self._neighbourhoods].sum(axis=1)
        outliers = matcher.in_free_space(old_walls)[self._neighbourhoods].sum(axis=1)
        self._is_unmoved = (
            inliers.max() >= ALIGNMENT.min_inliers
            and (inliers >= ALIGNMENT.unmoved_ratio * (inliers + outliers)).all()
        )
        if not self._is_unmoved:
            self._match_tiles(inliers, outliers)
            self._choose_transforms(inliers, outliers)

    def transforms_at(self, positions: Array, required: Array) -> list[RigidTransform]:
        """Return the transform that keeps each position in place relative to the walls round it.

        Args:
            positions: Points in the old map.
            required: For each position, whether its transform must be reliable. The others get
                the best guess.

        Raises:
            AlignmentError: The walls round a required position cannot be found in the new map.
        """
        if self._is_unmoved:
            return [IDENTITY] * len(positions)
        matcher = self._matcher
        transforms = []
        for position, near, is_required in zip(positions, self._nearest_walls(positions), required):
            points = self._old_walls[near]
            transform = IDENTITY
            if self.has_moved:
                guess = self._best_nearby_transform(position, points)
                points = points[: ALIGNMENT.narrow_neighbourhood]
                gate = ALIGNMENT.position_icp_gate * matcher.tolerance
                transform = matcher.refine(points, guess, gate)
            inliers = matcher.on_wall(transform(points)).sum()
            outliers = matcher.in_free_space(transform(points)).sum()
            is_plausible = inliers >= ALIGNMENT.plausible_ratio * (inliers + outliers)
            if is_required and not (self._transforms and is_plausible):
                raise AlignmentError(
                    f"the walls round {format_point(position.real, position.imag)} "
                    f"are not where they were"
                )
            transforms.append(transform)
        return transforms

    def _nearest_walls(self, positions: Array) -> Array:
        """Return a row for each position: the indices of its old wall points, nearest first."""
        count = min(ALIGNMENT.wide_neighbourhood, len(self._old_walls))
        return self._tree.query(to_xy(positions), [*range(1, count + 1)])[1]

    def _best_nearby_transform(self, position: complex, points: Array) -> RigidTransform:
        """Return the transform of a nearby tile that best fits `points`, favouring the first."""
        trusted = np.array([*self._transforms], int)
        by_distance = trusted[np.argsort(abs(self._tiles[trusted] - position))]
        candidates = [self._transforms[tile] for tile in by_distance[: ALIGNMENT.candidate_tiles]]
        weights = 1 / (1 + np.arange(len(points)) / ALIGNMENT.half_weight_rank)
        return max(candidates, key=lambda option: weights @ self._matcher.on_wall(option(points)))

    @property
    def _points_per_tile(self) -> int:
        return int(self._neighbourhoods.shape[1])

    def _matched_inliers(self) -> Array:
        """Return the inliers of each tile's best match so far, or 0 where there is none."""
        counts = np.zeros(len(self._tiles), int)
        for tile, match in self._matches.items():
            counts[tile] = match.inliers
        return counts

    def _match_tiles(self, inliers: Array, outliers: Array) -> None:
        """Fill `_matches`. The arguments are each tile's counts under the identity."""
        size = self._points_per_tile
        # Where a tile is partly still in place, do not ask for the points that the new map hides.
        expected = np.where(inliers >= ALIGNMENT.min_inliers, inliers + outliers, size)
        self._propagate(IDENTITY)
        for _ in range(ALIGNMENT.max_parts):
            before = self._matched_inliers()
            unexplained = before < ALIGNMENT.unmoved_ratio * expected
            if not unexplained.any() or len(self._matcher.points) < ALIGNMENT.min_wall_points:
                break
            indices = np.unique(self._neighbourhoods[unexplained, : ALIGNMENT.narrow_neighbourhood])
            guess = self._global_match(self._old_walls[indices])
            if guess is None:
                break
            self._propagate(guess)
            if self._matched_inliers().sum() < before.sum() + ALIGNMENT.min_improvement * size:
                break

    def _propagate(self, guess: RigidTransform) -> None:
        """Try the guess on every tile, then pass confident matches on to the tiles near them."""
        for tile in range(len(self._tiles)):
            self._try_guess(tile, guess)
        enough = ALIGNMENT.confident_ratio * self._points_per_tile
        tried: set[tuple[int, int]] = set()
        while confident := [t for t, match in self._matches.items() if match.inliers >= enough]:
            distances = abs(self._tiles[:, None] - self._tiles[confident])
            pairs = {
                (tile, confident[distances[tile].argmin()])
                for tile in range(len(self._tiles))
                if tile not in confident
            }
            if pairs <= tried:
                break
            for tile, neighbour in sorted(pairs - tried):
                self._try_guess(tile, self._matches[neighbour].transform)
            tried |= pairs

    def _try_guess(self, tile: int, guess: RigidTransform) -> None:
        """Refine the guess for one tile, and keep the result if it is the tile's best so far."""
        best = self._matches[tile].inliers if tile in self._matches else 0
        if best >= ALIGNMENT.tie_ratio * self._points_per_tile:
            return
        points = self._old_walls[self._neighbourhoods[tile]]
        gate = ALIGNMENT.tile_icp_gate * self._matcher.tolerance
        transform = self._matcher.refine(points, guess, gate)
        inliers = int(self._matcher.on_wall(transform(points)).sum())
        if inliers > best:
            self._matches[tile] = _TileMatch(inliers, transform)

    def _choose_transforms(self, inliers: Array, outliers: Array) -> None:
        """Set `has_moved`, and give each tile its match, the identity, or no transform at all.

        The arguments are each tile's counts under the identity.
        """
        size = self._points_per_tile
        matched = self._matched_inliers()
        is_confident = matched >= ALIGNMENT.confident_ratio * size
        is_improved = matched >= inliers + ALIGNMENT.min_improvement * size
        self.has_moved = bool((is_confident & is_improved).any())
        # Once a part of the map has moved, it takes more evidence that another part has not.
        ratio = ALIGNMENT.confident_ratio if self.has_moved else ALIGNMENT.plausible_ratio
        in_place = (inliers >= ALIGNMENT.min_inliers) & (inliers >= ratio * (inliers + outliers))
        beats_identity = is_confident & (matched > inliers + (1 - ALIGNMENT.tie_ratio) * size)
        for tile in np.flatnonzero(is_confident | in_place).tolist():
            self._transforms[tile] = (
                self._matches[tile].transform if beats_identity[tile] else IDENTITY
            )

    def _global_match(self, points: Array) -> RigidTransform | None:
        """Find the transform that fits most of the points, or None if no transform fits enough.

        A small rotation is preferred, because buildings often look alike when they are turned.

        Raises:
            AlignmentError: Two different transforms both fit well.
        """
        matcher = self._matcher
        confident = ALIGNMENT.confident_ratio * len(points)

        def count_inliers(transform: RigidTransform) -> int:
            return int(matcher.on_wall(transform(points)).sum())

        for max_angle, min_ratio in (
            (ALIGNMENT.usual_max_angle, ALIGNMENT.min_guess_ratio),
            (math.pi, ALIGNMENT.confident_ratio),
        ):
            best, *others = matcher.search(points, max_angle)
            inliers = count_inliers(best)
            if inliers < min_ratio * len(points):
                continue
            for other in others:
                distance = abs(other(points) - best(points)).max()
                is_distinct = distance > ALIGNMENT.distinct_distance * matcher.tolerance
                is_as_good = count_inliers(other) >= ALIGNMENT.tie_ratio * inliers
                if is_distinct and is_as_good and inliers >= confident:
                    raise AlignmentError(
                        "the walls have moved, and fit the new map in more than one way"
                    )
            if inliers >= ALIGNMENT.plausible_ratio * len(points) or max_angle == math.pi:
                return best
            # The small rotation fits only weakly, so see whether a large one fits well.
            rotated = matcher.search(points, math.pi)[0]
            return rotated if count_inliers(rotated) >= confident else best
        return None
