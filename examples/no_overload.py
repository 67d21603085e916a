"""A criterion that is not monotone: no link is overloaded when all traffic takes its shortest paths.

A repair can do harm here, as it may draw traffic onto a link that cannot carry it.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import reljax as rj

P_FAIL = 0.01
# The ends, the length in km and the capacity of each link. No two routes between two nodes are equally long.
LINKS = [
    ("A", "B", 101, 10),
    ("B", "C", 102, 10),
    ("C", "D", 104, 10),
    ("D", "E", 108, 10),
    ("E", "F", 116, 10),
    ("F", "A", 132, 10),
    ("B", "E", 140, 4),
]
TRAFFIC = [("A", "D", 3), ("B", "E", 3), ("C", "F", 2)]

graph = rj.from_edges([link[:2] for link in LINKS])
lengths, capacities = np.array([link[2:] for link in LINKS], np.float32).T
origins, targets = np.array([[graph.nodes.index(node) for node in demand[:2]] for demand in TRAFFIC]).T
volumes = np.array([demand[2] for demand in TRAFFIC], np.float32)


def no_overload(state: rj.State) -> jax.Array:
    def from_node(node: jax.Array) -> jax.Array:
        return rj.distances(graph, state.edge_up, node, state.node_up, lengths)

    table = jax.vmap(from_node)(jnp.arange(graph.num_nodes))
    shortest = table[origins, targets]
    # A link carries a demand if the best route through it, one way or the other, is the shortest.
    before = table[origins]
    after = table[targets]
    one_way = before[:, graph.senders] + after[:, graph.receivers]
    other_way = before[:, graph.receivers] + after[:, graph.senders]
    carries = state.edge_up & (jnp.minimum(one_way, other_way) + lengths == shortest[:, None])
    return jnp.all(shortest < jnp.inf) & jnp.all(volumes @ carries <= capacities)


# The network is small enough to try each repair in every state.
states = np.array(list(itertools.product([True, False], repeat=len(LINKS))))
judge = jax.jit(jax.vmap(lambda edge_up: no_overload(rj.State(edge_up, jnp.ones(graph.num_nodes, bool)))))
works = np.asarray(judge(states))
names = np.array([f"{first}-{second}" for first, second in graph.edges])
is_harmful = np.array([works & ~judge(states | (names == name)) for name in names])
link, state = min(np.argwhere(is_harmful).tolist(), key=lambda pair: (~states[pair[1]]).sum())
down = " and ".join(names[~states[state]])
print(f"With {down} down, all traffic fits. Once {names[link]} is repaired, a link is overloaded.")

estimate = rj.solve(graph, P_FAIL, criterion=rj.Custom(no_overload))
connected = rj.solve(graph, P_FAIL)
print(f"Traffic is lost or a link is overloaded with probability {estimate.unreliability:.3g}.")
print(f"The network is disconnected with probability {connected.unreliability:.3g}.")

chances = np.where(states, 1 - P_FAIL, P_FAIL).prod(axis=1)
assert np.isclose(estimate.unreliability, chances[~works].sum(), rtol=0.01)
