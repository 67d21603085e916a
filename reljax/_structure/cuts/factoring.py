"""Bound the chance of failure on a network of any width, by factoring best first on minimum cuts.

The factoring theorem splits an event by whether a part works. Here it is applied along a cut: either the
whole cut fails, or there is a first part of it that works. So the cut {a, b} splits an event into three
branches: "a works", "a fails and b works", and "both fail".

A branch in which the sink is cut off is a leaf, and the leaves add up to a lower bound. Any other branch is
open. It fails only if each of some paths that share no part is broken, and the product of those chances
bounds it from above. One maximum flow gives both the paths and the cut to split by. The open branch with the
largest bound is always the next to be split, so where failures are rare the two bounds soon meet.

Parts may differ widely in their chances. A strong part may lie on k paths, since it is as good as k parallel
parts that each fail with the k-th root of its chance.

Two words are used throughout. A part's *hazard* is -log of its chance to work, so hazards add along a path.
An *element* of a cut is one part, or else a link and a node at its end, which fail as one way to the sink
and so are not told apart unless they must be.
"""

import heapq
import itertools
import math
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

from reljax._estimate.logs import log_complement
from reljax._graph.parts import Problem
from reljax._structure.cuts import costs
from reljax._structure.cuts.flows import UNBOUNDED, Flows
from reljax._structure.deadline import watched

_MOST_PATHS = 8  # through one part, since a branch's cost grows with its paths
_ONE_PATH_QUANTILE = 0.25  # of the parts' weights -log(p_fail): the weight that is worth one path
_LEAST_HAZARD = 1e-300  # of a part that can fail, so that underflow never makes a path seem unbreakable
_BRANCHES_MEASURED = 100  # to tell the size of many

Element: TypeAlias = tuple[int, ...]  # (part,) or (link, node), by their numbers among the parts


class FactoringBranch(NamedTuple):
    """The states in which the parts `up` work, and each element of `down` has a part that fails.

    Its paths avoid every part of those elements.
    """

    sink: int  # its number among the terminals
    up: tuple[int, ...]
    down: tuple[Element, ...]
    log_chance: float  # of those states
    paths: tuple[tuple[int, ...], ...] = ()  # of arcs
    log_broken: tuple[float, ...] = ()  # for each path, at least its chance to be broken
    cut: list[int] | None = None  # of arcs, once the paths are as many as can be

    @property
    def log_bound(self) -> float:
        """At least the chance that the branch holds and its sink is cut off."""
        return self.log_chance + sum(self.log_broken)

    @property
    def size(self) -> int:
        """About how many parts it fixes, or has on its paths."""
        return len(self.up) + len(self.down) + sum(map(len, self.paths))


class FactoringTree:
    """The branches of a problem whose terminals never fail.

    Each terminal but the first is a sink with branches of its own, for the event that no earlier terminal
    reaches it.

    Attributes
    ----------
    leaves : the branches that fail for sure. Those of one sink exclude each other.
    log_p, log_q, hazard : for each part. They are lists, which Python reads faster than arrays.
    """

    def __init__(self, problem: Problem) -> None:
        self.parts = problem.parts
        self.log_p: list[float] = self.parts.log_p.tolist()
        self.log_q: list[float] = self.parts.log_q.tolist()
        weights = -self.parts.log_p
        hazards = np.where(weights < np.inf, np.maximum(-self.parts.log_q, _LEAST_HAZARD), 0)
        self.hazard: list[float] = hazards.tolist()

        capacities = _capacities(weights)
        self.flows = Flows(problem, capacities)
        # These may work, but too seldom to carry a path.
        self._weak_parts = np.flatnonzero((np.array(capacities) == 0) & (weights > 0)).tolist()

        self.leaves: list[FactoringBranch] = []
        self._heap: list[tuple[float, int, FactoringBranch]] = []  # -log_bound, a turn, and the open branch
        self._turns = itertools.count()  # of equal bounds, the older comes first
        for sink in watched(range(1, len(self.flows.terminals))):
            self._add_open(FactoringBranch(sink, up=(), down=(), log_chance=0.0))

    def aim_at(self, node: int) -> None:
        """Start again, for the chance that the root, its one terminal, does not serve a node."""
        # The sink is the node's exit, so that the node's own failure counts too.
        self.flows.terminals[1:] = [int(self.flows.exits[node])]
        self.leaves = []
        self._heap = []
        self._add_open(FactoringBranch(sink=1, up=(), down=(), log_chance=0.0))

    @property
    def seconds(self) -> float:
        """A model of the time spent."""
        return self.flows.seconds

    @property
    def open(self) -> list[FactoringBranch]:
        """The branches that are only bounded, heaviest first."""
        return [branch for _, _, branch in sorted(self._heap)]

    def open_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """(open branches,) each, in no set order: their sinks, and the logs of their bounds."""
        sinks = np.array([branch.sink for _, _, branch in self._heap], int)
        return sinks, -np.array([key for key, _, _ in self._heap], float)

    def size_of_heaviest(self, count: int) -> float:
        """About how many parts that many of the heaviest open branches fix, by a few that are spread out."""
        if not count:
            return 0.0
        _, log_bounds = self.open_bounds()
        places = np.argsort(-log_bounds)[: count : count // _BRANCHES_MEASURED + 1]
        return count * float(np.mean([self._heap[place][-1].size for place in places]))

    def grow(self, seconds: float) -> None:
        """Work on the heaviest open branch, again and again, until that much has been spent in all."""
        while self._heap and self.seconds < seconds:
            _, _, branch = heapq.heappop(self._heap)
            self.flows.seconds += costs.BRANCH_SECONDS
            # More paths lower a branch's bound, after which it may not be the heaviest. So it goes back to
            # the heap, and is split only if it comes up again.
            if branch.cut is None:
                self._add_paths(branch)
            else:
                self._split(branch, branch.cut)

    def log_fails(self, element: Element) -> float:
        """The log of the chance that some part of an element fails."""
        if len(element) == 1:
            return self.log_p[element[0]]
        link, node = element
        return float(np.logaddexp(self.log_p[link], self.log_q[link] + self.log_p[node]))

    def path_hazards(self, branch: FactoringBranch) -> list[dict[int, float]]:
        """For each of a branch's paths, the hazard of each part on it that is not known to be up.

        A part that lies on k paths has on each the hazard of one of its k parallel copies.
        """
        part_of = self.flows.part
        hazard = self.hazard
        up = set(branch.up)
        paths = [[part_of[arc] for arc in path] for path in branch.paths]
        uses = Counter(itertools.chain.from_iterable(paths))
        of_copy = {part: _hazard(self.log_p[part] / count) for part, count in uses.items() if count > 1}
        self.flows.seconds += costs.HAZARD_SECONDS_PER_PART * len(uses)
        return [{part: of_copy.get(part, hazard[part]) for part in path if part not in up} for path in paths]

    def _add_open(self, branch: FactoringBranch) -> None:
        """Keep a branch for later, unless it cannot fail."""
        log_bound = branch.log_bound
        if log_bound > -math.inf:
            heapq.heappush(self._heap, (-log_bound, next(self._turns), branch))

    def _add_paths(self, branch: FactoringBranch) -> None:
        """Extend the paths that a branch inherited to a maximum flow, which also gives it a minimum cut."""
        flows = self.flows
        sink_node = flows.terminals[branch.sink]
        down = {part for element in branch.down for part in element}
        flows.reset()
        flows.set(branch.up, UNBOUNDED)
        flows.set(down, 0)
        for path in branch.paths:
            flows.push(path, 1)
        added, side = flows.saturate([sink_node], branch.sink)
        if side is None:
            # Parts that are sure to work join the sink to a source, so the branch cannot fail.
            return

        # The cut needs only those of its parts that may still work.
        part_of = flows.part
        entering = flows.entering(side)
        cut = [arc for arc in entering if part_of[arc] not in down and self.log_p[part_of[arc]] != 0]
        if not cut:
            self._close(branch)
            return

        if added:
            pushed = [*branch.paths, *(path for path, amount in added for _ in range(amount))]
            branch = branch._replace(paths=tuple(flows.unit_paths(pushed, sink_node)))
        totals = (sum(hazards.values()) for hazards in self.path_hazards(branch))
        log_broken = tuple(math.log(-math.expm1(-total)) if total else -math.inf for total in totals)
        self._add_open(branch._replace(log_broken=log_broken, cut=cut))

    def _close(self, branch: FactoringBranch) -> None:
        """Deal with a branch whose sink is cut off once every part of its `down` elements is removed.

        It is a leaf, unless it matters which part of some element failed. Then it is split by that.
        """
        element = self._element_in_doubt(branch)
        if element is None:
            self.leaves.append(branch._replace(paths=(), log_broken=()))
            return

        link, node = element
        others = tuple(each for each in branch.down if each != element)
        log_others = branch.log_chance - self.log_fails(element)
        log_node_fails = log_others + self.log_p[node]
        log_only_link_fails = log_others + self.log_q[node] + self.log_p[link]
        self._add_open(FactoringBranch(branch.sink, branch.up, (*others, (node,)), log_node_fails))
        self._add_open(
            FactoringBranch(branch.sink, (*branch.up, node), (*others, (link,)), log_only_link_fails)
        )

    def _element_in_doubt(self, branch: FactoringBranch) -> Element | None:
        """A `down` element whose node would lie on a path to the sink, if only its link had failed."""
        element_of_node = {element[1]: element for element in branch.down if len(element) > 1}
        if not element_of_node:
            return None
        flows = self.flows
        flows.reset()
        flows.set(self._weak_parts, 1)
        flows.set((element[0] for element in branch.down), 0)
        path = flows.search([flows.terminals[branch.sink]], branch.sink).path
        if path is None:
            return None
        # There was no path without those nodes, so this one passes through one of them.
        parts = (flows.part[arc] for arc in path)
        return next(element_of_node[part] for part in parts if part in element_of_node)

    def _split(self, branch: FactoringBranch, cut: list[int]) -> None:
        """Split a branch by the first element of its cut that works. In the last child, none does."""
        elements = self._elements_of(cut, branch)
        part_of = self.flows.part
        place_of = {part: place for place, element in enumerate(elements) for part in element}
        first_element_on = [
            min((place_of[part_of[arc]] for arc in path if part_of[arc] in place_of), default=len(elements))
            for path in branch.paths
        ]
        path_seconds = costs.SPLIT_SECONDS_PER_ARC * sum(map(len, branch.paths))
        child_size = costs.CHILD_OVERHEAD_IN_PATHS + len(branch.paths)
        self.flows.seconds += path_seconds + costs.CHILD_SECONDS_PER_PATH * len(elements) * child_size

        down = branch.down
        log_chance = branch.log_chance
        for place, element in enumerate(elements):
            # A child inherits the paths that avoid the elements before its own, which are down. Their old
            # chances to be broken are still bounds, since one more element that is up can only lower them.
            kept = [i for i, first in enumerate(first_element_on) if first >= place]
            paths = tuple(branch.paths[i] for i in kept)
            log_broken = tuple(branch.log_broken[i] for i in kept)
            log_child = log_chance + sum(self.log_q[part] for part in element)
            self._add_open(
                FactoringBranch(branch.sink, branch.up + element, down, log_child, paths, log_broken)
            )
            down = (*down, element)
            log_chance += self.log_fails(element)

        # The cut was found without the nodes of earlier two-part elements. Such a node may work, and so the
        # failure of the whole cut is then not yet known to cut the sink off.
        whole_cut_fails = FactoringBranch(branch.sink, branch.up, down, log_chance)
        if any(len(element) > 1 for element in branch.down):
            self._add_open(whole_cut_fails)
        else:
            self.leaves.append(whole_cut_fails)

    def _elements_of(self, cut: list[int], branch: FactoringBranch) -> list[Element]:
        """The elements of a cut, strongest first.

        A link takes one of its ends with it, if just one of them can fail and is not spoken for.
        """
        flows = self.flows
        arc_of_part = {flows.part[arc]: arc for arc in cut}
        taken = {*arc_of_part, *branch.up, *(part for element in branch.down for part in element)}
        elements: list[Element] = []
        for part, arc in arc_of_part.items():
            ends = flows.node_part.get(flows.tail[arc]), flows.node_part.get(flows.tail[arc ^ 1])
            free_ends = [node for node in ends if node is not None and node not in taken]
            element = (part, free_ends[0]) if len(free_ends) == 1 else (part,)
            elements.append(element)
            taken.update(element)
        return sorted(elements, key=self.log_fails)


def _capacities(weights: np.ndarray) -> list[int]:
    """How many paths each part may carry, from the (parts,) weights -log(p_fail).

    That is in proportion to its weight, so that a cut of least capacity is about the likeliest to fail.
    """
    uncertain = weights[(weights > 0) & (weights < np.inf)]
    one_path = np.quantile(uncertain, _ONE_PATH_QUANTILE) if len(uncertain) else 1
    num_paths = np.minimum(np.round(weights / one_path), _MOST_PATHS).astype(np.int64)
    return np.where(weights == np.inf, UNBOUNDED, num_paths).tolist()


def _hazard(log_p: float) -> float:
    """The hazard of a part with that log chance to fail."""
    if log_p == -math.inf:
        return 0.0
    return max(-float(log_complement(log_p, np)), _LEAST_HAZARD)
