"""The polynomial samplers as pure functions of a graph."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from reljax._graph.graph import Graph, structure_of
from reljax._kernels.connectivity import Arcs, arcs_by_tail, is_connected, terminal_mask, with_one_root
from reljax._kernels.forms import batch_size, by_platform, forms_for
from reljax._kernels.inputs import float_dtype, sample_count
from reljax._kernels.isolation import is_traced, isolated_jit
from reljax._kernels.loops import loop
from reljax._kernels.spanning_trees import dense_log_count, require_one_undirected
from reljax._kernels.threefry import require_key
from reljax._methods.options import Options, require_choice, require_positive
from reljax._methods.scope import Refusal
from reljax._questions.polynomial import exponents, top_down
from reljax._questions.polynomial.batches import Batches, Known, log_binomials, polynomial_of
from reljax._questions.polynomial.bottom_up import bottom_up
from reljax._questions.polynomial.noise import BATCHES
from reljax._questions.polynomial.orders import Edges
from reljax._questions.polynomial.result import Polynomial
from reljax._questions.polynomial.smc import smc
from reljax._types import AnyArray, Key, MethodLike, Namespace


@dataclass(frozen=True)
class TopDown(Options):
    """Remove edges from the whole graph. Best for many working edges.

    Attributes
    ----------
    form : {"nonbridge", "simple"}
        "nonbridge" removes a random non-bridge at each step. "simple" tests whether a random edge set
        connects, and is what runs for a subset of terminals.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 3.1.
    """

    form: str = "nonbridge"
    name: ClassVar[str] = "top_down"

    def __post_init__(self) -> None:
        require_choice(self, "form", ("nonbridge", "simple"))


@dataclass(frozen=True)
class _Weighted(Options):
    rho: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None and not 0 <= self.rho <= 1:
            raise ValueError(f"rho is {self.rho!r}, but must lie in [0, 1]")


@dataclass(frozen=True)
class BottomUp(_Weighted):
    """Add edges to a uniform spanning tree. Best for few working edges.

    Attributes
    ----------
    rho : float or None
        How strongly to prefer edges that add few spanning trees: 0 is unweighted. None means rho*.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3.2 and 4.
    """

    name: ClassVar[str] = "bottom_up"


@dataclass(frozen=True)
class Hybrid(_Weighted):
    """For each coefficient, `TopDown` or `BottomUp(rho)`, by the paper's variance exponents.

    The top-down exponent is that of the simple sampler, but the one that runs removes non-bridges and has
    less variance. So it keeps to bottom-up for more coefficients than is best.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 3.3.
    """

    name: ClassVar[str] = "hybrid"


@dataclass(frozen=True)
class Smc(Options):
    """Top-down with resampling and moves, whose cost grows polynomially. One sample is one run.

    Attributes
    ----------
    particles : int or None
        In one run. None means about 8 times the root of the number of edges.
    moves : int
        Of each particle after each resampling.
    """

    particles: int | None = None
    moves: int = 2
    name: ClassVar[str] = "smc"

    def __post_init__(self) -> None:
        require_positive(self, "particles", "moves")


CoefficientSampler = TopDown | BottomUp | Hybrid | Smc
SAMPLERS: tuple[type[CoefficientSampler], ...] = (TopDown, BottomUp, Hybrid, Smc)


def coefficient_sampler(method: MethodLike, also: tuple[str, ...] = ()) -> CoefficientSampler:
    for kind in SAMPLERS:
        if isinstance(method, kind):
            return method
        if isinstance(method, str) and method == kind.name:
            return kind()
    raise ValueError(
        f"unknown method {method!r}; choose one of {', '.join([*also, *(k.name for k in SAMPLERS)])}"
    )


def completed(method: CoefficientSampler, nodes: int, edges: int, all_terminal: bool) -> CoefficientSampler:
    """The options with their defaults filled in for a graph of about that size."""
    if isinstance(method, TopDown):
        return method if all_terminal else TopDown("simple")
    if not all_terminal:
        raise Refusal(f"method {method.name!r} needs every node to be a terminal; use 'exact' or 'top_down'")
    if isinstance(method, Smc):
        return replace(method, particles=method.particles or 32 * max(round(edges**0.5 / 4), 1))
    if method.rho is not None:
        return method
    degree = float(np.clip(round(2 * edges / nodes), 3, 50))
    return replace(method, rho=round(exponents.best_rho(degree, 2), 2))


class Setting(NamedTuple):
    """What all samples of one graph share."""

    edges: Edges
    arcs: Arcs
    terminals: Array
    num_terminals: Array
    log_trees: Array
    known: Known


def setting_of(graph: Graph, log_trees: Array) -> Setting:
    """A disconnected graph is sampled as a single node, and all its coefficients are known."""
    needed, _ = terminal_mask(graph)
    connected, dtype = is_connected(graph, graph.edge_mask), log_trees.dtype
    m, n, k = (jnp.sum(mask, dtype=jnp.int32) for mask in (graph.edge_mask, graph.node_mask, needed))
    nodes, t = jnp.arange(len(needed), dtype=jnp.int32), jnp.arange(len(graph.senders) + 1)
    ends = jnp.stack([graph.senders, graph.receivers], axis=1)
    edges = Edges(ends, nodes, m * connected, jnp.where(connected, n, 1))
    nothing, whole = ~connected | (t < k - 1) | (t > m), (t == m) | (k == 1)
    working, failing = (jnp.where(none, -jnp.inf, 0).astype(dtype) for none in (nothing, ~nothing))
    known = Known(nothing | whole, working, failing)
    return Setting(edges, arcs_by_tail(graph), jnp.argsort(~needed).astype(jnp.int32), k, log_trees, known)


def log_shares(
    method: CoefficientSampler,
    setting: Setting,
    seed: Array,
    samples: Array,
    chunk: Array,
    is_wide: bool,
    highest: AnyArray = None,
    is_rough: bool = False,
) -> Array:
    """(samples, m + 1) estimates of each count over C(m, t). Bottom-up goes no further than `highest`
    edges, and works in float32 if `is_rough`.
    """
    graph, dtype, size = setting.edges, setting.log_trees.dtype, len(setting.known.mask)
    if isinstance(method, Hybrid):
        from_below = favours_bottom_up(setting, method.rho)
        last = jnp.max(jnp.where(from_below, jnp.arange(size), 0))
        below = log_shares(BottomUp(method.rho), setting, seed, samples, chunk, is_wide, last)
        return jnp.where(from_below, below, log_shares(TopDown(), setting, seed, samples, chunk, is_wide))
    if isinstance(method, Smc):
        return lax.map(lambda i: smc(graph, seed, i, chunk, draws_in(method), method.moves, dtype), samples)
    if isinstance(method, BottomUp):
        top = graph.num_edges if highest is None else jnp.minimum(highest, graph.num_edges)
        steps = (top - graph.num_nodes + 1).astype(jnp.int32)
        logs = bottom_up(
            graph,
            setting.arcs,
            jnp.asarray(method.rho, np.float32 if is_rough else dtype),
            steps,
            seed,
            samples,
            chunk,
            is_wide,
        )
        log_all = log_binomials(size, graph.num_edges, dtype, jnp)
        return jnp.where(logs > -jnp.inf, logs.astype(dtype) + setting.log_trees - log_all, -jnp.inf)
    if method.form == "simple":
        terminals = setting.terminals, setting.num_terminals
        return top_down.simple(graph, *terminals, seed, samples, chunk, dtype=dtype, is_wide=is_wide)
    return top_down.nonbridge(graph, seed, samples, chunk, dtype=dtype, is_wide=is_wide)


def wide_batch(method: CoefficientSampler, nodes: int, edges: int, wanted: int) -> int:
    """How many of the samples `wanted` in each of the `BATCHES` to draw at once. `smc` stays scalar."""
    size = 200 * (nodes + edges) + needs_trees(method) * 36 * nodes**2
    return 1 if isinstance(method, Smc) else min(batch_size(wanted, BATCHES * size), wanted)


def draws_in(method: CoefficientSampler) -> int:
    """The passes over the graph's subgraphs behind one sample."""
    return (method.particles or 1) if isinstance(method, Smc) else 1


def batches_of(method: CoefficientSampler, logs: AnyArray, xp: Namespace) -> Batches:
    return Batches.of(logs, xp, draws_in(method), isinstance(method, TopDown | Smc))


def favours_bottom_up(setting: Setting, rho: AnyArray) -> Array:
    """(m + 1,): where f_B2 < f_T, with gamma from the Kruskal-Katona number m' of the spanning trees."""
    dtype = setting.log_trees.dtype
    m, n = setting.edges.num_edges.astype(dtype), setting.edges.num_nodes.astype(dtype)
    t, extra = jnp.arange(len(setting.known.mask), dtype=dtype), m - n + 1
    log_choices = gammaln(t + 1) - gammaln(extra + 1) - gammaln(jnp.maximum(t - extra, 0) + 1)
    fits = (t >= extra) & (t <= m) & (log_choices <= setting.log_trees + 1e-4)
    gamma = jnp.max(jnp.where(fits, t, extra)) / n
    alpha, beta = 2 * m / n, jnp.clip(t / n, 1, m / n)
    smaller = exponents.weighted(alpha, beta, gamma, rho, jnp) < exponents.top_down(alpha, beta, gamma, jnp)
    return (t < n) | (smaller & (t < m))


def needs_trees(method: CoefficientSampler) -> bool:
    return isinstance(method, BottomUp | Hybrid)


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
    if not len(graph.senders):
        raise ValueError("the graph has no edges to sample; use polynomial")
    sizes = len(graph.node_mask), len(graph.senders)
    chosen = completed(coefficient_sampler(method), *sizes, graph._terminal_rank is None)
    default = BATCHES if isinstance(chosen, Smc) else 1024
    count = default if num_samples is None else sample_count(num_samples)
    seed, chunks = require_key(key, chosen.name), -(-count // BATCHES)
    forms = forms_for(is_traced((graph, seed))) if not isinstance(chosen, Smc) else (False,)
    # Wide chunks share the samples evenly, which may add a few.
    turns = -(-chunks // wide_batch(chosen, *sizes, chunks))
    each = tuple((is_wide, -(-chunks // turns) if is_wide else 1) for is_wide in forms)
    return _sample(chosen, each, structure_of(graph), seed, np.int32(chunks))


@partial(isolated_jit, static_argnums=(0, 1))
def _sample(
    method: CoefficientSampler, forms: tuple[tuple[bool, int], ...], graph: Graph, seed: Array, wanted: Array
) -> Polynomial:
    """Each form comes with the samples that a chunk adds to each batch, of those `wanted`."""
    graph, ones = with_one_root(graph), jnp.ones(len(graph.senders), float_dtype())
    setting = setting_of(graph, dense_log_count(graph, ones) if needs_trees(method) else ones[0])
    zeros = jnp.zeros((BATCHES, len(ones) + 1), ones.dtype)
    none = Batches(zeros - jnp.inf, zeros, zeros[0], zeros[0], zeros[0])

    def in_form(form: tuple[bool, int]) -> tuple[Batches, Array]:
        (is_wide, each), samples = form, jnp.arange(BATCHES * form[1], dtype=jnp.int32)

        def add(chunk: Array, total: Batches) -> Batches:
            logs = log_shares(method, setting, seed, samples, chunk, is_wide)
            return total.merge(batches_of(method, logs.reshape(BATCHES, each, -1), jnp), jnp)

        chunks = (wanted + each - 1) // each
        return loop(chunks, add, none), chunks * len(samples)

    batches, count = by_platform(in_form, forms)
    return polynomial_of(
        batches, setting.known, jnp.sum(graph.edge_mask, dtype=jnp.int32), method.name, count, 0.95, jnp
    )
