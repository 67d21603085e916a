"""The structure function of a criterion that judges each connection by itself."""

from abc import abstractmethod
from collections.abc import Collection, Container, Iterable
from functools import cached_property

import numpy as np

from reljax._criteria import costs
from reljax._criteria.connections import Connections
from reljax._criteria.structure import Outage, StructureFunction
from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._structure.path_sets import PathSet, Segment

_RECENT_PATHS = 8  # of each connection of a joint row, which are tried before a new one is searched for
_SEGMENTS_KEPT = 200_000  # in one such path of every connection


class ByConnection(StructureFunction):
    """A path set of a joint row is the union of one for each connection."""

    def __init__(self, network: Network, connections: Connections) -> None:
        super().__init__(network, connections)
        self._recent: dict[int, list[tuple[frozenset[int], PathSet]]] = {}

    @abstractmethod
    def serving(self, connection: int, outage: Outage) -> PathSet | None:
        """A path set of one connection that the outage spares, or None if it is not served."""

    def path_set(self, row: int, down: Collection[int], can_fail: np.ndarray) -> PathSet | None:
        outage = self.outage_of(down)
        if not self.connections.is_joint or len(self.connections) == 1:
            return self.serving(row, outage)
        segments: dict[Segment, None] = {}
        for connection in range(len(self.connections)):
            own = self._recent_or_new(connection, down, outage)
            if own is None:
                return None
            segments.update(dict.fromkeys(own))
        return list(segments)

    def _recent_or_new(self, connection: int, down: Collection[int], outage: Outage) -> PathSet | None:
        recent = self._recent.setdefault(connection, [])
        for parts, path_set in recent:
            if parts.isdisjoint(down):
                self.seconds += costs.A_RECENT_PATH_A_PART * len(parts)
                return path_set
        check_time()
        found = self.serving(connection, outage)
        # With very many connections there is no room to keep their paths.
        if found is not None and len(found) * len(self.connections) <= _SEGMENTS_KEPT:
            # The first is the best with all parts up, and stays. The rest make way for newer ones.
            recent.insert(1, (frozenset(part for segment in found for part in segment), found))
            del recent[_RECENT_PATHS:]
        return found

    def unserved(self, down: Collection[int]) -> np.ndarray:
        outage = self.outage_of(down)
        is_lost = [self._recent_or_new(each, down, outage) is None for each in range(len(self.connections))]
        return np.unique(self.connections.targets[is_lost])

    def in_segments(self, connection: int, links: Iterable[int], nodes: Iterable[int]) -> PathSet:
        """The path set of those links and nodes with their groups, in which a chain is one segment.

        A *chain* leads through nodes that have just two links, and are no source or target of the row. It is
        of use only as a whole.
        """
        stops = self._stops(connection)
        segment_of = {link: [link] for link in links}
        alone = []
        for node in nodes:
            pair = self._two_links.get(node)
            if pair is None or node in stops:
                alone.append(self.first_node + node)
                continue
            # The shorter piece joins the longer, so that no link moves often.
            shorter, longer = sorted((segment_of[link] for link in pair), key=len)
            if shorter is not longer:
                longer += shorter
                segment_of.update((part, longer) for part in shorter if part < self.first_node)
            longer.append(self.first_node + node)
        distinct = {id(segment): segment for segment in segment_of.values()}
        segments = [tuple(sorted(segment)) for segment in distinct.values()]
        segments += [(part,) for part in alone]
        if self.network.groups:
            groups = self.groups_of(part for segment in segments for part in segment)
            segments += [(group,) for group in sorted(groups)]
        return segments

    def _stops(self, connection: int) -> Container[int]:
        if self.connections.is_joint:
            return self._all_ends
        sources, target = self.connections.ends[connection]
        return (*sources, target)

    @cached_property
    def _all_ends(self) -> set[int]:
        sources = [node for origin in self.connections.origins for node in origin]
        return {*sources, *self.connections.targets.tolist()}

    @cached_property
    def _two_links(self) -> dict[int, list[int]]:
        """The links of each node that has just two."""
        ends = self.network.ends.ravel()
        degrees = np.bincount(ends, minlength=self.network.num_nodes)
        places = np.flatnonzero(degrees[ends] == 2)
        pairs = places[np.argsort(ends[places], kind="stable")].reshape(-1, 2)
        return dict(zip(ends[pairs[:, 0]].tolist(), (pairs // 2).tolist(), strict=True))
