import networkx
import numpy as np

from netsynth_ros.geometry.links import critical_nodes


def test_critical_nodes_agree_with_networkx():
    for seed in range(200):
        graph = networkx.gnm_random_graph(16, seed % 30, seed)
        pairs = np.array(graph.edges, int).reshape(-1, 2)
        base = 15
        expected = sorted(set(networkx.articulation_points(graph)) - {base})
        assert critical_nodes(base, pairs) == expected
