"""The method `subsets`: exact answers for small graphs, however dense.

`recurrence.py` has the algorithm. A driver runs it in NumPy, and a plan in JAX, which differentiates it to
any order. Both try plain floats first, and turn to logs for an outcome that underflows.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._criteria.kinds import CONNECTIVITY
from reljax._estimate.estimate import Estimate, exact_estimate
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import Outcome
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import EDGES, NODES, ByKind, Parts, Problem, Tails, Wanted
from reljax._graph.traced import terminal_mask
from reljax._kernels.forms import any_in_batch
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.loops import cond
from reljax._methods.method import Batched, PlannedMethod
from reljax._methods.options import Options
from reljax._methods.scope import RELIABILITY, Scope
from reljax._methods.subsets import costs, outcomes
from reljax._methods.subsets.bundles import Bundles
from reljax._methods.subsets.outcomes import DenseNetwork
from reljax._methods.subsets.semirings import LOG_OF_ZERO, Floats, Logs
from reljax._runs.placement import needing_float64
from reljax._runs.run import Run, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem
from reljax._types import AnyArray, Namespace, PyTree

_ROUNDINGS_A_NODE = 32  # allowed for in a slope, as a term has a few factors for each node


@dataclass(frozen=True)
class Subsets(Options):
    """Dynamic programming over sets of nodes: exact, for any terminals in an undirected graph.

    It takes about 3^n steps for n nodes, however many links there are, and serves up to 17 nodes. A traced
    graph pays for its masked nodes too.

    References
    ----------
    Buzacott, 1980, for the sum over sets of nodes.
    """


class SubsetsArrays(NamedTuple):
    bundles: Bundles
    is_terminal: AnyArray  # (nodes,). There is no capacity, as each spare node would triple the work
    num_nodes: AnyArray  # without padding


class SubsetsMethod(PlannedMethod):
    name = "subsets"
    options_type = Subsets
    scope = Scope(
        questions=(RELIABILITY,),
        criteria=(CONNECTIVITY,),
        directed="none",
        traced=True,
        most_nodes=costs.MOST_NODES,
    )

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        return SubsetsRun(self.prepare(subproblem.network, None), subproblem.problem)

    def prepare(self, network: Network, edges: Parts | None) -> SubsetsArrays:
        ends = padded(network.ends, bucket(network.num_edges))
        bundles = Bundles.of(ends, network.num_nodes, np)
        return SubsetsArrays(bundles, network.is_terminal, np.int32(network.num_nodes))

    def prepare_traced(self, graph: Graph, edges: Parts | None) -> SubsetsArrays:
        is_terminal, _ = terminal_mask(graph)
        bundles = Bundles.of(jnp.stack([graph.senders, graph.receivers], axis=1), len(is_terminal), jnp)
        return SubsetsArrays(bundles, is_terminal, jnp.sum(graph.node_mask, dtype=jnp.int32))

    def evaluate(self, arrays: SubsetsArrays, p: ByKind, seed: Array | None, request: None) -> Estimate:
        values, logs = _both_sides(arrays, p)
        return exact_estimate(jnp.stack(values)[:, None], jnp.stack(logs)[:, None], self.name)

    def slope_batches(
        self, arrays: SubsetsArrays, p: ByKind, seed: Array, request: None, wanted: Wanted
    ) -> Batched:
        def smaller_side(p: ByKind) -> tuple[Array, tuple[Estimate, Array]]:
            """The unreliability up to a constant, in a unit that keeps its slopes in range."""
            estimate = self.evaluate(arrays, p, None, None)
            is_failure = estimate.log_unreliability <= estimate.log_reliability
            log_smaller = jnp.minimum(estimate.log_unreliability, estimate.log_reliability)
            by_logs = jnp.where(is_failure, estimate.log_unreliability, -estimate.log_reliability)
            is_certain = log_smaller == -jnp.inf
            value = jnp.where(is_certain, estimate.unreliability, by_logs)
            return value, (estimate, jnp.where(is_certain, 0, log_smaller))

        by_kind, (estimate, log_unit) = jax.grad(smaller_side, has_aux=True, allow_int=True)(p)
        slopes = jnp.concatenate([tails.p for tails in by_kind if tails is not None])
        # A slope is the outcome with its part down, less that with it up. One of the two is at most the unit,
        # so a slope that is far smaller is lost in their rounding.
        is_uncertain = jnp.minimum(estimate.log_unreliability, estimate.log_reliability) > -jnp.inf
        rounding = _ROUNDINGS_A_NODE * len(arrays.is_terminal) * jnp.finfo(slopes.dtype).eps
        log_error = jnp.log(rounding * (abs(slopes) + is_uncertain)) + log_unit
        # A slope that the logs cannot give is known only to be at most 1.
        is_lost = ~jnp.isfinite(slopes)
        log_error = jnp.where(is_lost, 0, log_error)
        return Batched(estimate, log_unit[None, None], jnp.where(is_lost, 0, slopes)[None], log_error)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        problem = solution.problem
        self.require(problem.network)
        parts = problem.parts.padded()
        slopes_at = partial(_compiled_slopes, self, self.prepare(problem.network, None))
        (found,) = needing_float64().run(slopes_at, [parts.tails])
        rows = parts.first(map(operator.mul, problem.parts.sizes, wanted))
        # A slope is negative only through rounding.
        with np.errstate(divide="ignore"):
            log_slopes = np.log(np.maximum(found.values[0], 0)) + found.log_scales[0]
        return LogGradient(parts.at(rows), log_slopes[rows], found.log_hidden[rows])


@isolated_jit
def _compiled_slopes(method: SubsetsMethod, arrays: SubsetsArrays, p: ByKind) -> Batched:
    unused: PyTree = None
    return method.slope_batches(arrays, p, unused, unused, unused)


class SubsetsRun(SteppedRun):
    """One block's exact answer, on the host."""

    name = "subsets"

    def __init__(self, arrays: SubsetsArrays, problem: Problem) -> None:
        self.arrays = arrays
        self.parts = problem.parts.padded()

    def answers(self) -> Iterator[Interval]:
        parts = self.parts
        sums = outcomes.plain_sums(_dense(self.arrays, parts.tails, Floats(np)), np)
        smaller = Decimal(float(min(sums.works, sums.fails)))
        is_failure = sums.fails <= sums.works
        if smaller < outcomes.underflow_limit(len(self.arrays.is_terminal), float):
            log_p, log_q = (np.maximum(logs, LOG_OF_ZERO) for logs in (parts.log_p, parts.log_q))
            logs = _dense(self.arrays, replace(parts, p=log_p, q=log_q).tails, Logs(np))
            if is_failure:
                log_smaller = outcomes.log_unreliability(logs, sums.connected, np)
            else:
                log_smaller = outcomes.log_reliability(logs, np)
            smaller = Decimal(float(log_smaller)).exp()
        yield Interval.exactly(Outcome(1 - smaller, smaller) if is_failure else Outcome(smaller, 1 - smaller))


def _dense(arrays: SubsetsArrays, p: ByKind, ring: Floats) -> DenseNetwork:
    """The network with the `Tails` of each kind, which are in the terms of `ring`."""
    xp: Namespace = ring.xp
    num_slots = len(arrays.is_terminal)
    links = arrays.bundles.matrix(p[EDGES], ring)
    perfect = Tails(ring.zero, ring.one).each(lambda value: xp.full(num_slots, value, links.p.dtype))
    nodes = perfect
    if p[NODES] is not None:
        is_real = xp.arange(num_slots) < arrays.num_nodes
        given = p[NODES].each(lambda values: values[:num_slots])
        nodes = Tails(xp.where(is_real, given.p, perfect.p), xp.where(is_real, given.q, perfect.q))

    # The nodes are turned round until a terminal is last.
    order = (xp.arange(num_slots) + xp.argmax(arrays.is_terminal) + 1) % num_slots
    return DenseNetwork(
        links.each(lambda matrix: matrix[order][:, order]),
        nodes.each(lambda values: values[order]),
        arrays.is_terminal[order],
    )


def _both_sides(arrays: SubsetsArrays, p: ByKind) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The reliability and the unreliability, and then their logs."""
    p = tuple(None if tails is None else _tied(tails) for tails in p)
    sums = outcomes.plain_sums(_dense(arrays, p, Floats(jnp)), jnp)
    limit = outcomes.underflow_limit(len(arrays.is_terminal), sums.works.dtype)

    kinds = [tails for tails in p if tails is not None]
    tree_may_underflow = _may_underflow(
        [tails.q for tails in kinds], len(kinds) * len(arrays.is_terminal), limit
    )
    cut_may_underflow = _may_underflow(
        [tails.p for tails in kinds], sum(len(tails.p) for tails in kinds), limit
    )

    works_is_lost = (sums.works < limit) & tree_may_underflow
    log_works = _log_of(
        sums.works, sums.fails, works_is_lost, _in_logs(arrays, p, works_is_lost, outcomes.log_reliability)
    )
    fails_is_lost = (sums.fails < limit) & cut_may_underflow
    of_failure = partial(outcomes.log_unreliability, connected=sums.connected)
    log_fails = _log_of(sums.fails, sums.works, fails_is_lost, _in_logs(arrays, p, fails_is_lost, of_failure))

    # The larger side is found from the smaller, whose derivatives have more digits.
    is_failure = sums.fails <= sums.works
    works = jnp.where(is_failure, 1 - sums.fails, sums.works)
    fails = jnp.where(is_failure, sums.fails, 1 - sums.works)
    return (works, fails), (log_works, log_fails)


def _may_underflow(chances: list[Array], most_factors: int, limit: float) -> Array:
    """An outcome that can happen has a state that is at least as likely as so many of the least chance.

    If that is well within range, then a sum under the limit is a true 0, and there is no need of logs.
    """
    least = jnp.concatenate([jnp.where(values > 0, values, 1) for values in chances]).min()
    return most_factors * jnp.log(lax.stop_gradient(least)) < np.log(2 * limit)


def _in_logs(arrays: SubsetsArrays, p: ByKind, is_lost: Array, log_of_side: Callable[..., Array]) -> Array:
    """The log of one side by sums of logs, if its plain sum `is_lost` to underflow. Otherwise 0."""

    # The checkpoint spares a gradient from storing the arrays of a branch that it does not take.
    @jax.checkpoint
    def from_logs() -> Array:
        logs = tuple(None if tails is None else _logs(tails, is_lost) for tails in p)
        return log_of_side(_dense(arrays, logs, Logs(jnp)), xp=jnp)

    return cond(any_in_batch(is_lost), from_logs, lambda: jnp.zeros((), p[0].p.dtype))


def _log_of(value: Array, other: Array, is_lost: Array, from_logs: Array) -> Array:
    """The log of one side, given the `other`."""
    is_larger = value > other
    log_of_larger = jnp.log1p(-jnp.where(is_larger, other, 0))
    log_of_smaller = jnp.where(is_lost, from_logs, _log(jnp.where(is_lost, 1, value)))
    return jnp.where(is_larger, log_of_larger, log_of_smaller)


def _tied(tails: Tails) -> Tails:
    """The same values, with q moving against p, since p alone carries derivatives."""
    movement = tails.p - lax.stop_gradient(tails.p)
    return tails._replace(q=lax.stop_gradient(tails.q) - movement)


def _log(value: Array) -> Array:
    """Taken in the value's own unit, so that higher derivatives do not overflow. At 0 the derivative is 0."""
    unit = lax.stop_gradient(jnp.where(value > 0, value, 1))
    return jnp.where(
        value > 0, jnp.log(jnp.where(value > 0, value * (1 / unit), 1)) + jnp.log(unit), -jnp.inf
    )


def _logs(tails: Tails, is_needed: Array) -> Tails:
    """The logs of both. A log has no derivative at 0, so a part that is sure of its state gets NaN for one.

    That NaN is kept from a masked part. Under `vmap` the logs are taken for a whole batch, so it is also kept
    from the members that do not need them.
    """

    def log_of(values: Array) -> Array:
        logs = jnp.maximum(jnp.log(jnp.where(is_needed, values, 0.5)), LOG_OF_ZERO)
        if tails.is_masked is None:
            return logs
        return jnp.where(tails.is_masked, lax.stop_gradient(logs), logs)

    return Tails(log_of(tails.p), log_of(tails.q))
