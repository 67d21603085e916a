"""The order in which a block's links are joined, and what each join does to the boundary."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Members, Network
from reljax._questions.outages.search.branches import Seam
from reljax._questions.outages.search.links import ABSENT, Link
from reljax._structure.deadline import check_time
from reljax._structure.frontier import trees
from reljax._structure.frontier.cost import Candidate, RareShape
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import OverBudget
from reljax._structure.frontier.steps import EdgeOrder, GroupStep
from reljax._structure.traversal import components

WIDEST = 62  # bits, beside the root's and one above it
_ORDER_SECONDS = 0.4


class Schedule(NamedTuple):
    """The leaves are the links, the nodes that can fail, and the groups.

    Join i makes branch `len(leaves)` + i.
    """

    joins: list[tuple[int, int]]
    seams: list[Seam]
    bits: dict[int, int]
    root: int
    slots: dict[int, int]  # of each gate, among the doomed


class _Span(NamedTuple):
    """A link, or the two at a gate."""

    ends: list[int]
    heads: list[int]  # those that it can feed
    links: list[int]
    gate: int  # negative if it has none


def _spans(links: Sequence[Link], gates: Container[int]) -> list[_Span]:
    found: dict[int, list[int]] = {}
    for i, link in enumerate(links):
        found.setdefault(next((end for end in link.into if end in gates), ~i), []).append(i)
    spans = []
    for gate, own in found.items():
        arcs = {end: [arc] for i in own for end, arc in links[i].into.items() if end != gate}
        for i, other in zip(own, own[::-1], strict=True) if gate >= 0 else ():
            arcs[links[i].across(gate)].append(links[other].into[gate])
        spans.append(
            _Span(
                list(arcs), [end for end, way in arcs.items() if all(x is not ABSENT for x in way)], own, gate
            )
        )
    return spans


def _places(joins: Sequence[tuple[Iterable[int], Iterable[int]]]) -> dict[int, int]:
    """A small number for each item, unlike that of any that it meets.

    Each join keeps some, and ends others.
    """
    places: dict[int, int] = {}
    for kept, ended in reversed(joins):
        used = sum(1 << places[item] for item in kept)
        for item in ended:
            places[item] = (~used & (used + 1)).bit_length() - 1
            used |= 1 << places[item]
    return places


class BlockOrders:
    """Orders for the links of a block that is fed at its `top`.

    The top is no node of any boundary. So unless most links are one-way, the others are ordered without it.
    The two links at a gate are ordered as one. `groups` hold the gates of each.
    """

    def __init__(
        self,
        links: Sequence[Link],
        top: int,
        fragile: Collection[int],
        groups: Sequence[Sequence[int]],
        uses: float,
    ) -> None:
        self.links, self.top, self.fragile, self.groups = links, top, list(fragile), groups
        self.groups_of = defaultdict[int, list[int]](list)
        for group, gates in enumerate(groups):
            for gate in gates:
                self.groups_of[gate].append(group)
        self.spans = spans = _spans(links, self.groups_of)
        inner = [span for span in spans if top not in span.ends]
        self.is_directed = 2 * sum(all(links[i].is_symmetric for i in span.links) for span in inner) < len(
            inner
        )
        # Whether all is as in an undirected graph with perfect nodes, for which the model of the cost is
        # made.
        self.is_modelled = not fragile and all(
            x.is_symmetric and ABSENT not in x.into.values() for x in links
        )
        self.is_plain = self.is_modelled and not groups
        number = dict[int, int]({top: 0} if self.is_directed else {})
        arcs = []
        self.origins = list[int | None]()
        for i, (ends, heads, *_) in enumerate(spans):
            heads = [end for end in heads if end != top]
            for head in heads if self.is_directed else heads[: top not in ends]:
                arcs.append([number.setdefault(end, len(number)) for end in (sum(ends) - head, head)])
                self.origins.append(i)
        if groups and not self.is_directed:  # it may hang together by groups alone, so idle edges chain it
            for end in (end for span in spans for end in span.ends if end != top):
                number.setdefault(end, len(number))
            firsts = np.unique(
                components(len(number), np.array(arcs, int).reshape(-1, 2))[1], return_index=True
            )[1]
            arcs += map(list, pairwise(firsts.tolist()))
            self.origins += [None] * (len(firsts) - 1)
        members: list[list[int]] = [[] for _ in groups]
        for arc, origin in enumerate(self.origins if groups else ()):
            for group in () if origin is None else self.groups_of.get(spans[origin].gate, ()):
                members[group].append(arc)
        network = Network(
            len(number),
            np.array(arcs, int).reshape(-1, 2),
            np.arange(len(number)),
            self.is_directed,
            groups=tuple(Members(tuple(own)) for own in members),
        )
        self.search = OrderSearch(network, uses=uses)
        self._schedules = dict[bool, Schedule]()

    def schedule(self, is_pruned: bool) -> Schedule:
        """If light states are dropped, only a few failures show at once, and a far wider tree will do."""
        if is_pruned not in self._schedules:
            best = self.search.improve(_ORDER_SECONDS / (4 if is_pruned else 1))
            orders: list[Candidate | None] = [best]
            if is_pruned and best.peak > 1e4 and not self.search.is_acyclic:
                shape = self.search.shape
                orders += [
                    trees.tree(RareShape(len(shape.near), shape.ends, shape.edges), random.Random(0), WIDEST)
                ]
            found = [self._scheduled(each.order) for each in orders if each]
            self._schedules[is_pruned] = min(
                found, key=lambda x: (x.root >> WIDEST > 1, sum(s.staying**3 for s in x.seams))
            )
        if self._schedules[is_pruned].root >> WIDEST > 1:
            raise OverBudget(f"needs a frontier of more than {WIDEST} nodes")
        return self._schedules[is_pruned]

    def _joins(self, order: EdgeOrder) -> list[tuple[int, int]]:
        """A node's own failure joins its first link, and a link from the top joins that node's last.

        A group joins the branch that its first link is about to.
        """
        links, spans, top, joins = self.links, self.spans, self.top, list[tuple[int, int]]()
        order = [item for item in order if not isinstance(item, GroupStep)]
        first_group = len(links) + len(self.fragile)
        undecided = {node: len(links) + i for i, node in enumerate(self.fragile)}
        left = Counter(end for span in spans if top not in span.ends for end in span.ends)
        fed = defaultdict[int, list[int]](list)
        for i, span in enumerate(spans):
            if top in span.ends:
                fed[sum(span.ends) - top].append(i)
        if not self.is_directed and all(isinstance(item, int) for item in order):
            # The later the root is met, the fewer states must say who holds it.
            origins = [self.origins[item] for item in order]
            near = [
                i for i, x in enumerate(origins) if x is not None and not fed.keys().isdisjoint(spans[x].ends)
            ]
            order = order[::-1] if near and near[0] < len(order) - 1 - near[-1] else order
        unused, unmet = set(range(len(spans))), set(range(len(self.groups)))

        def join(first: int | None, second: int | None) -> int | None:
            if first is None or second is None:
                return second if first is None else first
            joins.append((first, second))
            return first_group + len(self.groups) + len(joins) - 1

        def leaf(i: int | None, met: list[int]) -> int | None:
            if i is None or i not in unused:
                return None
            unused.remove(i)
            branch = None
            for link in spans[i].links:
                branch = join(branch, link)
            met += self.groups_of.get(spans[i].gate, ())
            for end in spans[i].ends:
                branch = join(branch, undecided.pop(end, None))
                left[end] -= 1
                for other in fed.get(end, ()) if not left[end] and not self.is_directed else ():
                    branch = join(branch, leaf(other, met))
            return branch

        def with_leaf(branch: int | None, i: int | None) -> int | None:
            own = leaf(i, met := list[int]())
            for group in sorted(unmet.intersection(met)):
                unmet.remove(group)
                branch = join(branch, first_group + group)
            return join(branch, own)

        def chain(items: EdgeOrder) -> int | None:
            branch = None
            for item in items:
                branch = (
                    join(branch, chain(item))
                    if isinstance(item, list)
                    else with_leaf(branch, self.origins[item])
                )
            return branch

        whole = chain(order)
        for i in sorted(unused):
            whole = with_leaf(whole, i)
        return joins

    def _scheduled(self, order: EdgeOrder) -> Schedule:
        joins, top, fragile = self._joins(order), self.top, set(self.fragile)
        # For each boundary node of a branch: how many of its leaves are inside, of those that feed it, and
        # of those that decide it. A gate's groups count as one leaf, which comes in when the gate is decided.
        inside = [
            {end: (1, int(arc is not ABSENT), 0) for end, arc in link.into.items() if end != top}
            for link in self.links
        ]
        inside += [{node: (1, 1, 1)} for node in self.fragile]
        leaves, feeders = (
            Counter([*(node for each in inside for node, x in each.items() if x[i]), *self.groups_of])
            for i in (0, 1)
        )
        inside += [{} for _ in self.groups]
        doomed = [Counter[int]() for _ in range(len(inside) - len(self.groups))] + list(
            map(Counter, self.groups)
        )
        drafts = []
        for sides in joins:
            check_time()
            first, second = (inside[side] for side in sides)
            shared, both = [node for node in second if node in first], first | second
            for node in shared:
                (a, b, c), (d, e, f) = first[node], second[node]
                both[node] = a + d, b + e, c + f
            doomed.append(pending := doomed[sides[0]] + doomed[sides[1]])
            gates = [gate for gate in both if gate in pending and pending[gate] == len(self.groups_of[gate])]
            for gate in gates:
                both[gate] = both[gate][0] + 1, both[gate][1] + 1, 1
                del pending[gate]
            inside.append({node: counts for node, counts in both.items() if counts[0] < leaves[node]})
            passing = [
                node
                for node in shared
                if node not in self.groups_of and (node not in fragile or both[node][2])
            ]
            vetoes = [(node, second[node][2]) for node in passing if node in fragile]
            spent = [node for node, counts in both.items() if counts[1] == feeders[node]]
            nodes = [*inside[-1], *(node for node in both if node not in inside[-1])]
            drafts.append((nodes, len(inside[-1]), gates + passing, vetoes, spent, gates))
        places = _places([(nodes[:staying], nodes[staying:]) for nodes, staying, *_ in drafts])
        slots = _places(
            list(zip(doomed[len(doomed) - len(drafts) :], (draft[-1] for draft in drafts), strict=True))
        )
        bits = {node: 1 << place for node, place in places.items()}
        root = 2 * max(bits.values())
        seams = [
            Seam(
                nodes,
                staying,
                bits,
                root,
                passing,
                vetoes,
                sum(map(bits.__getitem__, spent)),
                self.is_plain,
                [(gate, slots[gate]) for gate in gates],
            )
            for nodes, staying, passing, vetoes, spent, gates in drafts
        ]
        return Schedule(joins, seams, bits, root, slots)
