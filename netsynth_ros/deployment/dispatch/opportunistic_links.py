"""Goals to place before a relay, because they may happen to join the parts that it is for.

When a link that the model expected turns out to be missing, a repair adds a relay. But real
radios also have links that the model does not expect. A sensor that is needed anyway may give one,
and the relay is then withdrawn before anyone places it.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import in_main_component
from netsynth_ros.model.plan import Plan
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy.pruning import needed_for_coverage
from netsynth_ros.synthesis.problem import Problem

_RANGE_FACTOR = 1.25  # times the model's range, at which a link still turns up now and then


def opportunistic_goals(site: Site, plan: Plan) -> frozenset[str]:
    """Return the ids of goals that the floor needs, and that both parts of a split might hear."""
    has_missing_links = (site.link_model.range_factors < 1).any()
    if not has_missing_links or not plan.planned:
        return frozenset()
    deployed = site.layout_of(node for node in plan.live if node.state == "deployed")
    fixed = site.layout_of(node for node in plan.live if node.state != "planned")
    goals = site.layout_of(plan.planned)
    chosen = needed_for_coverage(Problem(site, fixed), goals)

    pairs = link_graph.link_pairs(site, goals + deployed)
    linked_to_deployed = pairs[pairs[:, 1] >= len(goals), 0]
    chosen &= np.isin(np.arange(len(goals)), linked_to_deployed)

    xy, labels = (
        link_graph.positions_and_ranges(site, deployed)[0],
        link_graph.component_labels(site, deployed),
    )
    is_main = in_main_component(labels, link_graph.base_vertex(site, deployed))
    longest = _RANGE_FACTOR * site.per_type("comm_radius")[goals.type_index]
    for side in (is_main, ~is_main):
        chosen &= spatial.cKDTree(xy[side]).query(goals.xy)[0] <= longest
    return frozenset(goal.id for goal in itertools.compress(plan.planned, chosen))
