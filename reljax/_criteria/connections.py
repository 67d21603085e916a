"""What a question asks a criterion about: who must be served, and from where."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reljax._graph.network import Network
from reljax._structure.shortest_paths import Sources


@dataclass(frozen=True, eq=False)
class Connections:
    """Each *connection* is a target that any one of some sources must serve.

    The answer has a *row* for each connection, or just one if they are asked about jointly. That row works if
    all of them do.
    """

    origins: tuple[Sources, ...]  # the distinct sets of sources
    origin_of: np.ndarray  # (connections,): a position among those
    targets: np.ndarray  # (connections,)
    item: str  # what a row is: the whole "network", a "node" or a "pair"
    is_named: bool = False  # whether the caller named the terminals, in place of those of the graph
    volumes: np.ndarray | None = None  # (connections,): the traffic of each pair, NaN where none was given

    @classmethod
    def of_terminals(cls, network: Network, is_named: bool = False) -> "Connections":
        """The root, or any one of several, must serve each of the other terminals."""
        other_roots = () if network.other_roots is None else network.other_roots.tolist()
        fed = cls.of_fed((network.root, *other_roots), network.terminals[1:])
        return replace(fed, is_named=is_named)

    @classmethod
    def of_fed(cls, sources: Sources, targets: np.ndarray) -> "Connections":
        """Jointly. With no target, the first source has only to be up."""
        if not len(targets):
            targets = np.array(sources[:1])
        return cls((sources,), np.zeros(len(targets), int), targets, "network")

    @classmethod
    def of_nodes(cls, sources: np.ndarray, num_nodes: int) -> "Connections":
        return cls((tuple(sources.tolist()),), np.zeros(num_nodes, int), np.arange(num_nodes), "node")

    @classmethod
    def of_pairs(cls, ends: np.ndarray, volumes: np.ndarray | None = None) -> "Connections":
        """From the first to the second of the (pairs, 2) nodes."""
        firsts, origin_of = np.unique(ends[:, 0], return_inverse=True)
        return cls(tuple((node,) for node in firsts.tolist()), origin_of, ends[:, 1], "pair", volumes=volumes)

    def only(self, rows: np.ndarray) -> "Connections":
        """Those of some rows."""
        if self.is_joint:
            return self
        used, origin_of = np.unique(self.origin_of[rows], return_inverse=True)
        origins = tuple(self.origins[origin] for origin in used)
        volumes = None if self.volumes is None else self.volumes[rows]
        return Connections(origins, origin_of, self.targets[rows], self.item, volumes=volumes)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def is_joint(self) -> bool:
        return self.item == "network"

    @property
    def num_rows(self) -> int:
        return 1 if self.is_joint else len(self)

    @cached_property
    def ends(self) -> list[tuple[Sources, int]]:
        """The sources and the target of each."""
        pairs = zip(self.origin_of.tolist(), self.targets.tolist(), strict=True)
        return [(self.origins[origin], target) for origin, target in pairs]

    @property
    def as_pairs(self) -> np.ndarray:
        """(connections, 2), where each has one source."""
        return np.column_stack([np.ravel(self.origins)[self.origin_of], self.targets])

    def describe(self, connection: int, network: Network) -> str:
        """Such as "Berlin to Bonn", for a message."""
        sources, target = self.ends[connection]
        origin = network.name_of(sources[0]) if len(sources) == 1 else "the sources"
        return f"{origin} to {network.name_of(target)}"
