"""Say why a network fails even with every link up: it is in separate pieces, or no path meets a criterion."""

import jax
import numpy as np

from reljax._cli.notation import counted
from reljax._cli.output import Fact
from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, structure_function
from reljax._criteria.state import State
from reljax._criteria.structure import Verdicts
from reljax._criteria.within import Within
from reljax._graph.expansion import expanded
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import shortened
from reljax._graph.network import Network
from reljax._graph.padding import bucket
from reljax._graph.views import network_of
from reljax._structure.traversal import arcs_of, components, reached

_MOST_PIECES_PRINTED = 10


def separate_pieces(graph: Graph) -> list[list[str]]:
    """The names of the nodes of each piece. The list is empty if the terminals are connected.

    The pieces of an undirected graph are its components that hold a terminal, the largest first. A directed
    graph has two: the nodes that the first terminal reaches, and the terminals that it does not reach.
    """
    # In the expanded network there is one root, and in a directed one every link is one-way.
    network, _ = expanded(network_of(graph), nodes_fail=False)
    pieces = _reached_and_unreached(network) if graph.directed else _components_with_terminals(network)
    if len(pieces) < 2 or len(pieces[1]) == 0:
        return []
    labels = labels_of(graph)
    return [[labels.describe(node) for node in piece.tolist()] for piece in pieces]


def _reached_and_unreached(network: Network) -> list[np.ndarray]:
    tails, heads, _ = arcs_of(network)
    is_reached = reached(network.num_nodes, tails, heads, network.root)
    return [np.flatnonzero(is_reached), np.flatnonzero(~is_reached & network.is_terminal)]


def _components_with_terminals(network: Network) -> list[np.ndarray]:
    _, component_of = components(network.num_nodes, network.ends)  # (nodes,)
    nodes_in_order = np.argsort(component_of, kind="stable")
    sizes = np.bincount(component_of)
    members = np.split(nodes_in_order, np.cumsum(sizes)[:-1])
    with_terminals = [members[component] for component in np.unique(component_of[network.terminals])]
    return sorted(with_terminals, key=len, reverse=True)


def piece_facts(graph: Graph, pieces: list[list[str]]) -> list[Fact]:
    """The lines that tell of the `separate_pieces`, if there are any."""
    if not pieces:
        return []
    if graph.directed:
        _, unreached = pieces
        why = f"even with every link up, the first terminal cannot reach {shortened(unreached)}"
        return [("disconnected", why)]

    facts: list[Fact] = [("disconnected", f"even with every link up, there are {len(pieces)} pieces")]
    for number, piece in enumerate(pieces[:_MOST_PIECES_PRINTED], 1):
        facts.append((f"piece {number}", f"{counted(len(piece), 'node')}: {shortened(piece)}"))
    if len(pieces) > _MOST_PIECES_PRINTED:
        facts.append(("", f"and {len(pieces) - _MOST_PIECES_PRINTED:,} more; --json lists them all"))
    facts.append(("hint", "--largest-component keeps only the largest piece"))
    return facts


def never_served(graph: Graph, criterion: Criterion | None) -> list[str]:
    """The names of the terminals that no path serves within a limit, even with all parts up.

    Fixed paths are found wherever there is any, so under those only `separate_pieces` can be the cause.
    """
    if not isinstance(criterion, Within):
        return []
    network = network_of(graph)
    connections = Connections.of_terminals(network)
    verdicts = structure_function(criterion, graph, connections).verdicts()
    # One verdict on all the terminals is far quicker in a large network than a search for each one's path.
    all_up = State(np.ones(bucket(network.num_edges), bool), np.ones(network.num_nodes, bool))
    is_served = np.asarray(_judged(verdicts, all_up))[: len(connections)]
    return [network.name_of(node) for node in connections.targets[~is_served].tolist()]


@jax.jit
def _judged(verdicts: Verdicts, state: State) -> jax.Array:
    return verdicts(state)


def never_served_facts(names: list[str]) -> list[Fact]:
    if not names:
        return []
    who = f"{counted(len(names), 'node')}: {shortened(names)}"
    return [("never served", f"even with every part up, no path meets the criterion for {who}")]
