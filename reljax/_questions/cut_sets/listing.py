"""List a problem's minimal cut sets with whom they cut off, up to a number, a size or a limit.

`MinimalCuts` gives them lightest first. If each part weighs -log(p_fail), the lightest cut sets are the
likeliest. If each weighs 1, they are the smallest. A network can have astronomically many, so a list also has
limits on its work and its memory, and always says why it ends where it does.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from reljax._graph.parts import NODES, Problem
from reljax._questions.cut_sets import costs
from reljax._questions.cut_sets.minimal import Cut, MinimalCuts
from reljax._structure.cuts.flows import UNBOUNDED
from reljax._structure.deadline import OutOfTime
from reljax._structure.traversal import arcs_of, components, reached

MOST_CUTS = 100_000  # unless more are asked for by number
MOST_NAMED = 20_000_000  # nodes that are cut off, over all rows, at 8 bytes each
LONGEST_LISTING = 20.0  # modelled seconds, without max_seconds
_TIE_SECONDS = 0.5  # modelled, to look for one more cut set that is as likely as the last
_FINEST_SCALE = 2.0**44  # flows need whole weights, and this many make one unit of -log(p_fail)


class ListedCut(NamedTuple):
    """One row of the list."""

    members: tuple[int, ...]  # as `Problem.part_numbers` numbers them: links, then nodes, then groups
    log_probability: float
    cut_off: np.ndarray  # the terminals that lose service


class Listing(NamedTuple):
    """`CutSets` describes `complete` and `reason`."""

    rows: list[ListedCut]
    complete: bool
    reason: str


class CutSearch(NamedTuple):
    """A search for minimal cut sets that is under way."""

    steps: Iterator[Cut]  # lightest first. One with no members is only a step of work
    seconds: Callable[[], float]  # modelled, so far


class CutLister:
    """Lists the minimal cut sets of one problem.

    Parameters
    ----------
    is_rooted : whether service comes from the root. Otherwise it is the largest piece that keeps its service.
    deadline : by `time.monotonic`, or infinite.
    longest : the modelled seconds after which a list with no deadline stops; by default `LONGEST_LISTING`.
    root_only_feeds : whether the root is a source that needs no service, and so is never cut off.
    """

    def __init__(
        self,
        problem: Problem,
        is_rooted: bool,
        deadline: float,
        longest: float | None = None,
        root_only_feeds: bool = False,
    ) -> None:
        self.problem = problem
        self.is_rooted = is_rooted
        self.deadline = deadline
        self.longest = LONGEST_LISTING if longest is None else longest
        self.first_node = problem.num_links  # among the members
        self.first_group = self.first_node + problem.parts.sizes[NODES]
        self.seconds = 0.0  # modelled, of the present search's traversals
        self._log_p = dict(zip(problem.part_numbers.tolist(), problem.parts.log_p.tolist(), strict=True))
        self._arcs = arcs_of(problem.network)
        self._needs_service = problem.network.is_terminal.copy()
        if root_only_feeds:
            self._needs_service[problem.network.root] = False

    def listed(self, top: int | None, max_order: int | None) -> Listing:
        """The `top` likeliest cut sets of up to `max_order` parts, likeliest first. None means no limit."""
        if self._fails_as_it_is():
            reason = "It fails with every part up, so the empty set is its one cut set."
            return Listing([ListedCut((), 0.0, self._cut_off(Cut(0, ())))], True, reason)

        can_fail = self.problem.parts.log_p > -np.inf
        by_rarity = _whole_weights(-self.problem.parts.log_p, can_fail)
        if max_order is None:
            return self._lightest(by_rarity, UNBOUNDED, top, None)

        # The likeliest cut sets are seldom large, so it usually pays to go by likelihood and skip the large
        # ones.
        if top is not None:
            heaviest = max_order * int(by_rarity[can_fail].max(initial=0))
            found = self._lightest(by_rarity, heaviest, top, max_order)
            if found.complete or time.monotonic() > self.deadline:
                return found

        # Otherwise all the small ones are listed, and then ranked.
        by_size = np.where(can_fail, 1, UNBOUNDED)
        found = self._lightest(by_size, max_order, None, max_order)
        if top is not None and len(found.rows) > top and found.complete:
            return Listing(found.rows[:top], True, f"These are the {top:,} likeliest of {len(found.rows):,}.")
        return found._replace(rows=found.rows[:top])

    def _lightest(
        self, weights: np.ndarray, heaviest: int, top: int | None, max_order: int | None
    ) -> Listing:
        """One search: the first `top` cut sets by the (parts,) `weights`, skipping any above `max_order`."""
        search = self._search(weights, heaviest)
        self.seconds = 0.0
        longest = math.inf
        if self.deadline == math.inf:
            longest = self.longest + costs.ALLOWED_SECONDS_PER_PART * len(weights)
        most_seen = _most_to_look_at(top, max_order)
        of_size = _size_words(max_order)
        rows: list[ListedCut] = []
        num_seen = 0
        num_named = 0

        def stopped_at(limit: str) -> Listing:
            return stopped(rows, limit, max_order)

        try:
            for cut in search.steps:
                if time.monotonic() > self.deadline:
                    return stopped_at("max_seconds")
                if search.seconds() + self.seconds > longest:
                    return stopped_at(
                        f"its limit of about {longest:.0f} s of work, which max_seconds replaces"
                    )
                if not cut.members:  # only a step of work
                    continue
                num_seen += 1
                if num_seen > most_seen:
                    return stopped_at(f"its limit of {MOST_CUTS:,} cut sets, which top replaces")
                if num_named > MOST_NAMED:
                    return stopped_at(f"its limit of {MOST_NAMED:,} nodes cut off, over all rows")

                if max_order is None or len(cut.members) <= max_order:
                    log_probability = math.fsum(self._log_p[member] for member in cut.members)
                    rows.append(ListedCut(cut.members, log_probability, self._cut_off(cut)))
                    num_named += len(rows[-1].cut_off)
                if len(rows) == top:
                    reason = f"These are the likeliest{of_size}."
                    if _is_tied(search, cut, max_order):
                        reason += " Others are as likely as the last."
                    return Listing(_ranked(rows), True, reason)
        except OutOfTime:
            return stopped_at("max_seconds")
        return Listing(_ranked(rows), True, f"These are all the minimal cut sets{of_size}.")

    def _fails_as_it_is(self) -> bool:
        return len(self._cut_off(Cut(0, ()))) > 0

    def _search(self, weights: np.ndarray, heaviest: int) -> CutSearch:
        """For the cut sets up to the `heaviest`, by the (parts,) `weights`."""
        search = MinimalCuts(self.problem, weights.tolist(), self.problem.part_numbers.tolist(), heaviest)
        return CutSearch(self._with_failing_terminals(search, weights), lambda: search.flows.seconds)

    def _with_failing_terminals(self, search: MinimalCuts, weights: np.ndarray) -> Iterator[Cut]:
        """The steps of the search, merged in order with the cut sets that it leaves out.

        It takes terminals not to fail. One that can is a cut set by itself, and so is in no other.
        """
        network = self.problem.network
        alone = []
        if self.problem.parts.nodes is not None:
            for part in network.num_edges + network.terminals:
                if weights[part] <= search.heaviest:
                    alone.append(Cut(int(weights[part]), (int(self.problem.part_numbers[part]),)))
        return heapq.merge(sorted(alone), search.steps(), key=lambda cut: cut.weight)

    def _cut_off(self, cut: Cut) -> np.ndarray:
        """The terminals that lose service when the members of the cut set are down, in rising order."""
        network = self.problem.network
        n = network.num_nodes
        # The search may know the side behind the cut. With no root, that is cut off only if it is the
        # smaller.
        if cut.side is not None and (self.is_rooted or 2 * len(cut.side) <= n):
            side = np.sort(cut.side)
            return side[self._needs_service[side]]

        self.seconds += costs.TRAVERSAL_SECONDS + costs.TRAVERSAL_SECONDS_PER_EDGE * network.num_edges
        edge_up, node_up = self._state_without(cut.members)
        tail, head, edge = self._arcs
        is_usable = edge_up[edge] & node_up[tail] & node_up[head]
        if self.is_rooted:
            is_served = reached(n, tail[is_usable], head[is_usable], network.root)
        else:
            _, piece = components(n, network.ends[is_usable[: network.num_edges]])
            is_served = piece == np.argmax(np.bincount(piece, node_up))
        return np.flatnonzero(self._needs_service & ~(is_served & node_up))

    def _state_without(self, members: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The (edges,) and (nodes,) masks of what is up when these members, and no others, are down."""
        network = self.problem.network
        groups = [
            network.groups[member - self.first_group] for member in members if member >= self.first_group
        ]
        # This has the links and the nodes. An edge that stands for no link is member -1, and reads the last
        # entry.
        is_up = np.ones(self.first_node + network.num_nodes + 1, bool)
        is_up[[member for member in members if member < self.first_group]] = False
        is_up[[self.first_node + node for group in groups for node in group.nodes]] = False
        edge_up = is_up[self.problem.part_numbers[: network.num_edges]]
        edge_up[[edge for group in groups for edge in group.edges]] = False
        return edge_up, is_up[self.first_node : -1]


def stopped(rows: list[ListedCut], limit: str, max_order: int | None) -> Listing:
    """A list that the `limit` ended early."""
    reason = f"The list was stopped at {limit}, and may lack cut sets{_size_words(max_order)}."
    return Listing(_ranked(rows), False, reason)


def _whole_weights(weights: np.ndarray, can_fail: np.ndarray) -> np.ndarray:
    """Positive integers in proportion to the `weights`, and UNBOUNDED for the parts that never fail."""
    # The scale leaves all the parts together far lighter than one that never fails.
    scale = min(_FINEST_SCALE, UNBOUNDED / 4 / max(weights[can_fail].sum(), 1))
    scaled = (np.where(can_fail, weights, 0) * scale).astype(np.int64)
    # The search needs even a part that always fails to weigh something.
    return np.where(can_fail, scaled + 1, UNBOUNDED)


def _most_to_look_at(top: int | None, max_order: int | None) -> float:
    """How many cut sets a search may find, those that it skips included."""
    if top is None:
        return MOST_CUTS
    if max_order is None:
        return math.inf
    # If it has had to skip this many for their size, to list by size is the better way.
    return 10 * top + 100


def _size_words(max_order: int | None) -> str:
    if max_order is None:
        return ""
    return " of up to 1 part" if max_order == 1 else f" of up to {max_order} parts"


def _is_tied(search: CutSearch, last: Cut, max_order: int | None) -> bool:
    """Whether a short look among the remaining cut sets finds one to list that is as light as the `last`."""
    until = search.seconds() + _TIE_SECONDS
    with suppress(OutOfTime):
        for cut in search.steps:
            if cut.weight > last.weight or search.seconds() > until:
                break
            if cut.members and (max_order is None or len(cut.members) <= max_order):
                return True
    return False


def _ranked(rows: list[ListedCut]) -> list[ListedCut]:
    """Likeliest first. Among ties, the smaller come first, and then those that cut off more."""
    return sorted(
        rows, key=lambda row: (-row.log_probability, len(row.members), -len(row.cut_off), row.members)
    )
