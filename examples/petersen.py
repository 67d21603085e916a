"""Of all the cubic graphs on 10 nodes, Petersen's is the most reliable at every `p_fail`.

With nauty installed, `geng -c -d3 -D3 10 cubic.g6` lists them, and `rj.read_all("cubic.g6")` reads that file.
"""

from collections.abc import Iterator

import networkx as nx
import numpy as np

import reljax as rj

NUM_NODES = 10
DEGREE = 3
Edges = tuple[tuple[int, int], ...]


def cubic_graphs(edges: Edges = (), num_used: int = 1) -> Iterator[Edges]:
    """The edges of every connected one, once for each way to number its nodes breadth first."""
    degrees = np.bincount(np.array(edges, int).ravel(), minlength=NUM_NODES)
    node = int(np.argmax(degrees < DEGREE))
    if degrees.min() == DEGREE:
        yield edges
    elif node < num_used:
        # The first node with a free end is joined to a later one, which is in use or is the next to be.
        first = 1 + max([node, *(v for u, v in edges if u == node)])
        for other in range(first, min(num_used + 1, NUM_NODES)):
            if degrees[other] < DEGREE:
                yield from cubic_graphs((*edges, (node, other)), max(num_used, other + 1))


family = [rj.from_edges(edges) for edges in cubic_graphs()]
polynomials = rj.polynomial(rj.stack(family))
best = int(polynomials(0.1).unreliability.argmin())
counts = np.array(polynomials.counts)
print(f"{len(family):,} graphs have {len(set(polynomials.counts))} different polynomials")
print(f"the best has {counts[best, NUM_NODES - 1]:,} spanning trees")

assert nx.is_isomorphic(nx.Graph(family[best].edges), nx.petersen_graph())
# No graph has more working sets of any size, so none is more reliable at any probability.
assert (counts <= counts[best]).all()
