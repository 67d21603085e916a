"""List a problem's minimal cut sets with whom they cut off, up to a number, a size or a limit."""

import heapq
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from reljax._graph.parts import NODES, Problem
from reljax._questions.cut_sets.minimal import Cut, MinimalCuts
from reljax._structure.cuts.flows import UNBOUNDED
from reljax._structure.deadline import OutOfTime
from reljax._structure.traversal import arcs_of, components, reached

MOST_CUTS = 100_000  # unless more are asked for by number
MOST_NAMED = 20_000_000  # nodes that are cut off, over all rows, at 8 bytes each
LONGEST_LISTING = 20.0  # modelled seconds, without max_seconds
_FINEST = 2.0**44  # whole units to one of -log(p_fail)
_TIE_SECONDS = 0.5  # to look for one more cut set that is as likely as the last


class Row(NamedTuple):
    members: tuple[int, ...]  # as `Problem.members` numbers them
    log_probability: float
    cut_off: np.ndarray


class Listing(NamedTuple):
    rows: list[Row]
    complete: bool
    reason: str


class CutLister:
    """Unless `is_rooted`, it is the largest piece that keeps its service."""

    def __init__(
        self, problem: Problem, is_rooted: bool, deadline: float, longest: float = LONGEST_LISTING
    ) -> None:
        self.longest = longest
        self.problem, self.is_rooted, self.deadline = problem, is_rooted, deadline
        network, self.num_links = problem.network, problem.num_links
        self.members, self.links = problem.members, problem.members[: network.num_edges]
        self.first_group = self.num_links + problem.parts.sizes[NODES]
        self.log_p = dict(zip(self.members.tolist(), problem.parts.log_p.tolist(), strict=True))
        self.arcs, self.is_terminal = arcs_of(network), network.is_terminal
        self.seconds = 0.0  # by a model, beside those of the flows

    def listed(self, top: int | None, max_order: int | None) -> Listing:
        if len(lost := self._cut_off(Cut(0, ()))):
            return Listing(
                [Row((), 0.0, lost)],
                True,
                "It fails with every part up, so the empty set is its one cut set.",
            )
        weights = -self.problem.parts.log_p
        can_fail = weights < np.inf
        scale = min(_FINEST, UNBOUNDED / 4 / max(weights[can_fail].sum(), 1))
        units = np.where(can_fail, (np.where(can_fail, weights, 0) * scale).astype(np.int64) + 1, UNBOUNDED)
        if max_order is None:
            return self._lightest(units, UNBOUNDED, top, None)
        if top is not None:  # the likeliest are seldom the large ones
            found = self._lightest(units, max_order * int(units[can_fail].max(initial=0)), top, max_order)
            if found.complete or time.monotonic() > self.deadline:
                return found
        found = self._lightest(np.where(can_fail, 1, UNBOUNDED), max_order, None, max_order)
        if top is not None and len(found.rows) > top and found.complete:
            return Listing(found.rows[:top], True, f"These are the {top:,} likeliest of {len(found.rows):,}.")
        return found._replace(rows=found.rows[:top])

    def _cuts(self, search: MinimalCuts, units: np.ndarray) -> Iterator[Cut]:
        """A terminal that can fail is a cut set by itself, and so is in no other."""
        network = self.problem.network
        parts = network.num_edges + network.terminals if self.problem.parts.nodes else np.zeros(0, int)
        alone = sorted(
            Cut(int(units[part]), (int(self.members[part]),)) for part in parts if units[part] <= search.most
        )
        return heapq.merge(alone, search.steps(), key=lambda cut: cut.weight)

    def _lightest(self, units: np.ndarray, most: int, top: int | None, max_order: int | None) -> Listing:
        search, rows = MinimalCuts(self.problem, units.tolist(), self.members.tolist(), most), list[Row]()
        cuts, named, seen, self.seconds = self._cuts(search, units), 0, 0, 0.0
        most_seen = MOST_CUTS if top is None else math.inf if max_order is None else 10 * top + 100
        longest = math.inf if self.deadline < math.inf else self.longest + 5e-5 * len(units)
        size = "" if max_order is None else f" of up to {max_order} part{'s' * (max_order > 1)}"

        def stopped(limit: str) -> Listing:
            return Listing(
                _ranked(rows), False, f"The list was stopped at {limit}, and may lack cut sets{size}."
            )

        try:
            for cut in cuts:
                if time.monotonic() > self.deadline:
                    raise OutOfTime
                if search.flows.seconds + self.seconds > longest:
                    return stopped(f"its limit of about {longest:.0f} s of work, which max_seconds replaces")
                if not cut.members:
                    continue
                if (seen := seen + 1) > most_seen:
                    return stopped(f"its limit of {MOST_CUTS:,} cut sets, which top replaces")
                if named > MOST_NAMED:
                    return stopped(f"its limit of {MOST_NAMED:,} nodes cut off, over all rows")
                if max_order is None or len(cut.members) <= max_order:
                    rows.append(
                        Row(
                            cut.members,
                            math.fsum(map(self.log_p.__getitem__, cut.members)),
                            self._cut_off(cut),
                        )
                    )
                    named += len(rows[-1].cut_off)
                if len(rows) == top:
                    tie = " Others are as likely as the last." * _is_tied(cuts, cut, search, max_order)
                    return Listing(_ranked(rows), True, f"These are the likeliest{size}.{tie}")
        except OutOfTime:
            return stopped("max_seconds")
        return Listing(_ranked(rows), True, f"These are all the minimal cut sets{size}.")

    def _cut_off(self, cut: Cut) -> np.ndarray:
        network, n = self.problem.network, self.problem.network.num_nodes
        if cut.side is not None and (self.is_rooted or 2 * len(cut.side) <= n):
            side = np.sort(cut.side)
            return side[self.is_terminal[side]]
        self.seconds += 2e-4 + 8e-8 * network.num_edges
        is_up = np.ones(self.num_links + n + 1, bool)  # the last is for the edges that never fail
        groups = [network.groups[each - self.first_group] for each in cut.members if each >= self.first_group]
        is_up[list(cut.members[: len(cut.members) - len(groups)])] = False
        is_up[[self.num_links + node for members in groups for node in members.nodes]] = False
        edge_up = is_up[self.links]
        edge_up[[edge for members in groups for edge in members.edges]] = False
        (tail, head, edge), node_up = self.arcs, is_up[self.num_links : -1]
        usable = edge_up[edge] & node_up[tail] & node_up[head]
        if self.is_rooted:
            is_served = reached(n, tail[usable], head[usable], network.root)
        else:
            piece = components(n, network.ends[usable[: network.num_edges]])[1]
            is_served = piece == np.argmax(np.bincount(piece, node_up))
        return np.flatnonzero(self.is_terminal & ~(is_served & node_up))


def _is_tied(cuts: Iterator[Cut], last: Cut, search: MinimalCuts, max_order: int | None) -> bool:
    until = search.flows.seconds + _TIE_SECONDS
    with suppress(OutOfTime):
        for cut in cuts:
            if cut.weight > last.weight or search.flows.seconds > until:
                break
            if 0 < len(cut.members) <= (max_order or math.inf):
                return True
    return False


def _ranked(rows: list[Row]) -> list[Row]:
    """Among ties, the smaller come first, and then those that cut off more."""
    return sorted(
        rows, key=lambda row: (-row.log_probability, len(row.members), -len(row.cut_off), row.members)
    )
