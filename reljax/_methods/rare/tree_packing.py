"""`tree_packing`: importance sampling of cuts, for very rare all-terminal failures.

When failures are very rare, nearly all of them are those of one light cut, and such a cut crosses some tree
of a spanning tree packing only a few times. So picking a few edges of a tree finds it with a known chance.
That is section 3 of Cen, He, Li and Panigrahi, "Beyond the quadratic time barrier for network unreliability".

The paper estimates the expected number of failed cuts, which is a little more than the unreliability. Here a
sample chooses one cut, makes it fail, draws the other edges, and takes only the cut's share of that state
(`cut_shares.py`). Its mean is then the unreliability itself.

The cut comes from one of three *strata*, each chosen in proportion to an estimate of its cuts' total chance:

- the cuts that the sample has drawn from the trees (`cut_draws.py`);
- the cuts that the proposal lists (`cut_proposal.py`);
- any cut at all, by a coin for each node. It counts only if no tree could have drawn it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.moments import Moments
from reljax._graph.network import Network
from reljax._graph.parts import Parts, Wanted
from reljax._kernels.draws import exponentials, unit
from reljax._kernels.threefry import threefry
from reljax._methods.options import Options, require_choice
from reljax._methods.rare import contraction, costs
from reljax._methods.rare.cut_draws import (
    FOR_EDGE_STATES,
    FOR_MIXTURE,
    FOR_SIDES,
    FOR_STRATUM,
    Reservoir,
    draw_cuts,
)
from reljax._methods.rare.cut_proposal import MOST_DRAWN, Proposal, TreeTables, proposal
from reljax._methods.rare.cut_shares import cut_shares
from reljax._methods.rare.leaf_graphs import BATCH
from reljax._methods.rare.tuning import Tuned, Weights, samples_a_chunk, tune, weights_of
from reljax._methods.sampling.slopes import Sampled, Slopes
from reljax._methods.sampling.span import Span
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import ALL_TERMINAL
from reljax._structure.cuts.tours import OUT_OF_REACH
from reljax._types import AnyArray, DType

_FOR_SLOPES = contraction.ContractionMethod(contraction.Contraction())
_DRAWN, _LISTED, _ANY = range(3)  # the strata

# A sample draws one cut for every so many edges, so that its draws cost about as much as its one check. The
# paper's proposal has no list, and so needs more of them.
_EDGES_PER_CONCENTRATED_DRAW = 32
_EDGES_PER_PAPER_DRAW = 4

_LOG_HALVING = 0.7  # a little over log 2
_LOG_ANY_DISCOUNT = 3  # the last stratum seldom counts, so it gets at most e^-3 of the known cuts' weight


@dataclass(frozen=True)
class TreePacking(Options):
    """Sample cuts from a tree packing: all-terminal, undirected, very rare failures.

    Attributes
    ----------
    proposal : {"concentrated", "paper"}
        "concentrated" weighs every cut that crosses a tree once, and the lightest that cross one twice,
        and samples the rest. "paper" is the uniform mixture q1..q7, whose variance grows like n^1.5.

    References
    ----------
    Cen, He, Li and Panigrahi, SODA 2024, section 3.
    """

    proposal: str = "concentrated"

    def __post_init__(self) -> None:
        require_choice(self, "proposal", ("concentrated", "paper"))


class TreePackingArrays(NamedTuple):
    """What a plan holds."""

    one_step: contraction.ContractionArrays  # a plan of `contraction`, which gives the slopes
    proposal: Proposal

    @property
    def tuned(self) -> Tuned:
        return self.one_step.tuned


class TreePackingContext(NamedTuple):
    """What all chunks at one set of probabilities share."""

    arrays: TreePackingArrays
    edges: Parts
    weights: Weights
    listed_shares: Array  # (list capacity,): the running sum of the listed cuts' shares of their total
    log_listed: Array  # that total
    log_unseen: Array  # how large a sample that has not come up may be
    log_missing: Array  # a bound on the cuts that no tree can draw, or log 1 if none is known


class TreePackingMethod(WeightedSampler):
    name = "tree_packing"
    options_type = TreePacking
    scope = ALL_TERMINAL
    stays_scalar = True
    default_samples = 2048
    bounded = False

    @property
    def _is_concentrated(self) -> bool:
        return self.options.proposal == "concentrated"

    def prepare(self, network: Network, edges: Parts | None) -> TreePackingArrays:
        tuning = tune(network, edges)
        cuts = proposal(network, tuning, self._is_concentrated)
        return TreePackingArrays(_FOR_SLOPES.arrays(network, tuning), cuts)

    def chunk_size(self, arrays: TreePackingArrays, num_samples: int | None) -> int:
        return samples_a_chunk(arrays.tuned)

    def _num_draws(self, arrays: TreePackingArrays) -> int:
        """The cuts that one sample draws."""
        edges_per_draw = _EDGES_PER_CONCENTRATED_DRAW if self._is_concentrated else _EDGES_PER_PAPER_DRAW
        return len(arrays.tuned.ends) // edges_per_draw

    def nanoseconds(self, arrays: TreePackingArrays) -> float:
        if self._is_concentrated:
            per_draw = costs.TREE_PACKING_NS_PER_CONCENTRATED_DRAW
        else:
            per_draw = costs.TREE_PACKING_NS_PER_PAPER_DRAW
        return costs.TREE_PACKING_NS_PER_EDGE * len(arrays.tuned.ends) + per_draw * self._num_draws(arrays)

    def context(self, arrays: TreePackingArrays, parts: Parts) -> TreePackingContext:
        """Cuts are chosen as if they weighed `least_ratio` times their tuned weights.

        None is lighter than that, so a cut's true chance to fail can only make its sample smaller.
        """
        weights = weights_of(arrays.tuned, parts)
        ratio = weights.least_ratio
        dtype = parts.p.dtype

        listed = arrays.proposal.listed
        is_real = jnp.arange(len(listed.weights)) < listed.size
        log_fails = jnp.where(is_real, -ratio * listed.weights.astype(dtype), -jnp.inf)
        log_listed = jax.nn.logsumexp(log_fails)
        listed_shares = jnp.cumsum(jnp.exp(log_fails - jnp.where(listed.size > 0, log_listed, 0)))

        def logs_of(rows: AnyArray) -> Array:
            """What rows of (log_count, weight) stand for at these weights."""
            return (rows[:, 0] - ratio * rows[:, 1]).astype(dtype)

        log_draw_bounds = logs_of(arrays.proposal.unseen)
        log_terms = logs_of(arrays.proposal.missing)
        # A sample takes the mean of its draws' weights, so one large draw is divided by their number.
        log_largest_draw = log_draw_bounds.max() - np.log(self._num_draws(arrays)).astype(dtype)
        log_unseen = jnp.maximum(log_largest_draw, log_listed)

        # Once the series' terms halve, all later ones add up to at most the last. If they do not, there is
        # no bound, and the method is outside its regime.
        halves = log_terms[-1] <= log_terms[-2] - _LOG_HALVING
        log_missing = jnp.where(halves, jax.nn.logsumexp(jnp.append(log_terms, log_terms[-1])), 0)
        return TreePackingContext(arrays, parts, weights, listed_shares, log_listed, log_unseen, log_missing)

    def chunk(
        self, context: TreePackingContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        tuned = context.arrays.tuned
        weights = context.weights.values
        dtype = context.edges.p.dtype
        sides, log_factors = _choose_cuts(context, seed, index, len(valid), self._num_draws(context.arrays))

        # The cut is made to fail, for which the sample is multiplied by its true chance to do so.
        is_real = jnp.arange(len(weights)) < tuned.num_edges
        in_cut = (sides[:, tuned.ends[:, 0]] != sides[:, tuned.ends[:, 1]]) & is_real
        cut_weights = jnp.sum(jnp.where(in_cut, weights, 0), axis=1)
        log_factors = jnp.where(valid, log_factors - cut_weights, -jnp.inf)

        counter = jnp.arange(len(weights)), jnp.arange(len(valid))[:, None], index, FOR_EDGE_STATES
        is_down = exponentials(seed, counter, dtype) >= weights
        is_up = ~(in_cut | is_down)
        shares = cut_shares(tuned.ends, tuned.num_edges, tuned.num_nodes, sides, is_up).astype(dtype)

        # A graph of one node never fails, and one that is not connected always does.
        is_connected = tuned.min_cut > 0
        log_samples = jnp.where(tuned.num_nodes > 1, log_factors + jnp.log(shares), -jnp.inf)
        log_samples = jnp.where(is_connected, log_samples, 0)
        tally = Moments.of(
            log_samples,
            valid,
            jnp,
            of_failure=True,
            log_unseen=context.log_unseen,
            log_missing=context.log_missing,
            sound=context.log_missing < 0,
        )
        return tally, None

    def slopes(
        self,
        arrays: TreePackingArrays,
        parts: Parts,
        seed: Array,
        span: Span,
        wanted: Wanted,
        at_any_cost: bool = True,
    ) -> Sampled:
        """From contraction, since the proposal all but ignores an edge that is in no light cut."""
        chunks = span.resized(BATCH)
        found = _FOR_SLOPES.slopes(arrays.one_step, parts, ~seed, chunks, wanted, at_any_cost)
        return found._replace(tally=self.spread_tally(arrays, parts, seed, span))


def _choose_cuts(
    context: TreePackingContext, seed: Array, chunk: Array, num_samples: int, num_draws: int
) -> tuple[Array, Array]:
    """Choose each sample's cut.

    Returns its side, as a (samples, node capacity) mask, and the (samples,) log of a factor. For any function
    of a cut, that factor times its value at the chosen cut is unbiased for its sum over all cuts.
    """
    cuts = context.arrays.proposal
    num_nodes = context.arrays.tuned.num_nodes
    ratio = context.weights.least_ratio
    dtype = context.edges.p.dtype
    samples = jnp.arange(num_samples)
    nodes = jnp.arange(cuts.trees.position.shape[1])

    # Each stratum offers one cut, and one of the three is taken.
    counter = jnp.arange(num_draws), samples[:, None], chunk, FOR_MIXTURE
    for_mixture = unit(threefry(seed, counter)[0], dtype)
    choices = _choose(jnp.cumsum(cuts.trees.mixture.ravel().astype(dtype)), for_mixture)
    drawn = draw_cuts(cuts, ratio, choices, seed, chunk)
    words = threefry(seed, (0, samples, chunk, FOR_STRATUM))
    for_stratum = unit(words[0], dtype)
    for_list = unit(words[1], dtype)
    strata, log_total, log_any = _choose_strata(context, drawn.log_total, num_draws, for_stratum)
    entries = _choose(context.listed_shares, for_list)

    sides, is_listed = _sides_in_trees(cuts, drawn, entries, strata)
    coins = threefry(seed, (nodes, samples[:, None], chunk, FOR_SIDES))[0] & 1 == 1
    sides = jnp.where((strata == _ANY)[:, None], coins & (nodes > 0), sides) & (nodes < num_nodes)

    # The factor is the strata's total, over the weight that the cut was chosen by. A drawn cut was weighed by
    # its chance in its own tree, so that is replaced by its chance in all trees together.
    log_chance = _log_chance_to_draw(cuts.trees, sides, dtype)
    if_drawn = ratio * drawn.weight + drawn.log_chance - log_chance
    if_listed = ratio * cuts.listed.weights[entries].astype(dtype)
    if_any = (num_nodes - 1).astype(dtype) * np.log(2).astype(dtype) - log_any
    is_drawn = strata == _DRAWN
    is_out_of_reach = (log_chance == -jnp.inf) & sides.any(axis=1)
    log_own = jnp.select([is_drawn, is_listed, is_out_of_reach], [if_drawn, if_listed, if_any], -jnp.inf)
    return sides, jnp.where(log_total > -jnp.inf, log_total + log_own, -jnp.inf)


def _choose_strata(
    context: TreePackingContext, log_drawn_sums: Array, num_draws: int, uniforms: Array
) -> tuple[Array, Array, Array]:
    """Each sample's stratum, the log of the total weight of its three, and that of the last alone.

    `log_drawn_sums` and `uniforms` are (samples,).
    """
    log_drawn = log_drawn_sums - np.log(num_draws).astype(uniforms.dtype)
    log_known = jnp.maximum(context.log_listed, -context.weights.min_cut)
    log_any = jnp.minimum(context.log_missing, log_known - _LOG_ANY_DISCOUNT)
    log_weights = jnp.stack(jnp.broadcast_arrays(log_drawn, context.log_listed, log_any), axis=1)
    log_total = jax.nn.logsumexp(log_weights, axis=1)
    running = jnp.cumsum(jnp.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
    return jax.vmap(_choose)(running, uniforms), log_total, log_any


def _sides_in_trees(cuts: Proposal, drawn: Reservoir, entries: Array, strata: Array) -> tuple[Array, Array]:
    """The side of each sample's entry in the list if that is its stratum, and else that of its drawn cut.

    Returns the (samples, node capacity) sides, and the (samples,) mask of those that are from the list.
    """
    intervals = cuts.trees.intervals
    listed_trees, first, second = cuts.listed.cuts[entries].T
    # A listed cut through one edge names it twice. The second is then given the boundaries 0, which are none.
    below_first = intervals[listed_trees, first]
    below_second = intervals[listed_trees, second] * (first != second)[:, None]
    listed = jnp.hstack([below_first, below_second])
    is_listed = strata == _LISTED
    listed = jnp.pad(listed, ((0, 0), (0, 2 * MOST_DRAWN - listed.shape[1])))
    boundaries = jnp.where(is_listed[:, None], listed, drawn.boundaries)
    positions = cuts.trees.position[jnp.where(is_listed, listed_trees, drawn.tree)]

    # A node changes side at each boundary before it. Unused boundaries come in pairs, and so cancel.
    sides = jnp.zeros(positions.shape, bool)
    for boundary in boundaries.T:
        sides ^= positions >= boundary[:, None]
    return sides, is_listed


def _log_chance_to_draw(trees: TreeTables, sides: Array, dtype: DType) -> Array:
    """(samples,): the log chance that a draw gives each cut, by any tree (equations 3.1 and 3.2)."""
    # (samples, trees, nodes): whether the cut crosses the edge from the node to its parent.
    crosses = sides[:, None, :] != sides[:, trees.parent]
    crossings = jnp.minimum(jnp.sum(crosses * trees.cost, axis=2), OUT_OF_REACH)
    by_tree = trees.log_chance[jnp.arange(len(trees.cost)), crossings].astype(dtype)
    return jax.nn.logsumexp(jnp.where(trees.num_drawable > 0, by_tree, -jnp.inf), axis=1)


def _choose(running: Array, uniform: Array) -> Array:
    """The index at which a running sum first reaches a uniform share of its total."""
    return jnp.minimum(jnp.searchsorted(running, uniform * running[-1]), len(running) - 1).astype(jnp.int32)
