"""The run of `factoring` for a pass: one tree of minimum cuts for each row.

It serves rare failures in a network whose frontier is too large for a beam. Each row is a two-terminal
problem of its own, so the time grows with their number.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Risks, Served, unknown_per_year
from reljax._graph.parts import Parts, Problem
from reljax._questions.outages import costs
from reljax._questions.outages.service import NO_ORIGIN, Service
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._structure.cuts.factoring import FactoringTree
from reljax._structure.cuts.factoring_bounds import LogBounds, log_bounds, log_slopes

_SLACK = 1e-10  # relative: more than the rounding of a tree's sums
_TRIAL_ROWS = 4  # by which the pace is judged
_HARD_ROW = 8  # times its even share of a turn, which one row may take


class RowFactoringRun(Run[Served]):
    """Each turn goes through the rows afresh, with the time for each that its patience allows."""

    name = "factoring"

    def __init__(self, service: Service, settings: RunSettings, atol: float) -> None:
        self.service = service
        self.settings = settings
        self.atol = atol
        self._turn: Iterator[Served] = iter(())

    def begin_turn(self, patience: float | None) -> None:
        self._turn = self._answers(min(patience or MOST_EFFORT, MOST_EFFORT))

    def improve(self, shrink: float) -> Served | None:
        return next(self._turn, None)

    def _answers(self, patience: float) -> Iterator[Served]:
        rows = _FactoredRows(self.service, self.settings, self.atol)
        count = len(self.service.rows)
        longest_row = costs.LONGEST_FACTORED_ROW * patience / costs.FIRST_TURN
        seconds_a_row = min(_HARD_ROW * patience / count, longest_row)
        started = rows.tree.seconds
        answered = started
        while rows.waiting and self.settings.seconds_left > 0:
            rows.take_next(seconds_a_row)
            done = count - len(rows.waiting)
            mostly_misses = 2 * rows.missed > done
            is_too_slow = (rows.tree.seconds - started) * count > 2 * patience * done
            if done >= _TRIAL_ROWS and (mostly_misses or is_too_slow):
                break
            if rows.waiting and rows.tree.seconds > answered + LONGEST_ROUND:
                answered = rows.tree.seconds
                yield rows.answer()
        yield rows.answer()


class _FactoredRows:
    """The rows that one turn has factored so far.

    Attributes
    ----------
    waiting : the other rows. They are shuffled, so that the first few say what the rest will cost.
    missed : how many rows took all of their time, and are still too loose.
    """

    def __init__(self, service: Service, settings: RunSettings, atol: float) -> None:
        self.service = service
        self.settings = settings
        self.log_atol = math.log(atol / 2) if atol else -math.inf
        self.problem, self.origins = service.plain()
        self.tree = FactoringTree(_with_a_perfect_root(self.problem))
        count = len(service.rows)
        self.waiting: list[int] = np.random.default_rng(0).permutation(count).tolist()
        self.missed = 0
        self._log_fails = np.full(count, -np.inf)
        self._log_undecided = np.zeros(count)
        self._per_year = unknown_per_year(count)
        self._shares = Risks.nothing(service.network.num_edges)

    def take_next(self, seconds: float) -> None:
        """One row, in up to that many modelled seconds."""
        row = self.waiting.pop()
        bounds = self._factored(self.service.rows[row], seconds)
        self._log_fails[row] = min(bounds.low, 0) - _SLACK
        self._log_undecided[row] = min(np.logaddexp(bounds.open, bounds.low + math.log(3 * _SLACK)), 0)
        self._add_derivatives(row, bounds)

    def _factored(self, node: int, seconds: float) -> LogBounds:
        tree = self.tree
        started = tree.seconds
        tree.aim_at(node)
        tree.flows.seconds += costs.FACTORING_A_ROW + costs.FACTORING_A_ROW_A_PART * len(tree.log_p)
        while True:
            tree.grow(tree.seconds + max((tree.seconds - started) / 3, costs.LEAST_FACTORING_ROUND))
            bounds = log_bounds(tree)
            if self._is_precise(bounds):
                return bounds
            if tree.seconds > started + seconds or self.settings.seconds_left <= 0:
                self.missed += 1
                return bounds

    def _is_precise(self, bounds: LogBounds) -> bool:
        log_works = -math.exp(min(bounds.hazard, 700))
        log_smaller = min(bounds.low, log_works)
        return bounds.open <= max(log_smaller + math.log(self.settings.rtol / 2), self.log_atol)

    def _add_derivatives(self, row: int, bounds: LogBounds) -> None:
        service = self.service
        # Each slope times its p is the risk that is due to that part, and so is at most the row's own.
        is_own = self.origins != NO_ORIGIN
        slopes = np.array(log_slopes(self.tree, bounds))[:, self._positions()]
        log_risks = slopes[:, is_own] + self.problem.parts.log_p[is_own]
        log_risks = np.minimum(log_risks, np.logaddexp(bounds.low, bounds.open))
        # (2, parts): the values and their errors. The two arcs of a link add up.
        by_part = np.full((2, len(service.parts.p)), -np.inf)
        for sums, terms in zip(by_part, log_risks, strict=True):
            np.logaddexp.at(sums, self.origins[is_own], terms)

        if service.rates is not None:
            repairs = service.rates / np.maximum(service.parts.p, 1e-310)
            self._per_year[:, row] = np.exp(by_part) @ repairs
        if service.weights[row]:
            num_links = service.network.num_edges
            log_values, log_errors = by_part[:, :num_links] + math.log(service.weights[row])
            self._shares = self._shares.plus(Risks(log_values, np.full(num_links, -np.inf), log_errors))

    def _positions(self) -> np.ndarray:
        """Of the problem's parts among the tree's, which has one more edge before the nodes."""
        edges, nodes = self.problem.parts.sizes
        return np.append(np.arange(edges), edges + 1 + np.arange(nodes))

    def answer(self) -> Served:
        weight_left = self.service.weights[self.waiting].sum()
        shares = self._shares.plus(Risks.unknown(self.service.parts.edges, weight_left))
        chances = Intervals.bracket("factoring", None, self._log_fails, self._log_undecided, _SLACK)
        return Served(chances, self._per_year.copy(), shares)


def _with_a_perfect_root(problem: Problem) -> Problem:
    """A tree takes its root as perfect. So a new node feeds the true root, by an edge that never fails."""
    network = problem.network
    edges, nodes = problem.parts.by_kind(problem.parts.p)
    new_root = network.num_nodes
    network = replace(
        network,
        num_nodes=new_root + 1,
        ends=np.vstack([network.ends, [new_root, network.root]]),
        terminals=np.array([new_root]),
    )
    return Problem(network, Parts.of(np.append(edges, 0), None if nodes is None else np.append(nodes, 0)))
