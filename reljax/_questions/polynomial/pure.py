"""`sample_polynomial`: a fixed number of samples of the polynomial, as one pure function."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.estimate import nan_unless
from reljax._graph.graph import Graph
from reljax._graph.host_data import is_traced
from reljax._graph.traced import padding_last, with_one_root
from reljax._graph.views import structure_of
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.inputs import float_dtype, sample_count
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.loops import loop
from reljax._kernels.spanning_trees import dense_log_count, require_one_undirected
from reljax._kernels.threefry import require_key
from reljax._questions.polynomial.batches import Batches, polynomial_of
from reljax._questions.polynomial.costs import wide_samples_per_batch
from reljax._questions.polynomial.noise import BATCHES
from reljax._questions.polynomial.options import (
    CoefficientSampler,
    Smc,
    coefficient_sampler,
    needs_trees,
    with_defaults,
)
from reljax._questions.polynomial.result import Polynomial
from reljax._questions.polynomial.samplers import batches_of, log_shares, sampler_input
from reljax._types import Key, MethodLike

_DEFAULT_SAMPLES = 1024  # but a sample of "smc" is a whole population, so it takes one a batch
_CONFIDENCE = 0.95


class _Chunking(NamedTuple):
    """How one form of the kernels draws its samples."""

    is_wide: bool
    per_batch: int  # the samples that one chunk adds to each batch


def sample_polynomial(
    graph: Graph, method: MethodLike, *, key: Key, num_samples: int | None = None
) -> Polynomial:
    """A sampled `Polynomial`, as a pure function for `jit` and for `vmap` over keys and stacked graphs.

    Parameters
    ----------
    graph : Graph
        It may be traced. The terminals are those it carries, else all nodes. Nodes never fail.
    method : {"top_down", "bottom_up", "hybrid", "smc"} or an options object
    key : JAX random key
    num_samples : int, optional
        Rounded up to a multiple of 32. By default 1024, or 32 runs of "smc".

    Returns
    -------
    Polynomial
        With `log_counts` and `rel_error` as JAX arrays.

    Raises
    ------
    ValueError
        If the method is unknown, or does not take the graph or its terminals.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3 and 4.

    Examples
    --------
    >>> import jax, jax.numpy as jnp, reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> found = rj.sample_polynomial(triangle, "top_down", key=jax.random.key(0))
    >>> jnp.exp(found.log_counts).round().tolist()
    [0.0, 0.0, 3.0, 1.0]
    """
    require_one_undirected(graph, "sample_polynomial")
    nodes = len(graph.node_mask)
    edges = len(graph.senders)
    if not edges:
        raise ValueError("the graph has no edges to sample; use polynomial")
    sampler = with_defaults(coefficient_sampler(method), nodes, edges, graph._terminal_rank is None)
    if num_samples is None:
        num_samples = BATCHES if isinstance(sampler, Smc) else _DEFAULT_SAMPLES
    wanted_per_batch = _divided_up(sample_count(num_samples), BATCHES)
    seed = require_key(key, sampler.name)

    forms = (False,) if isinstance(sampler, Smc) else forms_for(is_traced((graph, seed)))
    # The wide form takes as few chunks as memory allows, and they are of one size, which may add a few
    # samples.
    num_wide_chunks = _divided_up(
        wanted_per_batch, wide_samples_per_batch(sampler, nodes, edges, wanted_per_batch)
    )
    wide_per_batch = _divided_up(wanted_per_batch, num_wide_chunks)
    chunkings = tuple(_Chunking(is_wide, wide_per_batch if is_wide else 1) for is_wide in forms)
    return _sample(sampler, chunkings, structure_of(graph), seed, np.int32(wanted_per_batch))


def _divided_up(total: int, size: int) -> int:
    """The quotient, rounded up."""
    return -(-total // size)


@partial(isolated_jit, static_argnums=(0, 1))
def _sample(
    method: CoefficientSampler,
    chunkings: tuple[_Chunking, ...],
    graph: Graph,
    seed: Array,
    wanted_per_batch: Array,
) -> Polynomial:
    """The number of samples is traced, so that in the scalar form one compilation serves any number."""
    graph = with_one_root(padding_last(graph))
    edge_weights = jnp.ones(len(graph.senders), float_dtype())
    # A sampler that needs no trees reads only the dtype of this.
    log_trees = dense_log_count(graph, edge_weights) if needs_trees(method) else edge_weights[0]
    given = sampler_input(graph, log_trees)
    zeros = jnp.zeros((BATCHES, len(graph.senders) + 1), edge_weights.dtype)
    empty = Batches(zeros - jnp.inf, failing=zeros, batch_size=zeros[0], draws=zeros[0], log_spread=zeros[0])

    def tally(chunking: _Chunking) -> tuple[Batches, Array]:
        """The batches, and how many samples they hold."""
        is_wide, per_batch = chunking
        samples = jnp.arange(BATCHES * per_batch, dtype=jnp.int32)

        def add_chunk(chunk: Array, total: Batches) -> Batches:
            logs = log_shares(method, given, seed, samples, chunk, is_wide)
            return total.merge(batches_of(method, logs.reshape(BATCHES, per_batch, -1), jnp), jnp)

        num_chunks = (wanted_per_batch + per_batch - 1) // per_batch
        return loop(num_chunks, add_chunk, empty), num_chunks * len(samples)

    batches, num_samples = by_platform(tally, chunkings)
    num_edges = jnp.sum(graph.edge_mask, dtype=jnp.int32)
    found = polynomial_of(batches, given.known, num_edges, method.name, num_samples, _CONFIDENCE, jnp)
    return nan_unless(graph._is_valid, found)
