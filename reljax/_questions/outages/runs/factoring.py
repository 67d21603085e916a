"""Rows from factoring on minimum cuts, one node at a time: for rare failures where a beam is too narrow."""

import math
from dataclasses import replace

import numpy as np

from reljax._graph.parts import Parts, Problem
from reljax._questions.outages.answer import Rows, Shares
from reljax._questions.outages.service import Service
from reljax._runs.settings import RunSettings
from reljax._structure.cuts.factoring import FactoringTree
from reljax._structure.cuts.factoring_bounds import log_bounds, log_slopes

_SLACK = 1e-10


class FactoredRun:
    """Rows are taken in a shuffled order, so that the first few say what the rest will cost."""

    def __init__(self, service: Service, settings: RunSettings, atol: float) -> None:
        self.service, self.settings, self.atol = service, settings, atol
        problem, origins = service.plain()
        self.problem, self.origins, self.tree = problem, origins, FactoringTree(_with_a_perfect_root(problem))
        count, m = len(service.rows), service.network.num_edges
        self.waiting = np.random.default_rng(0).permutation(count).tolist()
        self.fails, self.undecided = np.full(count, -np.inf), np.zeros(count)
        self.per_year, self.shares = np.tile([[0], [np.inf]], count), Shares(-1e300, np.zeros(m), np.zeros(m))
        self.missed = 0  # rows that took all of their time, and are still too wide

    def take_next(self, seconds: float) -> None:
        """One row, in up to that many modelled seconds."""
        row, tree, service, start = self.waiting.pop(), self.tree, self.service, self.tree.seconds
        tree.aim_at(service.rows[row])
        tree.flows.seconds += 3e-4 + 2e-7 * len(tree.log_p)
        while True:
            tree.grow(tree.seconds + max((tree.seconds - start) / 3, 2e-4))
            bounds = log_bounds(tree)
            side = min(bounds.low, -math.exp(min(bounds.hazard, 700)))
            is_precise = bounds.open <= max(
                side + math.log(self.settings.rtol / 2), math.log(self.atol / 2) if self.atol else -math.inf
            )
            if is_precise or tree.seconds > start + seconds or self.settings.seconds_left <= 0:
                break
        self.missed += not is_precise
        self.fails[row] = min(bounds.low, 0) - _SLACK
        self.undecided[row] = min(np.logaddexp(bounds.open, bounds.low + math.log(3 * _SLACK)), 0)
        log_unit, is_own = max(np.logaddexp(bounds.low, bounds.open), -1e300), self.origins >= 0
        # Each slope is times its p, and so a share of the row.
        logs = (
            np.array(log_slopes(tree, bounds))[:, self._positions()][:, is_own]
            + self.problem.parts.log_p[is_own]
        )
        shares = np.array(
            [
                np.bincount(self.origins[is_own], np.exp(np.minimum(x - log_unit, 0)), len(service.parts.p))
                for x in logs
            ]
        )
        if service.rates is not None:
            self.per_year[:, row] = (
                shares @ (service.rates / np.maximum(service.parts.p, 1e-310)) * math.exp(log_unit)
            )
        self.shares = self.shares.plus(
            Shares(log_unit, *(service.weights[row] * shares[:, : service.network.num_edges]))
        )

    def _positions(self) -> np.ndarray:
        """Of the problem's parts among the tree's."""
        edges, nodes = self.problem.parts.sizes
        return np.append(np.arange(edges), edges + 1 + np.arange(nodes))

    def rows(self) -> Rows:
        left = self.service.weights[self.waiting].sum() * np.ones(self.service.network.num_edges)
        shares = self.shares.plus(Shares(0.0, 0 * left, left)) if left.any() else self.shares
        return Rows.bracketed(
            "factoring", None, self.fails, self.undecided, _SLACK, self.per_year.copy(), shares
        )


def _with_a_perfect_root(problem: Problem) -> Problem:
    """One more node and one more edge, before a root that may fail."""
    network, (edges, nodes) = problem.network, problem.parts.by_kind(problem.parts.p)
    new = network.num_nodes
    network = replace(
        network,
        num_nodes=new + 1,
        ends=np.vstack([network.ends, [new, network.root]]),
        terminals=np.array([new]),
    )
    return Problem(network, Parts.of(np.append(edges, 0), None if nodes is None else np.append(nodes, 0)))
