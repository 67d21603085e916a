"""The planners whose plan is a `StateList`, and the derivatives of their estimates."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.sharding import Mesh

from reljax._criteria.connections import Connections
from reljax._criteria.structure import StructureFunction
from reljax._criteria.within import AnyPath
from reljax._estimate.binomial import Counts
from reljax._estimate.estimate import Estimate
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts, Wanted
from reljax._kernels.inputs import sample_count
from reljax._kernels.isolation import isolated
from reljax._kernels.linear import first_order_only
from reljax._kernels.threefry import require_key
from reljax._methods.listed.draws import Urn
from reljax._methods.listed.masses import Chances, ListMasses, Totals, roundings
from reljax._methods.listed.outcomes import cases_of, estimate_from, log_shares
from reljax._methods.listed.slopes import Differences, ListSlopes
from reljax._methods.listed.state_list import StateList, state_list
from reljax._methods.listed.trials import Scoring, TrialSlopes, count_trials
from reljax._methods.method import Batched, Planner
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.options import DEFAULT_P_FAIL
from reljax._methods.sampling.sampler import BATCHES
from reljax._methods.sampling.span import Span
from reljax._types import Key, PyTree

_HEADROOM = 8.0  # in logs under the largest float, so that many of the largest slopes can still be added


class ListPlanner(Planner):
    """Its request is the span of the samples, or None if the boxes are left undecided."""

    @property
    @abstractmethod
    def most_listed(self) -> int:
        """The number of states that a plan may list."""

    @abstractmethod
    def samples_with(self, key: Key) -> bool:
        """Whether `evaluate` samples the boxes, if it is given that key or None."""

    def in_form(self, is_wide: bool) -> Self:
        return self

    def prepare(self, network: Network, edges: Parts | None) -> StateList:
        connectivity = AnyPath.of(network, Connections.of_terminals(network))
        return self.prepare_judged(connectivity, edges, np.zeros(network.num_nodes))

    def prepare_judged(
        self, structure: StructureFunction, edges: Parts | None, p_node_fail: np.ndarray
    ) -> StateList:
        """`prepare` for any structure function. The (nodes,) `p_node_fail` also says where to tune."""
        network = structure.network
        p_fail = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
        p_group_fail = [members.guess for members in network.groups]
        return state_list(structure, np.concatenate([p_fail, p_node_fail, p_group_fail]), self.most_listed)

    def request(
        self, arrays: StateList, key: Key, num_samples: int | None, mesh: Mesh | None
    ) -> tuple[Array | None, Span | None]:
        if not self.samples_with(key):
            return None, None
        count = MonteCarloMethod.default_samples if num_samples is None else sample_count(num_samples)
        return require_key(key, self.name), Span.of(count, arrays.batch, mesh=mesh)

    def evaluate(self, arrays: StateList, p: ByKind, seed: Array | None, request: Span | None) -> Estimate:
        return self._estimate(arrays, _cases(arrays, seed, request, p))

    def _estimate(self, states: StateList, cases: "_Cases") -> Estimate:
        rows = estimate_from(*cases, self.name)
        return jax.tree.map(lambda field: field[0], rows) if states.judge.is_joint else rows

    def slope_batches(
        self, arrays: StateList, p: ByKind, seed: Array, request: Span | None, wanted: Wanted
    ) -> Batched:
        """For a plan with one row. The request is rounded up to equal batches of full chunks."""
        at = _Point(arrays, p)
        listed = at.list_slopes()
        log_hidden = listed.log_bound(at.chances, at.totals.log_open)
        if request is None:
            counts = None
            halves = log_shares(None, 1, log_hidden.dtype)[:, 0]
            slopes = jax.tree.map(lambda logs: logs[None], listed.with_shares(halves))
        else:
            batches = _in_batches(at.scoring(listed, wanted), seed, request)
            counts = Counts(*(each.sum(axis=0) for each in batches.counts))
            slopes = batches.slopes
            # One unseen event would change one batch. The boxes cannot hide more than they hold, though a
            # part that is forced makes no use of that.
            log_unseen = batches.log_unseen[0] - math.log(BATCHES)
            log_hidden = jnp.where(batches.is_forced[0], log_unseen, jnp.minimum(log_unseen, log_hidden))

        cases = at.cases(counts)
        # A slope is a difference, and errs by the rounding of the larger of its two terms.
        log_terms = slopes.log_scale[:, 0].max(axis=0)
        rounding = 2 * roundings(arrays, at.chances, log_terms) * jnp.finfo(log_terms.dtype).eps
        log_hidden = jnp.logaddexp(log_hidden, log_terms + jnp.log(rounding))
        by_part = at.by_part(slopes)
        estimate = self._estimate(arrays, cases)
        return Batched(estimate, by_part.log_scale[:, 0], by_part.values[:, 0], log_hidden[at.ranks])


@dataclass(frozen=True)
class JudgedMonteCarlo(ListPlanner):
    """Direct simulation under a criterion."""

    options: MonteCarlo
    name = "monte_carlo"

    @property
    def most_listed(self) -> int:
        return 0

    def samples_with(self, key: Key) -> bool:
        return True


def _in_batches(scoring: Scoring, seed: Array, span: Span) -> TrialSlopes:
    chunks_a_batch = -(-span.num_chunks // BATCHES)

    def one_batch(i: Array) -> TrialSlopes:
        own = replace(span, first=i * chunks_a_batch, stop=(i + 1) * chunks_a_batch)
        return scoring.slopes(seed, own.resized(span.size))

    return lax.map(one_batch, jnp.arange(BATCHES, dtype=jnp.int32))


class _Cases(NamedTuple):
    """The arguments of `estimate_from`. Only the first two have derivatives."""

    values: Array
    logs: Array
    roundings: Array
    log_open: Array
    counts: Counts | None


class _Point:
    """A list at some probabilities."""

    def __init__(self, states: StateList, p: ByKind) -> None:
        self.states = states
        self.parts = Parts.of_tails(p, jnp)
        self.ranks = states.ranks_of(self.parts)
        self.chances = Chances.of(states, self.parts)
        self.masses = ListMasses.of(states, self.chances)
        self.totals = Totals.of(states, self.masses)

    def cases(self, counts: Counts | None) -> _Cases:
        values, logs = cases_of(self.totals, counts)
        bound = roundings(self.states, self.chances, logs).max(axis=(0, 1))
        return _Cases(values, logs, bound, self.totals.log_open, counts)

    def list_slopes(self) -> ListSlopes:
        return ListSlopes.of(self.states, self.chances, self.masses, self.totals.log_found)

    def scoring(self, listed: ListSlopes, wanted: Wanted) -> Scoring:
        counts = [size * is_wanted for size, is_wanted in zip(self.parts.sizes, wanted, strict=False)]
        by_part = self.parts.unless_masked(self.parts.first(counts, jnp)) & (self.ranks > 0)
        by_rank = jnp.zeros(self.states.num_ranks, bool).at[self.ranks].set(by_part)
        return Scoring.of(self.states, self.chances, self.masses, listed, by_rank)

    def by_part(self, slopes: Differences) -> Differences:
        """(..., parts) slopes in the chances to fail, from (..., ranks) in the chances to flip."""
        in_p = slopes.negated(self.states.is_usually_down)
        return Differences(*(jnp.where(self.ranks > 0, logs[..., self.ranks], -jnp.inf) for logs in in_p))


@jax.custom_jvp
def _cases(states: StateList, seed: Array | None, span: Span | None, p: ByKind) -> _Cases:
    at = _Point(states, p)
    if seed is None or span is None:
        return at.cases(None)
    return at.cases(count_trials(states, Urn.of_boxes(at.masses, at.chances), seed, span))


@isolated
def _cases_jvp(primals: PyTree, tangents: PyTree) -> tuple[_Cases, _Cases]:
    """Each end of a bracket has its own derivative. The ends of a sampled interval move with the estimate."""
    states, seed, span, p = primals
    changes = [None if kind is None or isinstance(kind.p, SymbolicZero) else kind.p for kind in tangents[-1]]
    at = _Point(states, first_order_only(p))
    listed = at.list_slopes()
    if span is None:
        cases = at.cases(None)
        shares = log_shares(None, states.works.shape[1], cases.logs.dtype)
        slopes = jax.vmap(listed.with_shares, in_axes=1)(shares)
        log_divisors = cases.logs
    else:
        wanted = tuple(change is not None for change in changes)
        counts, slopes, *_ = at.scoring(listed, wanted).slopes(seed, span)
        cases = at.cases(counts)
        log_divisors = cases.logs[:, :1]
    by_part = at.by_part(slopes)
    log_sizes = by_part.log_scale + jnp.log(abs(by_part.values))

    def change_over(log_divisors: Array) -> Array:
        """The change in each case, divided in logs so that nothing underflows. A divisor of 0 gives 0."""
        logs = jnp.where(log_divisors[..., None] > -jnp.inf, log_sizes - log_divisors[..., None], -jnp.inf)
        sizes = jnp.exp(jnp.minimum(logs, math.log(jnp.finfo(logs.dtype).max) - _HEADROOM))
        by_kind = zip(at.parts.by_kind(jnp.sign(by_part.values) * sizes), changes, strict=True)
        rise = sum(jnp.sum(own * change, axis=-1) for own, change in by_kind if change is not None)
        # What the unreliability gains, the reliability loses.
        return jnp.broadcast_to(rise, cases.logs.shape) * np.array([-1, 1], logs.dtype)[:, None, None]

    fixed = zero_from_primal(cases)
    return cases, fixed._replace(
        values=change_over(jnp.zeros((), log_sizes.dtype)), logs=change_over(log_divisors)
    )


_cases.defjvp(_cases_jvp, symbolic_zeros=True)
