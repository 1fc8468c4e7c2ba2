"""The radio of a site: the spec's model or one refitted to the field, and the links it is told."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse, spatial

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.geometry.graph import in_main_component, label_parts
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array, cells_under
from netsynth_ros.model.phrases import counted
from netsynth_ros.model.plan import EARSHOT, Measurement
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.path_loss import Evidence, PathLossModel, fit_law

_LEAST_FOR_A_FIT, _MOST_FOR_A_FIT = 12, 4000  # measurements
_STRETCH = 3.0  # metres of wall that are taken to be of one material
_ONE_PLACE = 1.5  # metres within which radios fade alike
_LEAST_PLACES = 4
_STEPS = PathLossModel(0.5, 0.1, 0.5)  # a fit is rounded, so that not every reading stirs the goals
_STRONGER, _LEAST_TRUST = 5.0, 0.2  # dB, and the least share of a range
_LEAST_SCATTER = 4.0  # dB; a few links in one corner can show less than the site has
_WORTHWHILE = 0.4  # of the scatter; a smaller difference is lost among lucky and unlucky links
_SURE = 2.0  # standard errors by which a fit must differ from the model to count at all


@dataclass(frozen=True, eq=False)
class LinkModel:
    """The model is `path_loss` in `attenuation_map`. Between the deployed nodes of `pairs`, `margins` outrank it."""

    path_loss: PathLossModel
    attenuation_map: attenuation.AttenuationMap
    link_margin: float
    tags: Mapping[str, int] = field(default_factory=dict)  # by id, the base included
    pairs: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))  # of tags
    margins: Array = field(default_factory=lambda: np.empty(0))  # -inf where there is no link
    trust: Array = field(default_factory=lambda: np.ones(1))  # share of its range, by tag; 1 at -1
    working: tuple[tuple[str, str], ...] = ()  # each with its ends in the plan's order
    missing: tuple[tuple[str, str], ...] = ()  # against the spec's model
    note: str = ""

    @property
    def is_plain(self) -> bool:
        """Whether links depend on distance alone."""
        return not len(self.attenuation_map.walls) and not len(self.pairs)

    @property
    def usable(self) -> float:
        """The share of `comm_radius` within which a link in the open has its margin."""
        return self.path_loss.share_after(self.link_margin - self.path_loss.gain)

    def margins_of(self, ranges: Array, lengths: Array) -> Array:
        """The dB to spare, given the usable ranges. Lengths under range / 1000 count as that."""
        ratio = np.maximum(ranges / np.maximum(lengths, ranges / 1000), 1.0)
        return self.link_margin + 10 * self.path_loss.exponent * np.log10(ratio)

    def measured_among(self, tags: Array) -> tuple[Array, Array]:
        """The pairs whose ends are both among these, as indices into them, and their margins."""
        index = np.full(len(self.tags) + 1, -1)
        index[tags] = np.arange(len(tags))
        pairs = np.sort(index[self.pairs], axis=1)
        return pairs[pairs[:, 0] >= 0], self.margins[pairs[:, 0] >= 0]


def modelled(cspace: ConfigurationSpace) -> LinkModel:
    """The spec's radio."""
    path_loss = PathLossModel.of(cspace.spec)
    return LinkModel(path_loss, _air(cspace, path_loss), cspace.spec.link_margin)


def measured(
    cspace: ConfigurationSpace,
    ids: Sequence[str],
    xy: Array,
    radii: Array,
    measurements: Sequence[Measurement],
) -> LinkModel:
    """The radio as these deployed nodes have found it. Positions and radii are in cells."""
    model, tags = modelled(cspace), {name: tag for tag, name in enumerate(ids)}
    known = [link for link in measurements if link.a in tags and link.b in tags]
    note = f"{counted(len(known), 'link')} measured"
    if ignored := len(measurements) - len(known):
        note += f", and {ignored:,} ignored since an end is not deployed"
    pairs = np.sort(np.array([(tags[m.a], tags[m.b]) for m in known], np.int64).reshape(-1, 2))
    works = np.array([link.works for link in known], bool)
    strengths = np.array([link.margin for link in known], float)
    margins = np.where(np.isnan(strengths), model.link_margin, strengths)
    margins[~works | (margins < model.link_margin)] = -math.inf

    expected, their_margins = _links_of(model, xy, radii)
    keys, expected_keys = (rows @ (len(ids), 1) for rows in (pairs, expected))
    missing = np.isneginf(margins) & np.isin(keys, expected_keys)
    fitted = _refitted(cspace, model, xy[pairs], radii[pairs].min(axis=1), works, strengths)
    # The fit is for goals: without a measurement, no deployed node loses a link to it.
    unmeasured = ~np.isin(expected_keys, keys)
    links = np.vstack([pairs[np.isfinite(margins)], expected[unmeasured]])
    failed = np.isin(expected_keys, keys[missing])
    spare = _spare_to_rejoin(
        len(ids),
        tags.get(BASE_ID),
        links,
        expected[failed],
        their_margins[failed] - model.link_margin,
    )
    return replace(
        fitted,
        tags=tags,
        pairs=np.vstack([pairs, expected[unmeasured]]),
        margins=np.append(margins, their_margins[unmeasured]),
        trust=np.maximum([*map(fitted.path_loss.share_after, spare), 1.0], _LEAST_TRUST),
        working=tuple((ids[a], ids[b]) for a, b in pairs[np.isfinite(margins)].tolist()),
        missing=tuple((ids[a], ids[b]) for a, b in pairs[missing].tolist()),
        note=f"{note}; {missing.sum():,} that the model expects are missing{fitted.note}",
    )


def _spare_to_rejoin(
    radios: int, base: int | None, links: Array, failed: Array, margins: Array
) -> Array:
    """The further dB that a goal's link to each radio needs, where a missing link parts two.

    What hid that link is likely to hide one much like it, so the next must be clearly stronger.
    """
    parts = label_parts(radios, links)
    parting, spare = parts[failed[:, 0]] != parts[failed[:, 1]], np.zeros(radios)
    np.maximum.at(spare, failed[parting], margins[parting, None] + _STRONGER)
    # On the main side one failure is blamed on the far end, and a second on the radio's own place.
    is_excused = in_main_component(parts, base) & (
        np.bincount(failed[parting].ravel(), minlength=radios) < 2
    )
    return np.where(is_excused, np.minimum(spare, _STRONGER), spare)


def _air(
    cspace: ConfigurationSpace, path_loss: PathLossModel, heavy: Array | None = None
) -> attenuation.AttenuationMap:
    gap, per_db = attenuation.ONE_WALL / cspace.grid.resolution, path_loss.share_after(1.0)
    if cspace.spec.radio == "line_of_sight":
        return attenuation.AttenuationMap((~cspace.free).view(np.uint8), 0.0, 0.0, per_db)
    if not path_loss.wall_loss and heavy is None:
        return attenuation.AttenuationMap(np.empty((0, 0), np.uint8), 1.0, gap, per_db)
    walls = cspace.walls if heavy is None else cspace.walls * (1 + heavy)
    return attenuation.AttenuationMap(
        walls, path_loss.share_after(path_loss.wall_loss), gap, per_db
    )


def _links_of(model: LinkModel, xy: Array, radii: Array) -> tuple[Array, Array]:
    reach = radii * model.usable
    pairs = spatial.cKDTree(xy).query_pairs(reach.max(initial=0) + EPS, output_type="ndarray")
    a, b = xy[pairs[:, 0]], xy[pairs[:, 1]]
    ranges = attenuation.ranges_left(model.attenuation_map, a, b, reach[pairs].min(axis=1))
    linked = ranges >= 0
    return pairs[linked], model.margins_of(ranges[linked], np.hypot(*(a - b)[linked].T))


def _refitted(
    cspace: ConfigurationSpace,
    model: LinkModel,
    ends: Array,
    radii: Array,
    works: Array,
    strengths: Array,
) -> LinkModel:
    """The model itself while the measurements do not tell against it."""
    spec, cell = cspace.spec, cspace.grid.resolution
    closeness = radii / np.maximum(np.hypot(*(ends[:, 0] - ends[:, 1]).T), radii / 1000)
    sees = spec.radio == "line_of_sight"
    obstacles = model.attenuation_map.walls if sees else cspace.walls
    walls = attenuation.walls_crossed(obstacles, model.attenuation_map.gap, ends[:, 0], ends[:, 1])
    # Silence is only noted within earshot, so the links beyond it would be a biased sample.
    rows = np.flatnonzero((closeness * EARSHOT >= 1) & ~(sees & (walls > 0)))
    if len(rows) < _LEAST_FOR_A_FIT or (places := _places(ends[rows] * cell)) < _LEAST_PLACES:
        return model
    rows = rows[:: math.ceil(len(rows) / _MOST_FOR_A_FIT)]
    unknown = np.isnan(strengths)
    low = np.where(unknown, np.where(works, 0.0, -math.inf), strengths)
    high = np.where(unknown, np.where(works, math.inf, 0.0), strengths)
    side = max(round(_STRETCH / cell), 1)
    crossings, stretches = _stretches_crossed(obstacles, side, ends[rows], walls[rows] > 0)
    fit = fit_law(Evidence(closeness, walls, low, high).picked(rows), model.path_loss, crossings)

    ours, theirs = (
        path_loss.margins(closeness[rows], walls[rows])
        for path_loss in (fit.path_loss, model.path_loss)
    )
    chance = (max(fit.scatter, _LEAST_SCATTER) * (_SURE / math.sqrt(places) + _WORTHWHILE)) ** 2
    belief = max(1 - chance / max(np.mean((ours - theirs) ** 2), 1e-9), 0.0)
    change = np.round(belief * np.subtract(fit.path_loss, model.path_loss) / _STEPS) * _STEPS
    path_loss = PathLossModel(
        *np.maximum(np.add(model.path_loss, change), (-math.inf, 1, 0)).round(6).tolist()
    )
    path_loss = path_loss._replace(
        gain=min(path_loss.gain, round(10 * path_loss.exponent * math.log10(EARSHOT), 1))
    )
    heavy = np.zeros([-(-length // side) for length in obstacles.shape], np.uint8)
    heavy.ravel()[stretches] = 4 * np.round(fit.heavy / 4)
    if path_loss == model.path_loss and not heavy.any():
        return model
    rows, columns = (np.arange(length) // side for length in obstacles.shape)
    attenuation_map = _air(
        cspace, path_loss, heavy[rows[:, None], columns] if heavy.any() else None
    )
    note = (
        f". Goals are planned for the radio as refitted: {path_loss.gain + 0:+g} dB at comm_radius, "
        f"exponent {path_loss.exponent:g}, {path_loss.wall_loss:g} dB a wall, "
        f"scatter {fit.scatter:.0f} dB"
    )
    if count := np.count_nonzero(heavy):
        note += f", and up to {heavy.max()} dB more through walls in {counted(int(count), 'place')}"
    return LinkModel(path_loss, attenuation_map, model.link_margin, note=note)


def _places(ends: Array) -> float:
    """How many independent places these links tell of; under 4 if one radio has them all."""
    uses = np.unique(ends.reshape(-1, 2) // _ONE_PLACE, axis=0, return_counts=True)[1]
    return float(uses.sum() ** 2 / np.square(uses).sum())


def _stretches_crossed(
    walls: Array, side: int, ends: Array, crosses: Array
) -> tuple[sparse.csr_matrix, Array]:
    """For each link, the squares of this side in which it meets a wall; and their flat numbers."""
    steps = np.linspace(0, 1, min(int(2 * abs(ends[:, 0] - ends[:, 1]).max()) + 2, 600))[:, None]
    points = ends[:, None, 0] + steps * (ends[:, None, 1] - ends[:, None, 0])
    solid = (cells_under(walls, points, 0) > 0) & crosses[:, None]
    link, edges = np.nonzero(np.diff(solid, axis=1, prepend=False, append=False))
    column, row = (points[link[::2], (edges[::2] + edges[1::2] - 1) // 2] // side).astype(int).T
    squares, numbers = np.unique(row * -(-walls.shape[1] // side) + column, return_inverse=True)
    shape = len(ends), len(squares)
    return sparse.csr_matrix((np.ones(len(row)), (link[::2], numbers)), shape).sign(), squares
