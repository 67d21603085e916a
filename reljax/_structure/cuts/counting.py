"""The number of minimum cuts, in n maximum flows (Karzanov and Timofeev, 1986)."""

import numpy as np

from reljax._graph.network import Network
from reljax._structure.cuts.gomory_hu import gomory_hu
from reljax._structure.deadline import check_time
from reljax._structure.traversal import adjacency, arcs_of, breadth_first


def minimum_cuts(network: Network) -> tuple[int, int]:
    """The edge connectivity of a connected graph on two or more nodes, and how many cuts have that size.

    Take the nodes in an order where each touches an earlier one. The minimum cuts between the first i and
    the next form a chain, with one link for each strong component of the residual graph but one.
    """
    from scipy.sparse import csgraph

    n, (tail, head, _) = network.num_nodes, arcs_of(network)
    tree = gomory_hu(n, network.ends)
    size, group = int(tree.min_cut()), tree.groups(tree.min_cut() + 1)[1]
    tail, head, n = group[tail], group[head], int(group.max()) + 1  # no minimum cut splits a group
    rank, count = np.argsort(breadth_first(n, tail, head, 0)), 0
    for i in range(n - 1):
        check_time()
        u, v = np.maximum(rank[tail] - i, 0), np.maximum(rank[head] - i, 0)
        capacity = adjacency(n - i, u[u != v], v[u != v], merged=True).astype(np.int32)
        flow = csgraph.maximum_flow(capacity, 0, 1)
        if flow.flow_value == size:
            count += csgraph.connected_components(capacity - flow.flow > 0, connection="strong")[0] - 1
    return size, count
