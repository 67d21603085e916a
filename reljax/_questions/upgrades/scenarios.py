"""A cheap model of what new links would gain. It only proposes: what is reported comes from full evaluations.

A scenario is a likely state of the network with a weight, and all that is kept of it is its pieces: which
nodes are still joined to which. A new link gains in a scenario if it joins two pieces that some demand needs
joined. For example, take the path s - a - b with the source s, and a demand of 1/2 at each of a and b:

    scenario      weight    pieces     a new link s - b regains    a new link a - b regains
    s - a down    0.01      s | a b    a and b                     nothing
    a - b down    0.02      s a | b    b                           b

So if the new links never fail, s - b gains 0.01 + 0.02 / 2, and a - b gains 0.02 / 2.

The sources count as one more node, with the number `num_nodes`, which is joined to each of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reljax._graph.candidates import NO_GROUP, Candidates
from reljax._graph.network import Network
from reljax._questions.upgrades import costs
from reljax._structure.deadline import check_time
from reljax._structure.traversal import components, reached_from_any

DOWN = -1  # in place of the piece of a node that has failed
_CELLS_AT_ONCE = 2_000_000  # scenarios times links and nodes, in one search for pieces
_PAIRS_AT_ONCE = 4_000_000  # scenarios times demands and candidates, each of which may take 100 bytes
_MOST_PIECES = 50_000_000  # scenarios times nodes, past which a new link displaces the lightest scenarios
_TIMED_SCENARIOS = 64  # at most so many are looked at to model the time of a step

# Where every demand must be met, a link that joins two pieces but leaves others apart gains nothing yet. It
# is given this share of the scenario's weight all the same, so that such links are preferred to useless ones.
_PARTIAL_CREDIT = 1e-9


class Demands(NamedTuple):
    """The pairs of nodes that must be joined."""

    ends: np.ndarray  # (pairs, 2)
    # (pairs,): each one's share of the objective, or None if to lose any is to lose all.
    weights: np.ndarray | None


def pieces_of(network: Network, sources: np.ndarray, edge_up: np.ndarray, node_up: np.ndarray) -> np.ndarray:
    """(num_nodes + 1, scenarios): each node's piece or `DOWN`, from masks with a row for each scenario.

    Over one-way links, what the sources reach is one piece, and directions are ignored in the rest.
    """
    source_links = np.column_stack([np.full(len(sources), network.num_nodes), sources])
    ends = np.vstack([network.ends, source_links]).astype(np.int32)
    two_way = None
    if network.directed and len(sources):
        two_way = np.zeros(len(ends), bool)
        if network.two_way is not None:
            two_way[: network.num_edges] = network.two_way

    at_once = max(_CELLS_AT_ONCE // (network.num_edges + network.num_nodes + 1), 1)
    found = []
    for start in range(0, len(edge_up), at_once):
        check_time()
        # The node that stands for the sources never fails, and nor do its links.
        rows = slice(start, start + at_once)
        all_edges_up = np.pad(edge_up[rows], ((0, 0), (0, len(sources))), constant_values=True)
        all_nodes_up = np.pad(node_up[rows], ((0, 0), (0, 1)), constant_values=True)
        found.append(_label_pieces(ends, two_way, all_edges_up, all_nodes_up))
    return np.ascontiguousarray(np.concatenate(found).T)


def _label_pieces(
    ends: np.ndarray, two_way: np.ndarray | None, edge_up: np.ndarray, node_up: np.ndarray
) -> np.ndarray:
    """(scenarios, nodes) pieces. With no (edges,) mask `two_way`, directions are ignored throughout."""
    # The scenarios are laid side by side as one large graph, so that one traversal serves them all.
    num_scenarios, n = node_up.shape
    scenario, edge = np.nonzero(edge_up & node_up[:, ends[:, 0]] & node_up[:, ends[:, 1]])
    arcs = ends[edge] + n * scenario[:, None]
    if two_way is not None:
        both_ways = np.vstack([arcs, arcs[two_way[edge], ::-1]])
        last_nodes = n * np.arange(num_scenarios) + n - 1
        is_served = reached_from_any(node_up.size, both_ways[:, 0], both_ways[:, 1], last_nodes)
        # An arc into the served nodes from outside them joins nothing.
        arcs = arcs[is_served[arcs[:, 0]] == is_served[arcs[:, 1]]]
    _, labels = components(node_up.size, arcs)

    # Each scenario's labels are made to start at 0, so that they fit a small type.
    labels = labels.reshape(node_up.shape)
    pieces = np.where(node_up, labels - labels.min(axis=1, keepdims=True), DOWN)
    return pieces.astype(np.int16 if n < 2**15 else np.int32)


class Gains(NamedTuple):
    """What each candidate would do if it alone were added, as (candidates,) arrays."""

    direct: np.ndarray  # the fall in the objective
    reach: np.ndarray  # the weight of the scenarios with a loss in which it joins two pieces, needed or not


class _Apart(NamedTuple):
    """An entry for each pair of nodes in each scenario in which they are not joined.

    A gap is two pieces of one scenario, written as one number. A link across it would join every pair in it.
    """

    pair: np.ndarray
    scenario: np.ndarray
    gap: np.ndarray  # negative if one of the nodes is down


@dataclass(frozen=True)
class Scenarios:
    """The model of a network. A link is added to it by making a new one."""

    pieces: np.ndarray  # (num_nodes + 1, scenarios)
    weights: np.ndarray  # (scenarios,)
    groups_down: np.ndarray  # (groups, scenarios), for the groups as `candidates.groups` numbers them
    demands: Demands
    candidates: Candidates
    follows_directions: bool  # if so, a one-way link that leads into the sources' piece does not help

    @cached_property
    def gains(self) -> Gains:
        """A candidate gains where the gap that it closes is one that lies between the ends of a demand."""
        at_once = max(_PAIRS_AT_ONCE // (len(self.demands.ends) + len(self.candidates.ends) + 1), 1)
        total = np.zeros((2, len(self.candidates.ends)))
        for first in range(0, len(self.weights), at_once):
            check_time()
            total += self._only(slice(first, first + at_once))._gains_at_once()
        return Gains(*total)

    def _gains_at_once(self) -> Gains:
        gaps, worths, has_loss = self._gaps_in_demands()
        link, scenario, gap = self._apart(self.candidates.ends)
        can_matter = (gap >= 0) & has_loss[scenario]
        weight = self.weights[scenario] * (1 - self.candidates.p_fail[link]) * can_matter

        # A gap that is past all those of the demands finds the entry that is appended, which is worth
        # nothing.
        at = np.searchsorted(gaps, gap)
        helps = (np.append(gaps, -1)[at] == gap) & self._can_join(link, scenario)
        gain = np.where(helps, weight * np.append(worths, 0)[at], 0)
        count = len(self.candidates.ends)
        return Gains(direct=np.bincount(link, gain, count), reach=np.bincount(link, weight, count))

    def _gaps_in_demands(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sorted gaps in the demands, the worth of closing each, and a mask of their scenarios."""
        lost = self._apart(self.demands.ends)
        gaps, first_entry, gap_of_entry = np.unique(lost.gap, return_index=True, return_inverse=True)
        if self.demands.weights is None:
            scenario_of_gap = lost.scenario[first_entry]
            is_only_gap = np.bincount(scenario_of_gap)[scenario_of_gap] == 1
            worths = np.where(is_only_gap, 1, _PARTIAL_CREDIT)
        else:
            worths = np.bincount(gap_of_entry, self.demands.weights[lost.pair])
        has_loss = np.bincount(lost.scenario, minlength=len(self.weights)) > 0
        return gaps, worths, has_loss

    def _apart(self, ends: np.ndarray) -> _Apart:
        """Where the (pairs, 2) `ends` are not joined."""
        first = self.pieces[ends[:, 0]]
        second = self.pieces[ends[:, 1]]
        pair, scenario = np.nonzero(_are_apart(first, second))

        # A gap has three digits: the scenario, the lesser piece and the greater. Pieces are counted from 1
        # here, so that `DOWN` is 0.
        a = first[pair, scenario].astype(np.int64) + 1
        b = second[pair, scenario].astype(np.int64) + 1
        base = int(self.pieces.max(initial=0)) + 2
        gap = (scenario * base + np.minimum(a, b)) * base + np.maximum(a, b)
        return _Apart(pair, scenario, np.where(np.minimum(a, b) > 0, gap, -1 - scenario))

    def _can_join(self, link: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        """For each entry, whether that candidate's groups and direction let it help in that scenario."""
        groups = self.candidates.groups[link]
        is_down_with_group = ((groups != NO_GROUP) & self.groups_down[groups, scenario[:, None]]).any(axis=1)
        if not self.follows_directions:
            return ~is_down_with_group
        head = self.candidates.ends[link, 1]
        leads_to_sources = self.pieces[head, scenario] == self.pieces[-1, scenario]
        return ~is_down_with_group & (self.candidates.two_way[link] | ~leads_to_sources)

    def with_link(self, link: int) -> "Scenarios":
        """The model once that candidate is built.

        Each scenario in which it joins two pieces becomes two, one with the link down and one with it up.
        """
        check_time()
        a, b = self.pieces[self.candidates.ends[link]]
        p_fail = self.candidates.p_fail[link]
        changed = np.flatnonzero((a != b) & (np.minimum(a, b) != DOWN))
        changed = changed[self._can_join(np.full(len(changed), link), changed)]

        # With the link down, a scenario keeps its place and its pieces.
        weights = self.weights.copy()
        weights[changed] *= p_fail

        # With the link up, it is worth keeping only if some demand is still lost.
        joined = self.pieces[:, changed]
        joined = np.where(joined == b[changed], a[changed], joined)
        has_loss = _are_apart(*joined[self.demands.ends.T]).any(axis=0)
        copied = changed[has_loss]
        check_time()
        larger = replace(
            self,
            pieces=np.hstack([self.pieces, joined[:, has_loss]]),
            weights=np.append(weights, (1 - p_fail) * self.weights[copied]),
            groups_down=np.hstack([self.groups_down, self.groups_down[:, copied]]),
        )
        most = max(_MOST_PIECES // len(self.pieces), len(self.weights))
        return larger if len(larger.weights) <= most else larger.heaviest(most)

    def heaviest(self, count: int) -> "Scenarios":
        """A smaller model, with only that many scenarios."""
        return self._only(np.argsort(-self.weights, kind="stable")[:count])

    def _only(self, kept: np.ndarray | slice) -> "Scenarios":
        return replace(
            self,
            pieces=self.pieces[:, kept],
            weights=self.weights[kept],
            groups_down=self.groups_down[:, kept],
        )

    @cached_property
    def seconds(self) -> float:
        """The modelled time of one step, which is `gains` and `with_link`."""
        ends = np.vstack([self.demands.ends, self.candidates.ends])
        stride = len(self.weights) // _TIMED_SCENARIOS + 1
        first, second = self.pieces[:, ::stride][ends.T]
        num_apart = stride * np.count_nonzero(first != second)
        for_cells = costs.STEP_SECONDS_PER_CELL * len(self.weights) * (len(ends) + len(self.pieces))
        return float(costs.STEP_SECONDS + for_cells + costs.STEP_SECONDS_PER_PAIR_APART * num_apart)


def _are_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether nodes in these pieces are not joined. Two that are both down are not."""
    return (first != second) | (first == DOWN)
