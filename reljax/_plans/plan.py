"""The `Plan`, and `prepare`, which makes one.

A plan holds what a method worked out about a graph on the host, and what `evaluate` needs to take
probabilities in the user's terms: how many links, nodes and groups there are, and which edge stands for which
link. (A *link* is the user's. An *edge* belongs to the plain network that a method sees, where a two-way link
may have become two arcs; see `_graph/expansion.py`.) Its arrays are padded to a *capacity*, so that the plans
of similar graphs share compiled code.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.expansion import PERFECT, by_edge, expanded
from reljax._graph.graph import Graph, model_of, network_of
from reljax._graph.host_data import HostData
from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_capacity, padded
from reljax._graph.parts import EDGES, ByKind, Parts, Tails
from reljax._graph.probabilities import checked
from reljax._methods.method import Planner
from reljax._methods.scope import Refusal
from reljax._methods.table import planned_method
from reljax._questions.outages.plans.diagram import ExactRows, FrontierRows
from reljax._questions.outages.plans.simulation import MonteCarloRows
from reljax._questions.outages.service import fed_network, rooted
from reljax._types import AnyArray, ArrayLike, MethodLike, NodeLabels, PyTree

# By the method's name, the planners that give a row for each node.
_WITH_ROWS: dict[str, Callable[..., Planner]] = {
    planner.name: planner for planner in (ExactRows, FrontierRows, MonteCarloRows)
}


class Carried(NamedTuple):
    """The probabilities that the graph carried for one kind of part, as (capacity,) arrays."""

    tails: Tails
    # Passing a plan to `jit` may cast it to float32. This tells a true 0 from a probability that became 0.
    can_fail: AnyArray

    @classmethod
    def of(cls, p: np.ndarray) -> "Carried":
        return cls(Tails(p, 1 - p), p > 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A graph prepared for one method: an opaque pytree for `evaluate`.

    Its arrays are padded to a few sizes, so plans of similar graphs share compiled code.
    """

    # What the method's own `prepare` returned.
    _arrays: PyTree
    # For each kind of part, the graph's probabilities if it had any.
    _carried: tuple[Carried | None, ...]
    # (edge capacity,): each edge's position, less that of the link that it stands for. Unlike the links'
    # positions, these stay right when a stack pads them with zeros. None if the edges are just the links.
    _offsets: AnyArray | None
    # For each kind of part, a (capacity,) mask of the graph's own links, nodes or groups.
    _masks: ByKind
    # (3,): the numbers of links, nodes and groups. A stack has (plans, 3), with the largest in every row.
    _lengths: AnyArray
    # (num_nodes, 0) if the result has a row for each node, else None. Only its shape is used.
    _rows: AnyArray | None
    _method: Planner = field(metadata={"static": True})
    # `_lengths` again as Python integers, for checking shapes under `jit`, where that array is traced. All
    # `HostData` compare equal, so other lengths cause no recompile.
    _static_lengths: HostData[tuple[int, ...]] = field(metadata={"static": True})

    @property
    def method(self) -> str:
        """The method's name."""
        return self._method.name

    def _for_compiling(self) -> "Plan":
        """The plan without two things that would only cause recompiles.

        Compiled code is passed the carried probabilities as arguments, and its rows are cut to size later.
        """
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
    planner, network, links = _planner(graph, method, terminals, sources)
    num_links = int(graph.num_edges)
    num_nodes = int(graph.num_nodes)
    model = model_of(graph)

    tuning = model.get("p_fail") if p_fail is None else checked(p_fail, num_links, "p_fail", "edge")
    arrays = planner.prepare(network, None if tuning is None else Parts.of(by_edge(tuning, links)))

    # The lengths are those of the user's vectors. The capacities also hold what expansion added.
    lengths = (num_links, num_nodes, len(network.groups))
    capacities = (bucket(network.num_edges), bucket(network.num_nodes), group_capacity(network))
    masks = tuple(np.arange(capacity) < length for capacity, length in zip(capacities, lengths, strict=True))
    return Plan(
        _arrays=arrays,
        _carried=_carried(model, graph.p_group_fail, capacities),
        _offsets=None if links is None else _offsets(links, capacities[EDGES]),
        _masks=masks,
        _lengths=np.array(lengths, np.int32),
        _rows=None if sources is None else np.zeros((num_nodes, 0), bool),
        _method=planner,
        _static_lengths=HostData(lengths),
    )


def _planner(
    graph: Graph, method: MethodLike, terminals: NodeLabels, sources: NodeLabels
) -> tuple[Planner, Network, np.ndarray | None]:
    """The planner for `prepare`'s arguments, the network that it is to take, and its `Expansion.links`."""
    chosen = planned_method(method)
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
    planner = _WITH_ROWS[chosen.name](chosen.options)
    network = fed_network(graph, sources)
    # The per-node search takes several sources and two-way links as they are. Simulation needs one root.
    if not chosen.is_sampled:
        return planner, network, None
    network, links = rooted(network)
    return planner, network, links


def _carried(
    model: dict[str, np.ndarray], p_group_fail: np.ndarray | None, capacities: tuple[int, ...]
) -> tuple[Carried | None, ...]:
    """`Plan._carried`, from the graph's failure model."""
    # Nodes that never fail count as carrying nothing, so that a method for perfect nodes takes the graph.
    p_node_fail = model.get("p_node_fail")
    if p_node_fail is not None and not p_node_fail.any():
        p_node_fail = None
    by_kind = (model.get("p_fail"), p_node_fail, p_group_fail)
    return tuple(
        None if p is None else Carried.of(padded(p.astype(float), capacity))
        for p, capacity in zip(by_kind, capacities, strict=True)
    )


def _offsets(links: np.ndarray, capacity: int) -> np.ndarray:
    """`Plan._offsets`, from the (num_edges,) `Expansion.links`."""
    # An edge that never fails points to its own place. That lies past the links, where probabilities are 0.
    offsets = np.where(links == PERFECT, 0, np.arange(len(links)) - links)
    return padded(offsets, capacity)


def links_of(plan: Plan) -> Array | None:
    """(edge capacity,): where each edge finds its probability among those of the links.

    None if the edges are just the links.
    """
    if plan._offsets is None:
        return None
    return jnp.arange(len(plan._offsets), dtype=jnp.int32) - plan._offsets
