"""`walks`: a tiny reliability between two terminals, on a network that may have cycles.

This is Karp and Luby's estimator for a union of events, with one event for each walk from the source to the
target that never turns straight back. A trial draws a walk in proportion to its chance, holds it intact, and
draws the other parts as a breadth-first search meets them. It hits if the walk is the first of the shortest
intact paths: the one that enters each of its nodes by the lowest arc that a shortest intact path could take.
A working state has just one such path. So the reliability is the expected number of intact walks, which
`reljax._structure.walk_counts` finds, times the share of trials that hit.

The walk and the search advance together, one level a step, and a trial ends as soon as it cannot hit.
"""

from dataclasses import dataclass

import numpy as np

from reljax._criteria.kinds import CONNECTIVITY
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._methods.options import Options
from reljax._methods.sampling.hit_or_miss import HitOrMissRun, Trials
from reljax._methods.scope import RELIABILITY, Refusal, Scope
from reljax._runs.refine import Refinement
from reljax._runs.run import Run, Settled
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._structure.deadline import check_time
from reljax._structure.traversal import certain_outcome, distances
from reljax._structure.walk_counts import NO_ARC, WalkCounts, walk_counts

# The cost model, in seconds.
_SECONDS_PER_LEVEL = 2e-4  # of a chunk's search, however few trials are left
_SECONDS_PER_ARC = 1e-7  # that one trial draws
_MOST_LEVELS_PAID = 40  # a trial is taken to have ended after this many

# A chunk has a byte for each node in each trial, which says whether the trial has reached it.
_BYTES_A_CHUNK = 1 << 25
_FEWEST_TRIALS = 64  # of a chunk, so that NumPy's calls are shared
_MOST_TRIALS = 16384  # so that a run can stop early


@dataclass(frozen=True)
class Walks(Options):
    """Importance sampling of paths, for a tiny reliability between two terminals. It takes cycles.

    References
    ----------
    Karp and Luby, 1985, whose estimator for a union of events it applies to walks.
    """


class WalkTrials(Trials):
    """The trials of a chunk run side by side. Arcs are numbered as in the `WalkCounts`."""

    def __init__(self, problem: Problem, counts: WalkCounts) -> None:
        num_nodes = problem.network.num_nodes
        nodes = problem.parts.nodes
        self._counts = counts
        self._source, self._target = problem.network.terminals
        # An arc that starts no walk to the target cannot matter, so the search takes it as failed.
        self._arc_works = np.where(counts.share > 0, problem.edges.q[counts.edge], 0)
        self._node_works = np.ones(num_nodes) if nodes is None else nodes.q
        self._first_arcs = np.searchsorted(counts.tail, np.arange(num_nodes + 1))
        # The arcs' shares laid end to end: arc a covers the line from entry a to entry a + 1.
        self._share_starts = np.append(0, np.cumsum(counts.share))

        self.log_total = counts.log_total
        self.size = int(np.clip(_BYTES_A_CHUNK // num_nodes, _FEWEST_TRIALS, _MOST_TRIALS))
        levels = distances(num_nodes, counts.tail, counts.head, self._source)[self._target]
        levels_paid = min(levels, _MOST_LEVELS_PAID)
        arc_seconds = _SECONDS_PER_ARC * self.size * levels_paid * len(counts.tail) / num_nodes
        self.seconds = _SECONDS_PER_LEVEL * levels + arc_seconds

    def hits(self, rng: np.random.Generator) -> int:
        counts = self._counts
        head = counts.head
        num_nodes = len(self._node_works)
        is_reached = np.zeros((self.size, num_nodes), bool)
        is_reached[:, self._source] = True
        going = np.arange(self.size)  # the trials that have not ended
        # The latest level of all the searches, with a row for each working node of each trial.
        level_trials = going
        level_nodes = np.full(self.size, self._source)
        steps = self._draw_steps(level_nodes, np.full(self.size, NO_ARC), np.ones(self.size), rng)

        hits = 0
        while len(going):
            check_time()
            # Each trial's walk takes its next arc, and NO_ARC marks a trial that has ended. A walk that steps
            # to a node already reached is no shortest path.
            walk_arc = np.full(self.size, NO_ARC)
            walk_arc[going] = np.where((steps != NO_ARC) & ~is_reached[going, head[steps]], steps, NO_ARC)

            # A walk also loses if the search enters its new node by a lower arc, or reaches the target first.
            is_going = walk_arc[level_trials] != NO_ARC
            trials, arcs = self._intact_arcs(level_trials[is_going], level_nodes[is_going], rng)
            meets_walk = head[arcs] == head[walk_arc[trials]]
            beats_walk = np.where(meets_walk, arcs < walk_arc[trials], head[arcs] == self._target)
            walk_arc[trials[beats_walk]] = NO_ARC

            has_hit = (walk_arc != NO_ARC) & (head[walk_arc] == self._target)
            hits += int(np.count_nonzero(has_hit))
            walk_arc[has_hit] = NO_ARC
            going = np.flatnonzero(walk_arc != NO_ARC)
            last_arcs = walk_arc[going]
            walk_nodes = head[last_arcs]

            # The next level has the search's new nodes that work, and the walk's own, which is held up.
            is_new = (walk_arc[trials] != NO_ARC) & ~meets_walk & ~is_reached[trials, head[arcs]]
            keys = np.unique(trials[is_new] * num_nodes + head[arcs[is_new]])
            new_trials, new_nodes = np.divmod(keys, num_nodes)
            is_reached[new_trials, new_nodes] = True
            is_reached[going, walk_nodes] = True
            is_up = rng.random(len(new_nodes)) < self._node_works[new_nodes]
            level_trials = np.append(new_trials[is_up], going)
            level_nodes = np.append(new_nodes[is_up], walk_nodes)
            steps = self._draw_steps(walk_nodes, counts.twin[last_arcs], counts.room[last_arcs], rng)
        return hits

    def _draw_steps(
        self, nodes: np.ndarray, twins: np.ndarray, rooms: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(walks,): the next arc of each walk, or NO_ARC if it is lost.

        Each stands at one of `nodes`, and the arc that it came by has one of `twins` and of `rooms`.
        """
        starts = self._share_starts
        places = starts[self._first_arcs[nodes]] + rooms * rng.random(len(nodes))
        # The twin's share is cut out of the line, by moving every later place past it.
        is_past_twin = (twins != NO_ARC) & (places >= starts[twins])
        places += np.where(is_past_twin, self._counts.share[twins], 0)
        arcs = np.searchsorted(starts, places, side="right") - 1
        return np.where(arcs < self._first_arcs[nodes + 1], arcs, NO_ARC)

    def _intact_arcs(
        self, trials: np.ndarray, nodes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the arcs that leave each trial's node. Returns the trial and the arc of those that work.

        An undirected link may be drawn again from its other end. That is harmless, since the second draw
        leads to a node that is already reached, and so is not used.
        """
        degrees = self._first_arcs[nodes + 1] - self._first_arcs[nodes]
        first_rows = np.cumsum(degrees) - degrees
        arcs = np.arange(degrees.sum()) + np.repeat(self._first_arcs[nodes] - first_rows, degrees)
        is_up = rng.random(len(arcs)) < self._arc_works[arcs]
        return np.repeat(trials, degrees)[is_up], arcs[is_up]


class WalksMethod(Method):
    """Runs on the host, and has no plan."""

    name = "walks"
    options_type = Walks
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), terminals="two")
    is_sampled = True

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """Block by block, since glued together they would have more than two terminals."""
        return self.start_each(known, blocks, settings)

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        problem = subproblem.problem
        works = certain_outcome(problem)
        if works is not None:
            return Settled(self.name, Interval.exactly(WORKS if works else FAILS))
        counts = walk_counts(problem)
        if counts is None:
            raise Refusal(
                "method 'walks' needs links that seldom work, "
                "but here very many walks are expected to be intact; use 'auto' or 'splitting'"
            )
        return HitOrMissRun(self.name, WalkTrials(problem, counts), settings, of_failure=False)
