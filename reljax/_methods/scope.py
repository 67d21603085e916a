"""What a method takes: which questions, under which criteria, on which networks."""

import math
from typing import Literal, NamedTuple

from reljax._criteria.kinds import CONNECTIVITY
from reljax._graph.network import Network
from reljax._structure.traversal import cycle_on_terminal_paths

# The questions that methods answer. The other drivers are built on these.
RELIABILITY = "reliability"  # one chance, that all the terminals are connected
OUTAGES = "outages"  # a chance for each node, that it is served

_NODES_SHOWN = 8  # of a cycle, in a refusal


class Refusal(ValueError):
    """A method does not apply to a network. The message names one that does."""


class Scope(NamedTuple):
    """A method takes only the questions and the criteria that it names, so a new one is refused by default.

    The other fields narrow the networks that it takes.
    """

    questions: tuple[str, ...] = ()
    criteria: tuple[str, ...] = ()
    undirected: bool = True  # whether it takes undirected networks
    directed: Literal["any", "acyclic", "none"] = "any"  # which directed ones it takes
    terminals: Literal["any", "two", "all"] = "any"
    groups: bool = False  # without it, a driver conditions on them
    traced: bool = False  # whether a plan can be made of a traced graph, by `prepare_traced`
    most_nodes: float = math.inf

    def takes(self, question: str, criterion: str) -> bool:
        return question in self.questions and criterion in self.criteria

    def lack(self, network: Network) -> str | None:
        """What the network would need, and what to use instead. None if it is in scope."""
        if network.groups and not self.groups:
            return (
                "links that fail independently; with groups use 'exact', 'frontier', "
                "'monte_carlo' or 'splitting'"
            )
        lack = self.lack_in_shape(network.directed, network.num_nodes)
        if lack:
            return lack
        if self.terminals == "all" and not network.all_terminal:
            return "every node to be a terminal; for a subset use 'frontier' or 'splitting'"
        if self.terminals == "two" and len(network.terminals) > 2:
            return "two terminals; pass terminals=[s, t], or use 'monte_carlo'"
        cycle = cycle_on_terminal_paths(network) if self.directed == "acyclic" else None
        if cycle:
            shown = [network.name_of(node) for node in cycle[:_NODES_SHOWN]]
            if len(cycle) > _NODES_SHOWN:
                shown.append("...")
            return (
                "the arcs between the terminals to be acyclic, but they hold the cycle "
                f"{' -> '.join([*shown, shown[0]])}; use method 'auto', 'exact' or 'monte_carlo'"
            )
        return None

    def lack_in_shape(self, is_directed: bool, num_nodes: int) -> str | None:
        """The part of `lack` that is known of a traced graph too."""
        if is_directed and self.directed == "none":
            return "an undirected graph; use 'monte_carlo', or 'dag_paths' if acyclic"
        if not is_directed and not self.undirected:
            return "a directed graph; use 'frontier' or 'permutation'"
        if num_nodes > self.most_nodes:
            return (
                f"at most {self.most_nodes} nodes to fit in memory, and not {num_nodes:,}; use 'exact' if "
                "the graph is sparse, or 'permutation' or 'monte_carlo'"
            )
        return None


ALL_TERMINAL = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), directed="none", terminals="all")
