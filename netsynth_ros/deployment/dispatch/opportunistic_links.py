"""Where a missing link has cut nodes off, the goals that may rejoin them at no cost."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import in_main_component
from netsynth_ros.model.plan import Plan
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy.pruning import covering
from netsynth_ros.synthesis.problem import Problem

_LUCKY = 1.25  # times the model's range, at which a link still turns up now and then


def worth_trying_first(site: Site, plan: Plan) -> frozenset[str]:
    """The goals that the floor needs anyway, and that both sides of such a gap might hear.

    A link that the model does not expect is common, and then the relay is never dropped.
    """
    if not (site.link_model.trust < 1).any() or not plan.planned:
        return frozenset()
    deployed = site.layout_of(node for node in plan.live if node.state == "deployed")
    xy, parts = link_graph.radios(site, deployed)[0], link_graph.part_labels(site, deployed)
    is_main = in_main_component(parts, link_graph.base_vertex(site, deployed))
    goals = site.layout_of(plan.planned)
    staying = site.layout_of(node for node in plan.live if node.state != "planned")
    tried = covering(Problem(site, staying), goals)
    pairs = link_graph.link_pairs(site, goals + deployed)
    tried &= np.isin(np.arange(len(goals)), pairs[pairs[:, 1] >= len(goals), 0])
    for side in (is_main, ~is_main):
        reach = _LUCKY * site.per_type("comm_radius")[goals.type_index]
        tried &= spatial.cKDTree(xy[side]).query(goals.xy)[0] <= reach
    return frozenset(goal.id for goal in itertools.compress(plan.planned, tried))
