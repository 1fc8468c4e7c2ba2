"""Connected components and articulation points."""

import networkx
import numpy as np

from netsynth_ros.geometry.graph import critical_nodes, in_main_component, label_components


def test_critical_nodes_agree_with_networkx():
    for seed in range(200):
        graph = networkx.gnm_random_graph(16, seed % 30, seed)
        pairs = np.array(graph.edges, int).reshape(-1, 2)
        base = 15
        expected = sorted(set(networkx.articulation_points(graph)) - {base})
        assert critical_nodes(base, pairs) == expected


def test_the_main_component_is_the_bases_or_else_the_largest():
    labels = label_components(6, np.array([(0, 1), (2, 3), (3, 4)]))
    assert np.flatnonzero(in_main_component(labels, None)).tolist() == [2, 3, 4]
    assert np.flatnonzero(in_main_component(labels, 0)).tolist() == [0, 1]
    assert not len(in_main_component(label_components(0, np.empty((0, 2), int)), None))
