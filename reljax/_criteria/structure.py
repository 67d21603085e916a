"""A criterion on one network, which the field calls its structure function.

Parts are numbered here as the graph has them: its links, then all its nodes, and then its groups.

Path sets are given in segments of parts in series (`_structure/path_sets.py`). That is the one reduction that
is made under a criterion. It changes no link, so a chain keeps its length, and parallel links stay apart.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria.connections import Connections
from reljax._criteria.state import GroupMembers, State
from reljax._graph.network import Network
from reljax._kernels.loops import gathered
from reljax._structure.path_sets import PathSet
from reljax._types import AnyArray


class Verdicts(Protocol):
    """A criterion's own pure function, as a pytree whose arrays stay valid if padded with zeros."""

    def __call__(self, state: State) -> Array:
        """(capacity,): whether each connection is served. The state may be padded, and the padding is."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Judge:
    """A structure function in pure code."""

    verdicts: Verdicts
    members: GroupMembers
    is_joint: bool = field(metadata={"static": True})

    def __call__(self, edge_up: Array, node_up: Array, group_up: Array | None = None) -> Array:
        """(1,) or (capacity,): whether each row works, given whether each part is up by itself."""
        is_served = self.verdicts(self.members.applied(edge_up, node_up, group_up))
        return jnp.all(is_served, keepdims=True) if self.is_joint else is_served


class Outage(NamedTuple):
    """What some parts take down with them."""

    links: set[int]
    nodes: set[int]


class Loads(NamedTuple):
    """A linear bound on a monotone function: no row fails unless enough load is on what is down."""

    by_part: np.ndarray  # (parts,)
    excesses: np.ndarray  # (rows,): how much must be down
    is_share: np.ndarray  # (rows,): whether its outcome is a share, and no more than the load beyond that


class StateFunction(ABC):
    """What enumeration and simulation need: the outcome of each row, in any state of the parts."""

    kind: str  # as a method's `Scope` calls the criterion
    is_monotone = True  # whether a repair never does harm
    # In place of the judge, if there is a quicker way: the outcomes, from the few links that are down in each
    # of some states. Those come as a (states, the most down) array, filled up with -1.
    on_host: Callable[[np.ndarray], np.ndarray] | None = None

    def __init__(self, network: Network) -> None:
        self.network = network
        self.first_node = network.num_edges
        self.first_group = network.num_edges + network.num_nodes
        self.num_parts = self.first_group + len(network.groups)

    @property
    @abstractmethod
    def num_rows(self) -> int: ...

    @property
    @abstractmethod
    def judge(self) -> Judge: ...

    @property
    @abstractmethod
    def seconds_a_state(self) -> float:
        """A model of the judge's time."""

    def loads(self, never_up: Collection[int], can_fail: np.ndarray) -> Loads | None:
        """If it has such a bound. `never_up` lists parts, and `can_fail` is a mask of them."""
        return None

    def outcomes(self, verdicts: np.ndarray) -> np.ndarray:
        """(states, rows): whether each row fails, from what the judge says of each state."""
        return ~verdicts[:, : self.num_rows]


class StructureFunction(StateFunction):
    """Whether each row of some connections works. If it is monotone, it also has path sets."""

    def __init__(self, network: Network, connections: Connections) -> None:
        super().__init__(network)
        self.connections = connections
        self.seconds = 0.0  # modelled, of all the searches for path sets so far

    @property
    def num_rows(self) -> int:
        return self.connections.num_rows

    @abstractmethod
    def verdicts(self) -> Verdicts:
        """The criterion in pure code."""

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.verdicts(), GroupMembers.of(self.network.groups), self.connections.is_joint)

    @abstractmethod
    def path_set(self, row: int, down: Collection[int], can_fail: np.ndarray) -> PathSet | None:
        """One that has none of the parts in `down`, or None if the row fails without them.

        `can_fail` is a (parts,) mask. A search may lean on the other parts, as they cost nothing.
        """

    @abstractmethod
    def unserved(self, down: Collection[int]) -> np.ndarray:
        """The targets that are known not to be served without those parts, in rising order."""

    def outage_of(self, down: Iterable[int]) -> Outage:
        outage = Outage(set(), set())
        for part in down:
            if part < self.first_node:
                outage.links.add(part)
            elif part < self.first_group:
                outage.nodes.add(part - self.first_node)
            else:
                members = self.network.groups[part - self.first_group]
                outage.links.update(members.edges)
                outage.nodes.update(members.nodes)
        return outage

    def groups_of(self, parts: Iterable[int]) -> set[int]:
        """The groups, as parts, that hold any of those links and nodes."""
        groups_by_member = self._groups_by_member
        return {group for part in parts for group in groups_by_member.get(part, ())}

    @cached_property
    def _groups_by_member(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for group, members in enumerate(self.network.groups, self.first_group):
            for part in (*members.edges, *(self.first_node + node for node in members.nodes)):
                found.setdefault(part, []).append(group)
        return found


def arcs_up(tails: AnyArray, heads: AnyArray, links: AnyArray, state: State) -> Array:
    """(arcs,): whether each arc's link is up, and both its ends."""
    return gathered(state.edge_up, links) & gathered(state.node_up, tails) & gathered(state.node_up, heads)
