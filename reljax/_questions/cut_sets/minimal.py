"""The minimal cut sets of a network, lightest first, by Lawler's (1972) partition of the solutions.

A region is the cuts before one sink that hold some arcs and avoid others, and one maximum flow finds its
lightest. The rest of the region is split by the first arc of that cut which they lack. Every part weighs
something, so a cut that is not minimal holds one that came before it, and needs no search to be told apart.

Flows know nothing of groups. But a cut with no group on the flow's paths must cut those by its other parts,
as if there were none. So each group on them starts a region of its own, in which it is down, and the split by
arcs is left with the rest.
"""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from reljax._graph.parts import Problem
from reljax._structure.cuts.flows import UNBOUNDED, Flows

_Trie: TypeAlias = dict[int, "_Trie"]  # of sorted sets, none within another, so each ends at an empty one


class Cut(NamedTuple):
    weight: int
    members: tuple[int, ...]  # sorted
    side: Sequence[int] | None = None  # the nodes behind it, where the search knows them all


class _Region(NamedTuple):
    sink: int  # its number among the terminals
    held: tuple[int, ...] = ()
    avoided: tuple[int, ...] = ()
    flow: tuple[tuple[list[int], int], ...] = ()  # paths with their amounts; a start for every part of it
    weight: int = 0  # of that flow, and of the groups that are down
    down: tuple[int, ...] = ()  # groups, by their numbers among the parts
    spared: tuple[int, ...] = ()  # groups that are in none of its cuts


class MinimalCuts:
    """For a network that works with every part up. Terminals are taken not to fail.

    `weights` are positive, or UNBOUNDED for a part that never fails. `members` name the parts in a cut set,
    and the two arcs of a two-way link share a name. No cut heavier than `most` is looked for.
    """

    def __init__(self, problem: Problem, weights: Sequence[int], members: Sequence[int], most: int) -> None:
        self.flows, self.members, self.most = Flows(problem, weights), members, min(most, UNBOUNDED // 2)
        self._parts: dict[int, list[int]] = {}
        for part, member in enumerate(members):
            self._parts.setdefault(member, []).append(part)
        network, first = problem.network, len(weights) - len(problem.network.groups)
        self._edges = {first + group: each.edges for group, each in enumerate(network.groups)}
        by_edge = enumerate(network.groups_by_edge() if network.groups else ())
        self._groups = {edge: [first + group for group in own] for edge, own in by_edge if own}
        self._weights = weights
        self._known: _Trie = {}
        self._turns = itertools.count()
        # At one weight, the regions whose cut is known come first, and so ties cost no more than they must.
        self._heap: list[tuple[int, bool, int, _Region, list[int], Sequence[int] | None]] = []
        least = min(weights, default=UNBOUNDED)
        for sink in range(1, len(self.flows.terminals) if least <= self.most else 0):
            heapq.heappush(self._heap, (least, True, next(self._turns), _Region(sink), [], None))

    def steps(self) -> Iterator[Cut]:
        """Each new cut. Between them come ones with no members, whose weight no later cut is under."""
        while self._heap:
            yield Cut(self._heap[0][0], ())
            weight, is_open, _, region, arcs, side = heapq.heappop(self._heap)
            self.flows.seconds += 2e-5 + 2e-7 * (len(region.avoided) + len(region.flow))
            if is_open:
                self._solve(region, weight)
                continue
            members = tuple(sorted({*map(self._member, arcs), *(self.members[part] for part in region.down)}))
            if (within := _subset(self._known, members)) is None:
                self._remember(members)
                yield Cut(weight, members, side)
            held, lacking = region.held, set(within or members)
            for arc in [arc for arc in arcs if self._member(arc) in lacking and arc not in held]:
                rest = region._replace(held=held, avoided=(*region.avoided, arc))
                heapq.heappush(self._heap, (weight, True, next(self._turns), rest, [], None))
                held = (*held, arc)

    def _member(self, arc: int) -> int:
        return self.members[self.flows.part[arc]]

    def _remember(self, members: tuple[int, ...]) -> None:
        level = self._known
        for member in members:
            level = level.setdefault(member, {})
        if len(members) == 1:
            self.flows.protect(self._parts[members[0]])

    def _solve(self, region: _Region, least: int) -> None:
        flows, gone = self.flows, {edge for group in region.down for edge in self._edges[group]}
        if region.down and _subset(self._known, sorted(self.members[part] for part in region.down)):
            return
        flows.reset()
        flows.set_arcs(region.avoided, UNBOUNDED)
        if gone:
            flows.set(gone, 0)
        for path, amount in region.flow:
            flows.push(path, amount)
        sinks = list(
            dict.fromkeys([flows.terminals[region.sink], *(flows.tail[arc ^ 1] for arc in region.held)])
        )
        sources = {flows.tail[arc] for arc in region.held}
        added, side = flows.saturate(sinks, region.sink, sources, self.most - region.weight)
        if self._groups:
            region = self._branch(region, (arc for path, _ in added for arc in path), least)
        if side is not None:
            weight = region.weight + sum(amount for _, amount in added)
            region = region._replace(flow=(*region.flow, *added), weight=weight)
            known = side if flows.is_symmetric and isinstance(side, list) and not gone else None
            arcs = [arc for arc in flows.entering(side) if flows.part[arc] not in gone]
            heapq.heappush(self._heap, (weight, False, next(self._turns), region, arcs, known))

    def _branch(self, region: _Region, arcs: Iterable[int], least: int) -> _Region:
        """Start a region for each new group on those arcs. Returns the region without them."""
        part, spared, settled = self.flows.part, region.spared, {*region.spared, *region.down}
        found = {group for arc in arcs for group in self._groups.get(max(part[arc], part[arc ^ 1]), ())}
        down = sum(self._weights[group] for group in region.down)
        held = sum(self._weights[part[arc]] for arc in region.held)
        for group in sorted(found - settled, key=lambda group: (self._weights[group], group)):
            if (weight := down + self._weights[group]) + held <= self.most:
                own = region._replace(flow=(), weight=weight, down=(*region.down, group), spared=spared)
                heapq.heappush(
                    self._heap, (max(least, weight + held), True, next(self._turns), own, [], None)
                )
            spared = (*spared, group)
        self.flows.seconds += 4e-6 * len(found) + 1e-7 * len(spared)
        return region._replace(spared=spared)


def _subset(trie: _Trie, members: Sequence[int]) -> tuple[int, ...] | None:
    """One of its sets that lies within the sorted `members`."""
    waiting = [(trie, 0, tuple[int, ...]())]
    while waiting:
        level, start, path = waiting.pop()
        for i in range(start, len(members)):
            if (below := level.get(members[i])) is not None:
                if not below:
                    return (*path, members[i])
                waiting.append((below, i + 1, (*path, members[i])))
    return None
