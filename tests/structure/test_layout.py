import itertools

import networkx as nx
import numpy as np

import reljax as rj
from reljax._structure.layout import place_labels, positions


def test_a_name_covers_nothing_and_is_nearest_to_its_node():
    rng = np.random.default_rng(0)
    half = np.array([30, 7])
    points = rng.random((40, 2)) * 700
    ends = np.column_stack([np.arange(40), np.linalg.norm(points - points[:, None], axis=2).argsort()[:, 2]])
    placed = place_labels(points, ends, [(node, *(2 * half)) for node in range(40)], 5)
    on_links = np.linspace(*points[ends.T], 500)
    assert len(placed) > 30
    for node, centre in placed.items():
        assert not (abs(on_links - centre) < half).all(axis=-1).any()
        assert np.linalg.norm(np.maximum(abs(points - centre) - half, 0), axis=1).argmin() == node
    assert all((abs(a - b) >= 2 * half).any() for a, b in itertools.combinations(placed.values(), 2))


def test_no_node_lies_on_another():
    network = nx.star_graph(5)
    nx.set_node_attributes(network, {0: (0, 0), 1: (0, 0), 2: (900, 0), 3: (0, 900)}, "pos")
    points = positions(rj.from_networkx(network))
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(points, 2)) > 1
