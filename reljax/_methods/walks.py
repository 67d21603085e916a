"""`walks`: a tiny reliability between two terminals, on a network with cycles.

A trial draws a walk in proportion to its chance, holds it intact, and searches breadth first beside it. It
hits if the walk is the first of the shortest intact paths. A working state has just one such, so the
reliability is the expected number of intact walks times the share that hit (Karp and Luby's estimator for a
union).
"""

from dataclasses import dataclass

import numpy as np

from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._methods.options import Options
from reljax._methods.sampling.hit_or_miss import HitOrMissRun, Trials
from reljax._methods.scope import CONNECTIVITY, RELIABILITY, Refusal, Scope
from reljax._runs.refine import Refinement
from reljax._runs.run import Run, Settled
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._structure.deadline import check_time
from reljax._structure.traversal import certain_outcome, distances
from reljax._structure.walks import WalkCounts, walk_counts

_MARKS = 1 << 25  # bytes a chunk, which say whom each trial has reached


@dataclass(frozen=True)
class Walks(Options):
    """Importance sampling of paths, for a tiny reliability between two terminals. It takes cycles.

    References
    ----------
    Karp and Luby, 1985, whose estimator for a union of events it applies to walks.
    """


class WalkTrials(Trials):
    def __init__(self, problem: Problem, counts: WalkCounts) -> None:
        network, nodes, n = problem.network, problem.parts.nodes, problem.network.num_nodes
        self.counts, self.log_total, (self.source, self.target) = counts, counts.log_total, network.terminals
        self.works = problem.edges.q[counts.edge] * (counts.share > 0)
        self.node_works = np.ones(n) if nodes is None else nodes.q
        self.starts = np.searchsorted(counts.tail, np.arange(n + 1))
        self.ends = np.append(0, np.cumsum(counts.share))  # arc a covers ends[a] to ends[a + 1]
        self.size = int(np.clip(_MARKS // n, 64, 16384))
        length = distances(n, counts.tail, counts.head, self.source)[self.target]
        self.seconds = 2e-4 * length + 1e-7 * self.size * min(length, 40) * len(counts.tail) / n

    def hits(self, rng: np.random.Generator) -> int:
        head, n, hits = self.counts.head, len(self.node_works), 0
        seen = np.zeros((self.size, n), bool)
        seen[:, self.source] = True
        walkers = trial = np.arange(self.size)  # the trials still going; and each node of their latest level
        node = np.full(self.size, self.source)
        step = self._step(node, np.full(self.size, -1), np.ones(self.size), rng)
        while len(walkers):
            check_time()
            own = np.full(self.size, -1)
            own[walkers] = np.where((step >= 0) & ~seen[walkers, head[step]], step, -1)
            trial, arc = self._intact_arcs(trial[own[trial] >= 0], node[own[trial] >= 0], rng)
            meets = head[arc] == head[own[trial]]
            own[trial[np.where(meets, arc < own[trial], head[arc] == self.target)]] = -1
            hits += int(np.count_nonzero((own >= 0) & (head[own] == self.target)))
            own[head[own] == self.target] = -1
            new = (own[trial] >= 0) & ~meets & ~seen[trial, head[arc]]
            trial, node = np.divmod(np.unique(trial[new] * n + head[arc[new]]), n)
            walkers = np.flatnonzero(own >= 0)
            last = own[walkers]
            seen[trial, node] = seen[walkers, head[last]] = True
            is_up = rng.random(len(node)) < self.node_works[node]
            trial, node = np.append(trial[is_up], walkers), np.append(node[is_up], head[last])
            step = self._step(head[last], self.counts.twin[last], self.counts.room[last], rng)
        return hits

    def _step(
        self, node: np.ndarray, twin: np.ndarray, room: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The next arc of each walk, or -1 if it is lost."""
        place = self.ends[self.starts[node]] + room * rng.random(len(node))
        place += np.where((twin >= 0) & (place >= self.ends[twin]), self.counts.share[twin], 0)
        arc = np.searchsorted(self.ends, place, side="right") - 1
        return np.where(arc < self.starts[node + 1], arc, -1)

    def _intact_arcs(
        self, trial: np.ndarray, node: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those that leave the nodes.

        A link's second draw leads to a node that is reached, so is not used.
        """
        sizes = self.starts[node + 1] - self.starts[node]
        arc = np.arange(sizes.sum()) + np.repeat(self.starts[node] - np.cumsum(sizes) + sizes, sizes)
        is_up = rng.random(len(arc)) < self.works[arc]
        return np.repeat(trial, sizes)[is_up], arc[is_up]


class WalksMethod(Method):
    name = "walks"
    options_type = Walks
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), terminals="two")
    is_sampled = True

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """Block by block, since glued together they would have more than two terminals."""
        return self.start_each(known, blocks, settings)

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        problem = subproblem.problem
        if (works := certain_outcome(problem)) is not None:
            return Settled(self.name, Interval.exactly(WORKS if works else FAILS))
        if (counts := walk_counts(problem)) is None:
            raise Refusal(
                "method 'walks' needs links that seldom work, "
                "but here very many walks are expected to be intact; use 'auto' or 'splitting'"
            )
        return HitOrMissRun(self.name, WalkTrials(problem, counts), settings, of_failure=False)
