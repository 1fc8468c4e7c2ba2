"""The link model of a site: what decides whether two radios link, and with what margin.

Before a mission it is the spec's path-loss model and the map's walls. Once links between deployed
nodes have been measured, three things change:

- A measurement outranks the model for its own pair of nodes.
- Links to goals are predicted by a model that is refitted to the measurements (see `refit`).
- Where a missing link has split the network, new links to its ends must be stronger than it was.

Positions and ranges are in cells, and margins in dB.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.geometry.graph import in_main_component, label_components
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Measurement
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio import attenuation
from netsynth_ros.radio.attenuation import AttenuationMap
from netsynth_ros.radio.path_loss import MAX_RANGE_RATIO, PathLossModel
from netsynth_ros.radio.refit import refit_path_loss


@dataclass(frozen=True)
class DeratingParameters:
    """How the range of a radio is cut when a missing link to it has split the network."""

    # A new link to the radio must be this many dB stronger than the missing one was predicted.
    extra_margin: float = 5.0
    # The radio keeps at least this share of its range.
    min_range_factor: float = 0.2
    # A radio in the main component is derated in full only from this many such missing links on.
    # With fewer, the far end is the likelier cause, and only `extra_margin` applies.
    failures_to_blame: int = 2


PARAMETERS = DeratingParameters()


@dataclass(frozen=True, eq=False)
class LinkModel:
    """A path-loss model on a map, and what is known of the links between deployed nodes.

    Deployed nodes and the base are identified by a radio index. Goals have the index -1.
    """

    path_loss: PathLossModel
    attenuation_map: AttenuationMap
    # The margin that a link must have.
    link_margin: float
    # The radio index of each id. It is empty if nothing has been measured.
    radio_indices: Mapping[str, int] = field(default_factory=dict)
    # The (n, 2) pairs of radio indices for which the path-loss model is overridden.
    known_pairs: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    # The margin of each such pair, or -inf if it has no link.
    known_margins: Array = field(default_factory=lambda: np.empty(0))
    # The share of its range that each radio keeps after derating. A last entry of 1 serves goals.
    range_factors: Array = field(default_factory=lambda: np.ones(1))
    # The ids of the links that were measured to work, each with its ends in the plan's order.
    working_links: tuple[tuple[str, str], ...] = ()
    # The same for those that the spec's model predicts, and that were measured not to work.
    missing_links: tuple[tuple[str, str], ...] = ()
    # A summary of the measurements for the report.
    note: str = ""

    @property
    def depends_only_on_distance(self) -> bool:
        """Whether links depend on distance alone, with no walls and no measurements."""
        return not len(self.attenuation_map.walls) and not len(self.known_pairs)

    @property
    def usable_range_share(self) -> float:
        """The share of `comm_radius` within which a link in the open has the required margin."""
        return self.path_loss.range_factor(self.link_margin - self.path_loss.gain)

    def margins_of(self, ranges: Array, lengths: Array) -> Array:
        """Return the margins of links that hold, given their lengths and their remaining ranges.

        A link that is as long as its range has exactly the required margin.
        """
        ratio = np.maximum(ranges / np.maximum(lengths, ranges / MAX_RANGE_RATIO), 1.0)
        return self.link_margin + 10 * self.path_loss.exponent * np.log10(ratio)

    def known_links_among(self, radio_indices: Array) -> tuple[Array, Array]:
        """Select the known pairs that have both ends among the given radios.

        Returns:
            The pairs as positions in `radio_indices`, the lower first, and their margins.
        """
        position = np.full(len(self.radio_indices) + 1, -1)
        position[radio_indices] = np.arange(len(radio_indices))
        pairs = np.sort(position[self.known_pairs], axis=1)
        has_both_ends = pairs[:, 0] >= 0
        return pairs[has_both_ends], self.known_margins[has_both_ends]


def from_spec(cspace: ConfigurationSpace) -> LinkModel:
    """Return the link model that the spec describes."""
    path_loss = PathLossModel.from_spec(cspace.spec)
    return LinkModel(path_loss, _attenuation_map(cspace, path_loss), cspace.spec.link_margin)


def from_measurements(
    cspace: ConfigurationSpace,
    ids: Sequence[str],
    xy: Array,
    comm_radii: Array,
    measurements: Sequence[Measurement],
    outdated: int = 0,
) -> LinkModel:
    """Return the spec's link model, corrected by measurements.

    Args:
        cspace: The map and the spec.
        ids: The deployed nodes and the base. Their order gives the radio indices.
        xy: Their positions, with shape (n, 2).
        comm_radii: Their comm_radius, with no margin taken off.
        measurements: Measured links. Those with an end that is not in `ids` are ignored.
        outdated: For the note, how many others were left out because an end has moved.
    """
    model = from_spec(cspace)
    index_of = {node_id: index for index, node_id in enumerate(ids)}
    links = [link for link in measurements if link.a in index_of and link.b in index_of]
    ends = [(index_of[link.a], index_of[link.b]) for link in links]
    pairs = np.sort(np.array(ends, np.int64).reshape(-1, 2))
    works = np.array([link.works for link in links], bool)
    reported_margins = np.array([link.margin for link in links], float)  # None becomes NaN.
    margins = np.where(np.isnan(reported_margins), model.link_margin, reported_margins)
    margins[~works | (margins < model.link_margin)] = -math.inf
    is_working = np.isfinite(margins)

    # Compare the measured pairs with the predicted ones, by one integer key for each pair.
    predicted, predicted_margins = _predicted_links(model, xy, comm_radii)
    keys = pairs @ (len(ids), 1)
    predicted_keys = predicted @ (len(ids), 1)
    is_missing = np.isneginf(margins) & np.isin(keys, predicted_keys)
    is_unmeasured = ~np.isin(predicted_keys, keys)
    has_failed = np.isin(predicted_keys, keys[is_missing])
    derating = _derating(
        len(ids),
        index_of.get(BASE_ID),
        links=np.vstack([pairs[is_working], predicted[is_unmeasured]]),
        failed=predicted[has_failed],
        surplus=predicted_margins[has_failed] - model.link_margin,
    )

    note = f"{format_count(len(links), 'link')} measured"
    if ignored := len(measurements) - len(links):
        note += f", and {ignored:,} ignored since an end is not deployed"
    if outdated:
        note += f", and {outdated:,} ignored since an end has moved"
    note += f"; {is_missing.sum():,} that the model expects are missing"
    refit = refit_path_loss(
        cspace,
        model.path_loss,
        model.attenuation_map,
        xy[pairs],
        comm_radii[pairs].min(axis=1),
        works,
        reported_margins,
    )
    if refit is not None:
        attenuation_map = _attenuation_map(cspace, refit.path_loss, refit.extra_loss)
        model = LinkModel(refit.path_loss, attenuation_map, model.link_margin)
        note += f". {refit.note}"

    range_factors = [*map(model.path_loss.range_factor, derating), 1.0]
    return replace(
        model,
        radio_indices=index_of,
        # The refit is meant for goals. Unmeasured links between deployed nodes keep the spec's
        # prediction, so that such a link is lost only when it is measured to be missing.
        known_pairs=np.vstack([pairs, predicted[is_unmeasured]]),
        known_margins=np.append(margins, predicted_margins[is_unmeasured]),
        range_factors=np.maximum(range_factors, PARAMETERS.min_range_factor),
        working_links=tuple((ids[a], ids[b]) for a, b in pairs[is_working].tolist()),
        missing_links=tuple((ids[a], ids[b]) for a, b in pairs[is_missing].tolist()),
        note=note,
    )


def _derating(
    radio_count: int, base: int | None, links: Array, failed: Array, surplus: Array
) -> Array:
    """Return the further dB that a new link to each radio must have.

    Whatever blocked a missing link is likely to block a similar one. So where a missing link splits
    the network, the link that takes its place must be clearly stronger.

    Args:
        radio_count: The number of radios.
        base: The base's radio index, if there is a base.
        links: The pairs that link.
        failed: The pairs that were predicted to link, and do not.
        surplus: The dB that each failed pair was predicted to have above the required margin.
    """
    components = label_components(radio_count, links)
    splits = components[failed[:, 0]] != components[failed[:, 1]]
    derating = np.zeros(radio_count)
    np.maximum.at(derating, failed[splits], surplus[splits, None] + PARAMETERS.extra_margin)
    failures = np.bincount(failed[splits].ravel(), minlength=radio_count)
    is_excused = in_main_component(components, base) & (failures < PARAMETERS.failures_to_blame)
    return np.where(is_excused, np.minimum(derating, PARAMETERS.extra_margin), derating)


def _attenuation_map(
    cspace: ConfigurationSpace, path_loss: PathLossModel, extra_loss: Array | None = None
) -> AttenuationMap:
    """Build the attenuation map for the spec's `radio`, with any further dB for each wall cell."""
    merge_gap = attenuation.WALL_MERGE_GAP / cspace.grid.resolution
    db_factor = path_loss.range_factor(1.0)
    if cspace.spec.radio == "line_of_sight":
        blocking = (~cspace.free).view(np.uint8)
        return AttenuationMap(blocking, wall_factor=0.0, merge_gap=0.0, db_factor=db_factor)
    if not path_loss.wall_loss and not path_loss.thickness_loss and extra_loss is None:
        return AttenuationMap(np.empty((0, 0), np.uint8), 1.0, merge_gap, db_factor)
    walls = cspace.walls if extra_loss is None else cspace.walls * (1 + extra_loss)
    wall_factor = path_loss.range_factor(path_loss.wall_loss)
    thickness_factor = path_loss.range_factor(path_loss.thickness_loss * cspace.grid.resolution)
    return AttenuationMap(walls, wall_factor, merge_gap, db_factor, thickness_factor)


def _predicted_links(model: LinkModel, xy: Array, comm_radii: Array) -> tuple[Array, Array]:
    """Return the pairs of radios that link under the path-loss model, and their margins."""
    comm_ranges = comm_radii * model.usable_range_share
    pairs = spatial.cKDTree(xy).query_pairs(comm_ranges.max(initial=0) + EPS, output_type="ndarray")
    a, b = xy[pairs[:, 0]], xy[pairs[:, 1]]
    ranges = attenuation.remaining_ranges(
        model.attenuation_map, a, b, comm_ranges[pairs].min(axis=1)
    )
    linked = ranges >= 0
    return pairs[linked], model.margins_of(ranges[linked], np.hypot(*(a - b)[linked].T))
