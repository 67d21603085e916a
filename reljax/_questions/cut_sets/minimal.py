"""The minimal cut sets of a network, lightest first.

One maximum flow finds the lightest cut. Lawler's method then finds the next, and the next: it keeps the cuts
that are still to come in disjoint regions, each of which one flow can search, and always takes the region
whose lightest cut is least. A region is the cuts before one sink that hold some arcs and avoid others. At the
start there is one region for each terminal but the first, as `Flows` explains.

When a region's lightest cut is taken, the rest of the region is split by the first arc of that cut which they
lack. If the cut is {a, b, c}, the new regions are:

    holds      avoids
    nothing    a
    a          b
    a, b       c

A cut that holds all three is not minimal, so nothing is lost. Every part weighs something, so a cut that is
not minimal holds one that came before it. To tell them apart thus takes only a look-up among those found.

Flows know nothing of shared risk groups. But a cut with no group on the flow's paths must cut those paths by
its other parts, as if there were no groups. So each group on them starts a region of its own, in which it is
down, and the split by arcs is left with the rest.

The source is Lawler, A procedure for computing the K best solutions to discrete optimization problems, 1972.
"""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from reljax._graph.parts import Problem
from reljax._questions.cut_sets import costs
from reljax._structure.cuts.flows import UNBOUNDED, Flows
from reljax._structure.deadline import watched


class Cut(NamedTuple):
    """A minimal cut set. Its members are links, nodes and groups, as `Problem.part_numbers` numbers them."""

    weight: int
    members: tuple[int, ...]  # sorted
    side: Sequence[int] | None = None  # the nodes behind it, where the search knows them all


class _Region(NamedTuple):
    """The cuts before one sink that meet some conditions. Groups go by their numbers among the parts."""

    sink: int  # its number among the terminals
    held: tuple[int, ...] = ()  # arcs that are in every one of its cuts
    avoided: tuple[int, ...] = ()  # arcs that are in none
    down: tuple[int, ...] = ()  # groups that are in every one
    spared: tuple[int, ...] = ()  # groups that are in none
    flow: tuple[tuple[list[int], int], ...] = ()  # paths with their amounts, from which its subregions start
    weight: int = 0  # of that flow, and of the groups that are down


class _Waiting(NamedTuple):
    """A region on the heap, which is ordered by the first three fields.

    At one weight the regions whose cut is known come first, and so ties cost no more flows than they must.
    """

    weight: int  # of its lightest cut, or a lower bound on that if it `needs_flow`
    needs_flow: bool
    arrival: int
    region: _Region
    arcs: Sequence[int] = ()  # of its lightest cut
    side: Sequence[int] | None = None


class MinimalCuts:
    """The search, for a network that works with every part up. Terminals are taken not to fail.

    Parameters
    ----------
    weights : for each part of the problem, a positive integer, or UNBOUNDED if it never fails.
    members : for each part, its name in a cut set. The two arcs of a two-way link share a name.
    heaviest : no cut that weighs more is looked for.
    """

    def __init__(
        self, problem: Problem, weights: Sequence[int], members: Sequence[int], heaviest: int
    ) -> None:
        network = problem.network
        self.flows = Flows(problem, weights)
        self.heaviest = min(heaviest, UNBOUNDED // 2)
        self._weights = weights
        self._members = members
        self._parts_of_member: dict[int, list[int]] = {}
        for part, member in enumerate(watched(members)):
            self._parts_of_member.setdefault(member, []).append(part)

        first_group = len(weights) - len(network.groups)
        self._edges_of_group = {first_group + i: group.edges for i, group in enumerate(network.groups)}
        self._groups_of_edge: dict[int, list[int]] = {}
        if network.groups:
            for edge, groups in enumerate(watched(network.groups_by_edge())):
                if groups:
                    self._groups_of_edge[edge] = [first_group + i for i in groups]

        self._found = _FoundSets()
        self._arrivals = itertools.count()
        self._heap: list[_Waiting] = []
        lightest_part = min(weights, default=UNBOUNDED)
        if lightest_part <= self.heaviest:
            for sink in watched(range(1, len(self.flows.terminals))):
                self._push_unsolved(_Region(sink), lightest_part)

    def steps(self) -> Iterator[Cut]:
        """Yields each minimal cut set, lightest first.

        Before every step of work it also yields a `Cut` with no members, whose weight no later cut is under.
        So the caller can stop at a time or a weight of its choice, even when the next cut is far off.
        """
        while self._heap:
            yield Cut(self._heap[0].weight, ())
            weight, needs_flow, _, region, arcs, side = heapq.heappop(self._heap)
            num_items = len(region.avoided) + len(region.flow)
            self.flows.seconds += costs.REGION_SECONDS + costs.REGION_SECONDS_PER_ITEM * num_items
            if needs_flow:
                self._solve(region, weight)
                continue

            groups = (self._members[group] for group in region.down)
            members = tuple(sorted({*map(self._member_of_arc, arcs), *groups}))
            minimal = self._found.subset_of(members)
            if minimal is None:
                minimal = members
                self._remember(members)
                yield Cut(weight, members, side)
            self._split(region, weight, arcs, minimal)

    def _push_unsolved(self, region: _Region, least_weight: int) -> None:
        heapq.heappush(self._heap, _Waiting(least_weight, True, next(self._arrivals), region))

    def _member_of_arc(self, arc: int) -> int:
        return self._members[self.flows.part[arc]]

    def _remember(self, members: tuple[int, ...]) -> None:
        self._found.add(members)
        # A part that is a cut set by itself is in no other minimal one, so later flows need not cut it.
        if len(members) == 1:
            self.flows.protect(self._parts_of_member[members[0]])

    def _split(self, region: _Region, weight: int, arcs: Sequence[int], minimal: tuple[int, ...]) -> None:
        """Split what is left of a region whose lightest cut had these `arcs`, and held the cut set `minimal`.

        Every new minimal cut set lacks a member of that one, so the other arcs need no regions.
        """
        members = set(minimal)
        held = region.held
        for arc in arcs:
            if self._member_of_arc(arc) in members and arc not in region.held:
                self._push_unsolved(region._replace(held=held, avoided=(*region.avoided, arc)), weight)
                held = (*held, arc)

    def _solve(self, region: _Region, least_weight: int) -> None:
        """Find a region's lightest cut, and put the region back on the heap at that weight if it has one."""
        # If the groups that are down already hold a cut set, the region has no new minimal one.
        if region.down and self._found.subset_of(sorted(self._members[group] for group in region.down)):
            return
        flows = self.flows
        failed_edges = {edge for group in region.down for edge in self._edges_of_group[group]}

        # An arc of unbounded capacity is in no minimum cut. The flow that the region inherited still fits.
        flows.reset()
        flows.set_arcs(region.avoided, UNBOUNDED)
        if failed_edges:
            flows.set(failed_edges, 0)
        for path, amount in region.flow:
            flows.push(path, amount)

        # An arc is in every cut once its tail is a source and its head is a sink.
        held_heads = (flows.tail[arc ^ 1] for arc in region.held)
        sinks = list(dict.fromkeys([flows.terminals[region.sink], *held_heads]))
        sources = {flows.tail[arc] for arc in region.held}
        added, side = flows.saturate(sinks, region.sink, sources, self.heaviest - region.weight)
        if self._groups_of_edge:
            region = self._branch_on_groups(region, (arc for path, _ in added for arc in path), least_weight)
        if side is None:  # every cut of the region is too heavy
            return

        weight = region.weight + sum(amount for _, amount in added)
        region = region._replace(flow=(*region.flow, *added), weight=weight)
        arcs = [arc for arc in flows.entering(side) if flows.part[arc] not in failed_edges]
        # The flow's side is the piece that is cut off only if the flow network is the undirected graph
        # itself. It is kept only if it is small, in which case it comes as a list.
        is_piece = flows.is_symmetric and not failed_edges and isinstance(side, list)
        solved = _Waiting(weight, False, next(self._arrivals), region, arcs, side if is_piece else None)
        heapq.heappush(self._heap, solved)

    def _branch_on_groups(self, region: _Region, arcs: Iterable[int], least_weight: int) -> _Region:
        """Start a region for each new group on those `arcs`. Returns the rest, which spares them all."""
        part = self.flows.part
        # An arc that only takes back flow has no part of its own, and then its twin names the edge.
        met = {group for arc in arcs for group in self._groups_of_edge.get(max(part[arc], part[arc ^ 1]), ())}
        undecided = met - {*region.spared, *region.down}
        down_weight = sum(self._weights[group] for group in region.down)
        held_weight = sum(self._weights[part[arc]] for arc in region.held)

        # Each new region spares the groups before its own, so that the regions are disjoint. It starts with
        # no flow, since the old one may run through the group.
        spared = region.spared
        for group in sorted(undecided, key=lambda group: (self._weights[group], group)):
            weight = down_weight + self._weights[group]
            if weight + held_weight <= self.heaviest:
                with_group = region._replace(
                    flow=(), weight=weight, down=(*region.down, group), spared=spared
                )
                self._push_unsolved(with_group, max(least_weight, weight + held_weight))
            spared = (*spared, group)
        self.flows.seconds += costs.SECONDS_PER_GROUP_MET * len(met) + costs.SECONDS_PER_GROUP_SPARED * len(
            spared
        )
        return region._replace(spared=spared)


_Trie: TypeAlias = dict[int, "_Trie"]


class _FoundSets:
    """The minimal cut sets found so far, as a trie of their sorted members.

    None lies within another, so the sets are exactly the paths that end at an empty level.
    """

    def __init__(self) -> None:
        self._root: _Trie = {}

    def add(self, members: Sequence[int]) -> None:
        level = self._root
        for member in members:
            level = level.setdefault(member, {})

    def subset_of(self, members: Sequence[int]) -> tuple[int, ...] | None:
        """One of the sets that lies within the sorted `members`, if there is any."""
        waiting: list[tuple[_Trie, int, tuple[int, ...]]] = [(self._root, 0, ())]
        while waiting:
            level, start, path = waiting.pop()
            for i in range(start, len(members)):
                below = level.get(members[i])
                if below is None:
                    continue
                if not below:
                    return (*path, members[i])
                waiting.append((below, i + 1, (*path, members[i])))
        return None
