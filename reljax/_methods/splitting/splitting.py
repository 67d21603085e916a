"""Multilevel splitting on the bit-parallel kernel: any terminals, any direction, any parts.

For a rare failure, all parts start down and come up at exponential times, so that at time 1 each is down
with its `p_fail`. After every small step of time the trials that still fail are cloned over those that
do not. The product of the surviving shares is unbiased. For a rare success, parts start up and go down.

One way to the rare outcome can crowd another out of the population at the middle levels, and yet matter less
in the end. How much can be lost so is bounded. An increasing event with chance x at time 1 has at least x^t
at time t (Grimmett, Percolation, theorem 2.38), so it then holds a share x^t / U(t) of the population, where
U(t) is the product so far. It is found unless that share is too small for all the trials together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.moments import RARITIES, Moments, finite, log_complement
from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_room, padded
from reljax._graph.parts import EDGES, GROUPS, NODES, Parts, Problem
from reljax._kernels.bernoulli import ALL_ONES, draw_into, thresholds
from reljax._kernels.draws import systematic, unit
from reljax._kernels.loops import as_one_kernel, loop
from reljax._kernels.reachability import Schedule, connected_bits, schedule
from reljax._kernels.threefry import threefry
from reljax._methods.monte_carlo import ones, pivotal_trials
from reljax._methods.options import DEFAULT_P_FAIL, Options, require_choice
from reljax._methods.sampling.sampler import part_counts
from reljax._methods.sampling.slopes import Forced, Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import CONNECTIVITY, RELIABILITY, Scope
from reljax._methods.splitting.costs import MOST_LEVELS, sample_nanoseconds
from reljax._structure.traversal import works
from reljax._structure.witnesses import HEAVIEST_PART, groups_on, light_cut, light_tree
from reljax._types import AnyArray, DType, Namespace, PyTree

WORDS = 128  # a population is 32 times this
STEP = 1.0  # the witness survives a level with probability exp(-STEP)
_PARTS_A_LEVEL = 8  # whose pivotal trials are counted in about twice the time of one level
_CERTAIN = 40.0  # the weight, for spacing levels, of a part that cannot change


@dataclass(frozen=True)
class Splitting(Options):
    """Multilevel splitting, for a rare outcome that no other method suits. One sample is 4096 trials.

    Attributes
    ----------
    rare : {"failure", "success"} or None
        Which outcome to split toward. None lets a few trials at the plan's `p_fail` decide, with perfect
        nodes.

    References
    ----------
    Grimmett, Percolation, theorem 2.38, for the interval's allowance.
    """

    rare: str | None = None

    def __post_init__(self) -> None:
        require_choice(self, "rare", ("failure", "success", None))


class Arrays(NamedTuple):
    schedule: Schedule
    # Two cuts, or trees, that bring about the rare outcome: one chosen as if nodes never failed.
    witness_edges: AnyArray  # (edge capacity, 2)
    witness_nodes: AnyArray  # (node capacity, 2)
    witness_groups: AnyArray  # (group capacity, 2)
    is_terminal: AnyArray  # (node capacity,)
    is_witness: AnyArray  # False where they force nothing, as a tree does that cannot reach every terminal
    of_failure: AnyArray
    tuned_levels: AnyArray
    num_edges: AnyArray
    num_nodes: AnyArray
    num_groups: AnyArray


class Context(NamedTuple):
    arrays: Arrays
    parts: Parts
    table: Array
    levels: Array
    witness: Array  # the lightest
    weight: Array  # of it


def _weights(parts: Parts, of_failure: AnyArray, xp: Namespace) -> AnyArray:
    """-log of each part's chance to be in the state that favours the rare outcome."""
    return -xp.where(of_failure, parts.log_p, parts.log_q)


def _levels(weights: AnyArray, witnesses: AnyArray, xp: Namespace) -> AnyArray:
    capped = xp.where(xp.isfinite(weights), weights, _CERTAIN)
    total = xp.where(witnesses, capped[:, None], 0).sum(axis=0).min()
    return xp.clip(xp.ceil(total / STEP), 1, MOST_LEVELS).astype(np.int32)


class SplittingMethod(WeightedSampler):
    name = "splitting"
    options_type = Splitting
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), groups=True)
    default_samples = 64
    samples_nodes = True
    lineages = 32

    def prepare(self, network: Network, edges: Parts | None) -> Arrays:
        """A plan may be given `p_node_fail` later, so its second witness takes nodes to be like links."""
        p = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
        typical = float(np.median(p)) if network.num_edges else DEFAULT_P_FAIL
        return self._arrays(Problem(network, Parts.of(p, np.full(network.num_nodes, typical))))

    def prepare_problem(self, problem: Problem) -> tuple[Problem, Arrays]:
        return problem, self._arrays(problem)

    def _arrays(self, problem: Problem) -> Arrays:
        network = problem.network
        of_failure = self.options.rare == "failure"
        if self.options.rare is None:
            p = np.append(
                problem.edges.p,
                [members.guess for members in network.groups]
                if problem.parts.groups is None
                else problem.parts.groups.p,
            )
            trials = np.split(np.random.default_rng(0).random((7, len(p))) >= p, [network.num_edges], axis=1)
            of_failure = (
                sum(works(network, up, None, group_up) for up, group_up in zip(*trials, strict=True)) > 3
            )

        find = light_cut if of_failure else light_tree
        weights = problem.parts.by_kind(np.minimum(_weights(problem.parts, of_failure, np), HEAVIEST_PART))
        found = [find(network, weights[EDGES])] * 2
        if weights[NODES] is not None and not network.all_terminal:
            found[1] = find(network, *weights[:GROUPS])
        edges, nodes = (np.stack(masks, axis=1) for masks in zip(*found, strict=True))
        groups = np.stack([groups_on(network, own) & (not of_failure) for own in edges.T], axis=1)
        plan, room = schedule(network), bucket(network.num_nodes)
        masks = (
            padded(edges, bucket(len(edges))),
            padded(nodes, room),
            padded(groups, group_room(network)),
            padded(network.is_terminal, room),
        )
        forces = len(network.terminals) > 1 and works(network, np.ones(network.num_edges, bool))
        levels = _levels(_weights(problem.edges, of_failure, np), edges[:, :1], np)
        return Arrays._make(
            [plan, *masks, np.bool_(forces), np.bool_(of_failure), levels, *part_counts(plan)]
        )

    def chunk_size(self, arrays: Arrays, num_samples: int | None) -> int:
        return 1

    def nanoseconds(self, arrays: Arrays) -> float:
        return sample_nanoseconds(float(arrays.tuned_levels), float(arrays.num_edges))

    def context(self, arrays: Arrays, parts: Parts) -> Context:
        weights = _weights(parts, arrays.of_failure, jnp)
        if (nodes := parts.nodes) is None:
            witnesses = jnp.concatenate([arrays.witness_edges, arrays.witness_groups])[:, :1]
        else:  # the weakest terminal is a cut too
            weakest = jnp.argmax(jnp.where(arrays.is_terminal, nodes.log_p, -jnp.inf)) + parts.sizes[EDGES]
            counts = arrays.of_failure & jnp.any(arrays.is_terminal & (nodes.p > 0))
            witnesses = jnp.concatenate([arrays.witness_edges, arrays.witness_nodes, arrays.witness_groups])
            third = jnp.where(counts, jnp.arange(len(weights)) == weakest, witnesses[:, 0])
            witnesses = jnp.column_stack([witnesses, third])
        totals = jnp.where(witnesses, weights[:, None], 0).sum(axis=0)
        levels, witness = _levels(weights, witnesses, jnp), witnesses[:, jnp.argmin(totals)]
        stays = -weights / levels.astype(weights.dtype)
        step = Parts(jnp.exp(stays), -jnp.expm1(stays), stays, log_complement(stays, jnp), parts.sizes)
        return Context(arrays, parts, thresholds(step), levels, witness, totals.min())

    def log_exposure(self, arrays: Arrays, parts: Parts) -> Array:
        counted = _counts_pivotal(self.context(arrays, parts))
        return jnp.where(counted, -_weights(parts, arrays.of_failure, jnp), parts.log_p + parts.log_q)

    def bytes_a_sample(self, arrays: Arrays) -> float:
        return (
            32
            * WORDS
            * (len(arrays.schedule.arcs) + len(arrays.is_terminal) + 2 * len(arrays.witness_groups) + 400)
        )

    def chunk(
        self, context: Context, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        """The populations lie side by side in the rows of words."""
        arrays, parts, dtype, size = context.arrays, context.parts, context.weight.dtype, len(valid)
        levels, runs = context.levels.astype(dtype), index * size + jnp.arange(size, dtype=jnp.int32)
        static: PyTree = {"first_node": parts.first_node, "is_wide": self.is_wide}

        def level(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            changed, log_value, log_lost = state
            given = arrays.schedule, context.table, arrays.of_failure
            changed, alive = _advance(*given, changed, seed, runs, i, **static)
            clone = jax.vmap(
                lambda changed, alive, run: _clone(changed, alive, ~seed, run, i, dtype), (1, 0, 0), (1, 0)
            )
            changed, share = clone(changed, alive, runs)
            # A lineage has to last through every level, so it takes about `levels` trials to be found.
            log_most = jnp.where(valid, log_value, -jnp.inf).max()
            log_crowded = log_most + jnp.log(levels / (32 * WORDS)) - RARITIES.astype(dtype)
            log_lost = jnp.maximum(log_lost, log_crowded * levels / (i + 1).astype(dtype))
            return changed, log_value + jnp.log(share), log_lost

        nothing_lost = jnp.full(len(RARITIES), -jnp.inf, dtype)
        start = jnp.zeros((len(parts.p), size, WORDS), jnp.uint32), jnp.zeros(size, dtype), nothing_lost
        changed, log_value, log_lost = loop(context.levels, level, start)
        # The witness's own chance is known, so the trials need only find the rest.
        broken = jnp.bitwise_or.reduce(jnp.where(context.witness[:, None, None], changed, 0), axis=0)
        log_both = jnp.logaddexp(
            -context.weight, log_value + jnp.log(ones(broken).astype(dtype) / (32 * WORDS))
        )
        log_sample = jnp.where(arrays.is_witness, log_both, log_value)
        tally = Moments.of(log_sample, valid, jnp, of_failure=arrays.of_failure, log_missing=log_lost)
        if not scored:
            return tally, None
        # A pivotal part of a survivor is in its adverse state. Where counting them costs too much, a part's
        # state among the survivors, against its own chance, is its score.
        counted = _counts_pivotal(context)
        real = parts.first(part_counts(arrays), jnp) & counted
        up = changed ^ jnp.where(arrays.of_failure, np.uint32(0), ALL_ONES)
        pivotal = _pivotal(arrays.schedule, up, Forced.of(real), **static).astype(dtype)
        adverse, other = jnp.where(
            arrays.of_failure, jnp.stack([parts.p, parts.q]), jnp.stack([parts.q, parts.p])
        )[..., None]
        stayed = ones(~changed).astype(dtype) / (32 * WORDS)
        gain = jnp.where(counted, pivotal / (32 * WORDS), (stayed - adverse) / other) / adverse
        log_value = jnp.where(valid, log_value, -jnp.inf)
        weights = jnp.exp(log_value - finite(log_value.max(), jnp))
        return tally, Slopes(log_value.max(), jnp.sum(gain * weights, axis=1))


def _counts_pivotal(context: Context) -> Array:
    edges, nodes, groups = part_counts(context.arrays)
    return edges + nodes * (context.parts.nodes is not None) + groups <= _PARTS_A_LEVEL * context.levels


@as_one_kernel
def _pivotal(plan: Schedule, up: Array, forced: Forced, *, first_node: int | None, is_wide: bool) -> Array:
    return pivotal_trials(
        plan, up.reshape(len(up), -1), jnp.full(up.shape[1:], ALL_ONES), forced, first_node, is_wide
    )


@as_one_kernel
def _advance(
    plan: Schedule,
    table: Array,
    of_failure: Array,
    changed: Array,
    seed: Array,
    runs: Array,
    level: Array,
    *,
    first_node: int | None,
    is_wide: bool,
) -> tuple[Array, Array]:
    """One step of time. Returns which parts have left their first state, and the trials that are still
    rare.
    """
    sections, shape = plan.sections(first_node, len(changed)), changed.shape
    words = runs[0].astype(jnp.uint32) * WORDS + jnp.arange(len(runs) * WORDS, dtype=jnp.uint32)
    changed, stream = changed.reshape(len(changed), -1), level + (runs[0] >> 25) * MOST_LEVELS
    changed |= draw_into(jnp.zeros_like(changed), seed, table, sections, words, stream, is_wide)
    of_success = jnp.where(of_failure, np.uint32(0), ALL_ONES)
    alive = ~connected_bits(plan, changed ^ of_success, first_node, is_wide) ^ of_success
    return changed.reshape(shape), alive.reshape(shape[1:])


def _clone(
    changed: Array, alive: Array, seed: Array, run: Array, level: Array, dtype: DType
) -> tuple[Array, Array]:
    """Resample without bias: within each word by five rounds of pairs, and then whole words.

    In a pair, each trial keeps its state with probability min(1, its weight over their mean), or else takes
    the other's, and both go on with the mean weight.
    """
    word, bit = jnp.arange(WORDS)[:, None], np.arange(32, dtype=np.uint32)
    weights = (alive[:, None] >> bit & 1).astype(dtype)
    rounds = np.arange(6, dtype=np.uint32)[:, None, None]
    coins = unit(threefry(seed, (32 * word + bit, rounds, run, level))[0], dtype)
    for round_ in range(5):
        span = 1 << round_
        mean = (weights + weights[:, (bit ^ span).astype(np.int32)]) / 2
        keep = jnp.sum((coins[round_] * mean <= weights).astype(jnp.uint32) << bit, axis=1, dtype=jnp.uint32)
        low = np.uint32(sum(1 << b for b in range(32) if not b & span))
        other = ((changed & low) << span) | ((changed >> span) & low)
        changed, weights = (changed & keep) | (other & ~keep), mean
    return changed[:, systematic(weights[:, 0], coins[5, 0, 0], "compare_all")], weights[:, 0].mean()
