"""Follow a list of node names or of link names through a network, and say where it is no path."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from reljax._criteria.protected import checked_route
from reljax._formats.errors import FormatError
from reljax._formats.paths.name_lists import KnownNames
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import shortened
from reljax._graph.views import network_of
from reljax._structure.shortest_paths import Route

NODES = "nodes"
LINKS = "links"
# The first and the last node of a path, each None if its row does not state it.
StatedEnds = tuple[int | None, int | None]

_MOST_COMPARED = 20_000  # names to search for one like an unknown one, so that the error comes at once
_NAME_THE_LINKS = "give the links a column 'name' in the network's file"


class RouteFinder:
    """Its errors name no file and no line, which the caller knows."""

    def __init__(self, graph: Graph) -> None:
        self._labels = labels_of(graph)
        network = network_of(graph)
        self._ends = network.ends.tolist()
        # A path is first followed with no regard to direction, so that the error can name a one-way link.
        self._undirected = replace(network, directed=False, two_way=None)
        self.is_two_way = np.full(network.num_edges, not network.directed)
        if network.two_way is not None:
            self.is_two_way = network.two_way

        self._links_between: dict[frozenset[int], list[int]] = defaultdict(list)
        for link, ends in enumerate(self._ends):
            self._links_between[frozenset(ends)].append(link)
        shown_names = map(self._labels.describe, range(network.num_nodes))
        self.names = {
            NODES: KnownNames(map(str, self._labels.ids), self._labels.names or (), shown_names),
            LINKS: KnownNames(self._labels.edge_names or ()),
        }

    def node(self, text: str) -> int:
        name = self.names[NODES].find(text)
        if name is None:
            raise FormatError(self.about_unknown(text, [NODES]))
        nodes = self.names[NODES].parts_by_name[name]
        if len(nodes) > 1:
            ids = shortened([str(self._labels.ids[node]) for node in nodes])
            raise FormatError(f"{text!r} names the nodes with ids {ids}; give one of these ids")
        return nodes[0]

    def about_unknown(self, text: str, kinds: Sequence[str]) -> str:
        """The message for a name that none of those kinds of part has."""
        kinds = [kind for kind in kinds if self.names[kind].parts_by_name]
        if not kinds:
            return f"the network's links have no names; head the column 'nodes', or {_NAME_THE_LINKS}"
        known = [name for kind in kinds for name in self.names[kind].parts_by_name][:_MOST_COMPARED]
        spellings = {name.casefold(): name for name in known}
        close = difflib.get_close_matches(text.casefold(), spellings, n=1)
        advice = (
            f"did you mean {spellings[close[0]]!r}?" if close else f"use names such as {shortened(known, 3)}"
        )
        nouns = " or ".join(kind.removesuffix("s") for kind in kinds)
        return f"{text!r:.60} is no {nouns} of the network; {advice}"

    def route(self, kind: str, readings: list[tuple[str, ...]], ends: StatedEnds, is_via: bool) -> Route:
        """The one path among the readings of a cell. With `is_via`, its nodes need not include its ends."""
        routes: list[Route] = []
        errors = []
        for names in readings:
            try:
                found = self._by_nodes(names, ends, is_via) if kind == NODES else self._by_links(names, ends)
            except FormatError as error:
                errors.append(error)
                continue
            if found not in routes:
                routes.append(found)
        if len(routes) > 1:
            raise FormatError(
                "its names can be told apart in two ways that are both paths; put > between them"
            )
        if not routes:
            raise errors[0]
        return routes[0]

    def _by_nodes(self, names: Sequence[str], ends: StatedEnds, is_via: bool) -> Route:
        first, last = ends
        nodes = [self.node(name) for name in names]
        if is_via:
            nodes = [node for node in (first, *nodes, last) if node is not None]
        # A list of links by their ends, as in "a-b; b-c", has each inner node twice in a row.
        nodes = [node for node, _ in groupby(nodes)]
        if len(nodes) < 2:
            raise FormatError("it has only one node; list every node of the path, with both its ends")
        self._check_no_node_repeats(nodes)
        if self._runs_backwards(nodes, ends):
            nodes.reverse()
        return Route([self._link_from(tail, head) for tail, head in pairwise(nodes)], nodes)

    def _link_from(self, tail: int, head: int) -> int:
        between = self._links_between.get(frozenset((tail, head)))
        pair = f"{self._labels.describe(tail)} and {self._labels.describe(head)}"
        if not between:
            raise FormatError(f"no link joins {pair}; list every node on the way")
        links = [link for link in between if self._leads_from(tail, link)]
        if not links:
            raise self._against(between[0])
        if len(links) > 1:
            names = [self._labels.edge_names[link] if self._labels.edge_names else None for link in links]
            advice = f"{_NAME_THE_LINKS}, and list this path by those names"
            if all(names) and len(set(names)) == len(names):
                advice = f"list this path by its links, with one of {shortened(list(map(str, names)))}"
            raise FormatError(f"{len(links)} links join {pair}, which nodes cannot tell apart; {advice}")
        return links[0]

    def _by_links(self, names: Sequence[str], ends: StatedEnds) -> Route:
        links = [self._link_named(name) for name in names]
        # The links may be listed in any order. A path ends at the nodes that only one of them touches.
        degrees = Counter(node for link in links for node in self._ends[link])
        loose_ends = [node for node, degree in degrees.items() if degree % 2]
        if not loose_ends:
            raise FormatError(
                "its links lead back to where they start; give each path a cell or row of its own"
            )
        try:
            route = checked_route(self._undirected, links, (loose_ends[0],), loose_ends[-1])
        except ValueError as error:
            raise FormatError(f"{error}; list every link on the way, and no other") from None
        self._check_no_node_repeats(route.nodes)

        is_backwards = self._runs_backwards(route.nodes, ends)
        if ends == (None, None):
            # Nothing else says which way it runs, so its first one-way link does.
            one_way = [step for step, link in enumerate(route.links) if not self.is_two_way[link]]
            is_backwards = any(not self._leads_from(route.nodes[i], route.links[i]) for i in one_way[:1])
        if is_backwards:
            route = Route(route.links[::-1], route.nodes[::-1])
        for node, link in zip(route.nodes, route.links, strict=False):
            if not self._leads_from(node, link):
                raise self._against(link)
        return route

    def _link_named(self, name: str) -> int:
        links = self.names[LINKS].parts_by_name[name]
        if len(links) > 1:
            raise FormatError(f"{len(links)} links are named {name!r}; give each its own name in the network")
        return links[0]

    def _runs_backwards(self, nodes: list[int], ends: StatedEnds) -> bool:
        """Whether the nodes lead from the stated last end to the first. It raises if they have other ends."""
        for is_backwards, own in ((False, (nodes[0], nodes[-1])), (True, (nodes[-1], nodes[0]))):
            if all(stated in (None, node) for stated, node in zip(ends, own, strict=True)):
                return is_backwards
        describe = self._labels.describe
        stated = " and ".join(describe(node) for node in ends if node is not None)
        raise FormatError(
            f"it runs from {describe(nodes[0])} to {describe(nodes[-1])}, but its row is for {stated}; "
            "list the whole path, or correct the row's ends"
        )

    def _check_no_node_repeats(self, nodes: list[int]) -> None:
        ((node, count),) = Counter(nodes).most_common(1)
        if count > 1:
            name = self._labels.describe(node)
            raise FormatError(f"it comes to {name} twice; list one path, with each of its nodes once")

    def _leads_from(self, node: int, link: int) -> bool:
        return bool(self.is_two_way[link]) or self._ends[link][0] == node

    def _against(self, link: int) -> FormatError:
        tail, head = map(self._labels.describe, self._ends[link])
        return FormatError(
            f"it goes against the one-way link {tail} -> {head}; list the path the way that its links lead"
        )
