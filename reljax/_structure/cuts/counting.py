"""The number of minimum cuts, in n maximum flows (Karzanov and Timofeev, 1986).

Take the nodes in an order where each touches an earlier one. Every cut has a first node that it separates
from all those before it, so the minimum cuts can be counted node by node. Those between the first i nodes and
the next are nested, and after a maximum flow between them there is one fewer of them than the residual graph
has strong components.
"""

import numpy as np

from reljax._graph.network import Network
from reljax._structure.cuts.gomory_hu import gomory_hu
from reljax._structure.deadline import check_time
from reljax._structure.traversal import adjacency, arcs_of, breadth_first


def minimum_cuts(network: Network) -> tuple[int, int]:
    """The edge connectivity of a connected graph on two or more nodes, and how many cuts have that size."""
    from scipy.sparse import csgraph

    tree = gomory_hu(network.num_nodes, network.ends)
    connectivity = int(tree.min_cut())

    # Nodes that no minimum cut separates are merged first, which saves their flows.
    num_nodes, merged_into = tree.classes(connectivity + 1)
    tails, heads, _ = arcs_of(network)
    tails = merged_into[tails]
    heads = merged_into[heads]
    rank = np.argsort(breadth_first(num_nodes, tails, heads, 0))

    count = 0
    for i in range(num_nodes - 1):
        check_time()
        # The nodes of rank up to i become the source, node 0. The next one becomes the sink, node 1.
        u = np.maximum(rank[tails] - i, 0)
        v = np.maximum(rank[heads] - i, 0)
        capacity = adjacency(num_nodes - i, u[u != v], v[u != v], merged=True).astype(np.int32)
        flow = csgraph.maximum_flow(capacity, 0, 1)
        if flow.flow_value == connectivity:
            has_room = capacity - flow.flow > 0
            num_strong, _ = csgraph.connected_components(has_room, connection="strong")
            count += num_strong - 1
    return connectivity, count
