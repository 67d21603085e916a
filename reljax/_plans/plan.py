"""`prepare` and `evaluate`: a method split into host combinatorics and a pure function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, Summary, estimate_of, nan_unless
from reljax._graph.expansion import PERFECT, by_edge, expanded
from reljax._graph.graph import Graph, model_of, network_of
from reljax._graph.groups import no_groups
from reljax._graph.host_data import HostData
from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_room, padded
from reljax._graph.parts import EDGES, GROUPS, NODES, ByKind, Parts, Tails
from reljax._graph.probabilities import check_shape, checked, missing_p_fail
from reljax._kernels.devices import checked_mesh, over_rows
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.inputs import as_tails, float_dtype, harmless, sample_count, tails_of_logits
from reljax._kernels.isolation import is_traced, isolated_jit
from reljax._kernels.loops import simd_jit
from reljax._methods.method import PlannedMethod, Planner
from reljax._methods.scope import Refusal
from reljax._methods.table import PLANNED, method_of
from reljax._questions.outages.plans.diagram import ExactRows, FrontierRows
from reljax._questions.outages.plans.simulation import MonteCarloRows
from reljax._questions.outages.service import fed_network, rooted
from reljax._types import AnyArray, ArrayLike, DType, Key, MethodLike, Namespace, NodeLabels, PyTree

Form: TypeAlias = tuple[Planner, PyTree]  # a method in one form, and its request
_ARGUMENTS = (("p_fail", "edge"), ("p_node_fail", "node"), ("p_group_fail", "group"))  # for each kind of part
_WITH_ROWS: dict[str, Callable[..., Planner]] = {
    each.name: each for each in (ExactRows, FrontierRows, MonteCarloRows)
}


class Carried(NamedTuple):
    """The graph's probabilities for a kind of part, (capacity,) each. Passing a plan to `jit` casts them."""

    tails: Tails
    can_fail: AnyArray  # tells a probability that was flushed to 0 on the way

    @classmethod
    def of(cls, p: np.ndarray) -> "Carried":
        return cls(Tails(p, 1 - p), p > 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A graph prepared for one method: an opaque pytree for `evaluate`.

    Its arrays are padded to a few sizes, so plans of similar graphs share compiled code.
    """

    _arrays: PyTree
    _carried: tuple[Carried | None, ...]  # for each kind of part
    _offsets: AnyArray | None  # (edge capacity,): how far back the link is that each edge stands for
    _masks: ByKind  # (capacity,) for each kind of part: False on padding
    _lengths: AnyArray  # (kinds,): of their vectors; in a stack, those of the largest graph
    _rows: AnyArray | None  # (nodes, 0), if there is a row for each node: only its shape is used
    _method: Planner = field(metadata={"static": True})
    _traced_lengths: HostData[tuple[int, ...]] = field(metadata={"static": True})  # to check shapes under jit

    @property
    def method(self) -> str:
        """The method's name."""
        return self._method.name

    def _for_compiling(self) -> "Plan":
        """Without the probabilities that it carries, which compiled code takes as arguments, or its size."""
        return replace(self, _carried=(None,) * len(self._carried), _rows=None)

    def __repr__(self) -> str:
        return f"Plan(method={self.method!r})"


def prepare(
    graph: Graph,
    method: MethodLike,
    *,
    terminals: NodeLabels = None,
    sources: NodeLabels = None,
    p_fail: ArrayLike = None,
) -> Plan:
    """Do a method's combinatorics once, on the host.

    Parameters
    ----------
    graph : Graph
    method : str or options object
    terminals : list of labels, optional
        By default those the graph carries, else all nodes.
    sources : list of labels, optional
        In place of `terminals`. `evaluate` then gives a row for each node, with the chance that it is served.
        For "exact", "frontier" and "monte_carlo".
    p_fail : float or (num_edges,) array, optional
        Where to tune, for methods that tune. By default the values that the graph carries.

    Returns
    -------
    Plan
        For `evaluate`, `gradient` and `stack`.

    Raises
    ------
    ValueError
        If the method has no plan, or does not take this graph. The message names one that does.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> plan = rj.prepare(triangle, "exact")
    >>> round(float(rj.evaluate(plan, 0.1).unreliability), 3)
    0.028
    """
    chosen, network, links = _planner(graph, method, terminals, sources)
    m, n, model = int(graph.num_edges), int(graph.num_nodes), model_of(graph)
    tuning = model.get("p_fail") if p_fail is None else checked(p_fail, m, "p_fail", "edge")
    arrays = chosen.prepare(network, None if tuning is None else Parts.of(by_edge(tuning, links)))
    rooms = (bucket(network.num_edges), bucket(network.num_nodes), group_room(network))
    nodes = model.get("p_node_fail")
    own = model.get("p_fail"), nodes if nodes is not None and nodes.any() else None, graph.p_group_fail
    carried = tuple(
        None if p is None else Carried.of(padded(p.astype(float), room))
        for p, room in zip(own, rooms, strict=True)
    )
    # An edge that never fails takes its own place, which is padding and so has a probability of 0.
    offsets = (
        None if links is None else padded((np.arange(len(links)) - links) * (links != PERFECT), rooms[EDGES])
    )
    lengths = m, n, len(network.groups)
    masks = tuple(np.arange(room) < length for room, length in zip(rooms, lengths, strict=True))
    rows = None if sources is None else np.zeros((n, 0), bool)
    return Plan(arrays, carried, offsets, masks, np.array(lengths, np.int32), rows, chosen, HostData(lengths))


def _planner(
    graph: Graph, method: MethodLike, terminals: NodeLabels, sources: NodeLabels
) -> tuple[Planner, Network, np.ndarray | None]:
    """With the network that it takes, and the links that the edges of that stand for."""
    chosen = method_of(method, PLANNED)
    if not isinstance(chosen, PlannedMethod):
        raise ValueError(f"method {method!r} has no plan; use it with solve")
    if sources is None:
        network, links = expanded(network_of(graph, terminals))
        chosen.require(network)
        return chosen, network, links
    if terminals is not None:
        raise ValueError(
            "sources gives a row for every node, so leave terminals out; for one number, use with_sources"
        )
    if chosen.name not in _WITH_ROWS:
        raise Refusal(
            f"method {chosen.name!r} gives no row for each node; choose one of {', '.join(_WITH_ROWS)}"
        )
    planner, network = _WITH_ROWS[chosen.name](chosen.options), fed_network(graph, sources)
    return (planner, *rooted(network)) if chosen.is_sampled else (planner, network, None)


def evaluate(
    plan: Plan,
    p_fail: ArrayLike = None,
    *,
    logit_fail: ArrayLike = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    key: Key = None,
    num_samples: int | None = None,
    mesh: Mesh | None = None,
) -> Estimate:
    """The reliability of a prepared graph, as a pure function for `jit`, `vmap`, `grad` and `jvp`.

    The result has the dtype of `p_fail`, and a sampled interval is a 95% one. A probability that is
    NaN or outside [0, 1] raises, or makes the result NaN if it is traced.

    Parameters
    ----------
    plan : Plan
    p_fail : float or (num_edges,) array
        None means the values that the graph carried.
    logit_fail : float or (num_edges,) array, optional
        log(p_fail / (1 - p_fail)), in place of `p_fail`. It keeps both tails, where a traced float32 `p_fail`
        cannot come within 6e-8 of 1.
    p_node_fail : float or (num_nodes,) array, optional
        None means the values that the graph carried, if any.
    p_group_fail : float or (groups,) array, optional
        Likewise.
    key : JAX random key
        Required by the sampling methods.
    num_samples : int, optional
        Memory does not grow with it. Each sampling method has its default.
    mesh : jax.sharding.Mesh, optional
        Its devices share the samples of one plan, or the graphs of a stack. The answer is the same.

    A stack of plans may be passed as it is, and the result then has a leading axis. Probabilities are shared
    by its graphs, or have one row each; `key` is split among them, or holds one key each.

    Returns
    -------
    Estimate
        Of JAX arrays. A plan with `sources` gives a row for each node.

    Raises
    ------
    ValueError
        If a sampler has no key, or a probability is missing, has the wrong shape, or is concrete and out of
        range.

    Examples
    --------
    >>> import jax, reljax as rj
    >>> plan = rj.prepare(rj.from_edges([(0, 1), (0, 1)]), "monte_carlo")
    >>> estimate = rj.evaluate(plan, 0.5, key=jax.random.key(0), num_samples=2**20)
    >>> round(float(estimate.unreliability), 2)
    0.25
    """
    by_kind = (
        edge_probabilities(plan, p_fail, logit_fail, p_node_fail, p_group_fail),
        p_node_fail,
        p_group_fail,
    )
    if plan._lengths.ndim != 1:
        return _evaluate_stack(plan, by_kind, key, num_samples, checked_mesh(mesh))
    return _evaluate_one(plan, *by_kind, key, num_samples, mesh)


def _evaluate_one(
    plan: Plan,
    p_fail: ArrayLike,
    p_node_fail: ArrayLike,
    p_group_fail: ArrayLike,
    key: Key = None,
    num_samples: int | None = None,
    mesh: Mesh | None = None,
    forms: Sequence[bool] = (),
) -> Estimate:
    given = checked_vectors(plan, p_fail, p_node_fail, p_group_fail)
    estimate = _evaluate(plan._for_compiling(), given, *requests(plan, given, key, num_samples, mesh, forms))
    return estimate if plan._rows is None else _first_rows(estimate, plan._masks[NODES], len(plan._rows))


def requests(
    plan: Plan,
    given: PyTree,
    key: Key,
    num_samples: int | None,
    mesh: Mesh | None,
    forms: Sequence[bool] = (),
) -> tuple[Array | None, list[Form]]:
    """The seed, and each form that the platform may need."""
    mesh = checked_mesh(mesh)
    wanted = forms or forms_for(is_traced((plan, given, key)), mesh)
    methods = dict.fromkeys(map(plan._method.in_form, wanted))
    asked: list[PyTree] = [
        (method, *method.request(plan._arrays, key, num_samples, mesh)) for method in methods
    ]
    return asked[0][1], [(method, request) for method, _, request in asked]


@partial(isolated_jit, static_argnums=2)
def _first_rows(estimate: Estimate, is_real: Array, count: int) -> Estimate:
    """In a stack, the rows past a graph's own nodes are sure to be served, and so add nothing to a sum."""
    works, fails = np.ones(3), np.zeros(3)
    served = estimate_of(
        works, fails, Summary(fails, fails - np.inf, 0, True), 0, estimate.kind, estimate.method
    )
    return jax.tree.map(lambda x, y: jnp.where(is_real, x, jnp.asarray(y, x.dtype))[:count], estimate, served)


def edge_probabilities(plan: Plan, p_fail: ArrayLike, logit_fail: ArrayLike, *others: ArrayLike) -> ArrayLike:
    """`p_fail`, or the `Tails` of `logit_fail`."""
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a Plan, got {type(plan).__name__}; call prepare(graph, method) first")
    if logit_fail is None:
        return p_fail
    if p_fail is not None:
        raise ValueError("p_fail and logit_fail say the same thing; pass only one of them")
    return tails_of_logits(logit_fail, float_dtype(logit_fail, *others))


def _evaluate_stack(
    plans: Plan,
    by_kind: Sequence[ArrayLike],
    key: Key,
    num_samples: int | None,
    mesh: Mesh | None,
) -> Estimate:
    size, dtype = len(plans._lengths), float_dtype(*by_kind)
    if plans._lengths.ndim != 2:
        raise ValueError("evaluate takes a plan or one stack of them; vmap it over further axes")
    rows: dict[str, PyTree] = {"plan": plans}
    shared: dict[str, PyTree] = {}
    for (name, _), given in zip(_ARGUMENTS, by_kind, strict=True):
        values = None if given is None else as_tails(given, name, dtype)
        shape = () if values is None else np.shape(values.p)
        if len(shape) == 2 and shape[0] != size:
            raise ValueError(f"{name} has {shape[0]} rows, but the stack has {size} graphs")
        (rows if len(shape) == 2 else shared)[name] = values
    if key is not None:
        keys = jax.random.key_data(key)
        rows["key"] = jax.random.key_data(jax.random.split(key, size)) if keys.ndim == 1 else keys
    count = None if num_samples is None else sample_count(num_samples)
    return _evaluate_rows(rows, shared, count, mesh, forms_for(is_traced((rows, shared)), mesh))


@partial(isolated_jit, static_argnums=(2, 3, 4))
def _evaluate_rows(
    rows: dict[str, PyTree],
    shared: dict[str, PyTree],
    num_samples: int | None,
    mesh: Mesh | None,
    forms: tuple[bool, ...],
) -> Estimate:
    def each(rows: dict[str, PyTree], shared: dict[str, PyTree]) -> Estimate:
        return jax.vmap(lambda row: _evaluate_one(**row, **shared, num_samples=num_samples, forms=forms))(
            rows
        )

    return over_rows(mesh, each, rows, shared)


class Given(NamedTuple):
    """The probabilities of one kind of part."""

    tails: Tails  # (capacity,) each
    length: AnyArray  # before padding, or -1 for a scalar


def checked_vectors(plan: Plan, *by_kind: ArrayLike) -> tuple[Given | None, ...]:
    dtype = float_dtype(*by_kind)
    if not len(plan._masks[GROUPS]):
        if any(values is not None for values in by_kind[GROUPS:]):
            raise no_groups()
        by_kind = by_kind[:GROUPS]
    given = tuple(_checked_vector(plan, kind, values, dtype) for kind, values in enumerate(by_kind))
    if any(given[NODES:GROUPS]):
        plan._method.check_node_failures(plan._arrays)
    return given


def _checked_vector(plan: Plan, kind: int, values: ArrayLike, dtype: DType) -> Given | None:
    name, item = _ARGUMENTS[kind]
    if values is None and (carried := plan._carried[kind]):
        p, q = as_tails(carried.tails, name, dtype)
        if is_traced(p):
            p = jnp.where(carried.can_fail & (p < np.finfo(dtype).tiny), jnp.nan, p)
        return Given(Tails(p, q), np.int32(-1))
    if values is None and kind == EDGES:
        raise missing_p_fail()
    if values is None:
        return None
    tails, mask = as_tails(values, name, dtype), plan._masks[kind]
    xp: Namespace = jnp if is_traced(tails) else np
    if tails.p.ndim == 0:
        return Given(tails.each(lambda x: xp.full(len(mask), x, dtype)), np.int32(-1))
    if is_traced(mask):
        lengths = {plan._traced_lengths.value[kind]}
    else:
        lengths = {int(np.sum(np.asarray(mask))), int(np.asarray(plan._lengths)[kind])}
    check_shape(tails.p.shape, lengths, name, item)
    spare = max(len(mask) - len(tails.p), 0)
    return Given(tails.each(lambda x: xp.pad(x[: len(mask)], (0, spare))), np.int32(len(tails.p)))


def validated(plan: Plan, given: Sequence[Given | None]) -> tuple[ByKind, Array]:
    """Probabilities that are safe to run on, and whether they were valid."""
    valid, vectors = jnp.bool_(True), list[AnyArray]()
    for kind, (each, mask) in enumerate(zip(given, plan._masks, strict=False)):
        if each is not None:
            tails = Tails(jnp.where(mask, each.tails.p, 0), jnp.where(mask, each.tails.q, 1))
            # Code compiled for one graph also runs for others of its size, whose lengths differ.
            valid &= (each.length < 0) | (each.length == mask.sum()) | (each.length == plan._lengths[kind])
            valid &= jnp.all((tails.p >= 0) & (tails.q >= 0))
        vectors.append(None if each is None else tails.each(harmless))
    if (links := links_of(plan)) is not None:
        vectors[EDGES] = vectors[EDGES].each(lambda x: x[links])
    return tuple(vectors), valid


def links_of(plan: Plan) -> Array | None:
    """(edge capacity,): the link that each edge stands for, if any link has two."""
    return None if plan._offsets is None else jnp.arange(len(plan._offsets), dtype=jnp.int32) - plan._offsets


@simd_jit
def _evaluate(plan: Plan, given: Sequence[Given | None], seed: Array | None, forms: list[Form]) -> Estimate:
    p, valid = validated(plan, given)
    return nan_unless(
        valid, by_platform(lambda form: form[0].evaluate(plan._arrays, p, seed, form[1]), forms)
    )
