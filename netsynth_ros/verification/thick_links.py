"""Warn when a network hangs on a link through metres of wall, rock or unknown space.

The radio `disk` ignores walls, and `path_loss` charges the same for a thin one as for a thick one
unless `thickness_loss` is set. That is harmless in most buildings, where the network also holds
without such links. In a mine or a tunnel it is not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.geometry.graph import in_main_component, label_components
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_count, format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import WALL_MERGE_GAP, excess_thickness
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class ThickLinkParameters:
    """The tuning values of the warning."""

    # A link is in doubt if it passes through a wall of this many metres, or several that add up.
    min_thickness: float = 2.0
    # The dB per metre that the warning suggests. Concrete and rock take this much or more.
    suggested_loss: float = 20.0


PARAMETERS = ThickLinkParameters()


def thick_link_warning(
    site: Site, layout: Layout, ids: Sequence[str], pairs: Array, lengths: Array
) -> str:
    """Return a warning if the network would split without its thick links, and otherwise "".

    Args:
        site: The plan's site.
        layout: The plan's live nodes.
        ids: The id of each vertex of their link graph.
        pairs: The links.
        lengths: Their lengths in cells.
    """
    spec, resolution = site.spec, site.grid.resolution
    if spec.radio == "line_of_sight" or (spec.radio == "path_loss" and spec.thickness_loss):
        return ""
    xy = link_graph.positions_and_ranges(site, layout)[0]
    measured = {frozenset(ends) for ends in site.link_model.working_links}

    def thickness_of(links: Array) -> Array:
        """Return the metres of wall on each link, or 0 if it has been measured to work."""
        gap = WALL_MERGE_GAP / resolution
        cells = excess_thickness(site.cspace.walls, gap, xy[links[:, 0]], xy[links[:, 1]])
        is_measured = [frozenset((ids[a], ids[b])) in measured for a, b in links.tolist()]
        return np.where(is_measured, 0.0, cells * resolution + WALL_MERGE_GAP)

    # A town has tens of thousands of links. The shortest spanning ones settle most of them.
    graph = sparse.csr_matrix((lengths + 1, tuple(pairs.T)), (len(ids),) * 2)
    tree = np.column_stack(csgraph.minimum_spanning_tree(graph).nonzero())
    sound = tree[thickness_of(tree) < PARAMETERS.min_thickness]
    labels = label_components(len(ids), sound)
    others = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
    metres = thickness_of(others)
    labels = label_components(
        len(ids), np.vstack([sound, others[metres < PARAMETERS.min_thickness]])
    )
    is_needed = labels[others[:, 0]] != labels[others[:, 1]]
    if not is_needed.any():
        return ""

    base = link_graph.base_vertex(site, layout)
    joined = in_main_component(label_components(len(ids), pairs), base)
    hanging = int(np.count_nonzero(joined & ~in_main_component(labels, base)))
    a, b = others[is_needed][metres[is_needed].argmin()]
    middle = site.grid.to_world((xy[a] + xy[b]) / 2)[0]
    radio = "" if spec.radio == "path_loss" else "--radio path_loss "
    return (
        f"the network hangs on a link through {metres[is_needed].min():.0f} m of wall or unknown "
        f"space, from {ids[a]} to {ids[b]} by way of {format_point(*middle)}, and without such "
        f"links it loses {format_count(hanging, 'node')}: if that is rock or concrete, give "
        f"{radio}--thickness-loss {PARAMETERS.suggested_loss:g}, or --radio line_of_sight"
    )
