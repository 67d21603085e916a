"""Whether given edges connect a graph that may itself be traced.

The samplers put a network's arcs in order once, and then test 32 trials a word (`reachability.py`). That does
not pay for a few states. Here an undirected graph has its components labelled (`forests.py`), and a directed
one is searched from its root (`breadth_first.py`).
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.graph import Graph, require_graph
from reljax._graph.host_data import is_traced
from reljax._graph.traced import terminal_mask, with_one_root
from reljax._graph.views import structure_of
from reljax._kernels.breadth_first import UNREACHED, arcs_by_tail, breadth_first_ranks
from reljax._kernels.forests import component_labels
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.isolation import isolated_jit
from reljax._types import AnyArray, ArrayLike


def is_connected(graph: Graph, edge_up: ArrayLike) -> Array:
    """Whether the edges that are up connect the graph's terminals, or all its nodes if it carries none.

    In a directed graph the first of them must reach the others. Pure: `graph` may be traced. One that was
    made from a traced index out of range is never connected.

    Parameters
    ----------
    graph : Graph
    edge_up : (..., num_edges) bool
        Leading axes are batch axes. Entries on padding are ignored. Floats must be 0 or 1; traced ones
        cannot be checked, and count as the nearer of the two.

    Returns
    -------
    (...) bool array

    Raises
    ------
    ValueError
        If the last axis of `edge_up` is not the edges, or the graph is a stack.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> rj.is_connected(triangle, [[True, True, False], [True, False, False]]).tolist()
    [True, False]
    """
    require_graph(graph)
    edge_up = as_booleans(edge_up, "edge")
    if graph.senders.ndim != 1:
        raise ValueError("is_connected takes one graph; vmap it over a stack")
    if edge_up.shape[-1:] != graph.senders.shape:
        raise ValueError(
            f"edge_up has shape {edge_up.shape}, but the graph has {len(graph.senders)} edges; pass one "
            "boolean an edge"
        )
    return _is_connected(structure_of(graph), edge_up, forms_for(is_traced((graph, edge_up))))


def as_booleans(is_up: ArrayLike, item: str) -> AnyArray:
    """A user's `edge_up` or `node_up`, as `item` says."""
    is_up = jnp.asarray(is_up) if is_traced(is_up) else np.asarray(is_up)
    if not jnp.issubdtype(is_up.dtype, jnp.floating):
        return is_up.astype(bool)
    if not is_traced(is_up) and not np.isin(is_up, (0, 1)).all():
        raise ValueError(
            f"{item}_up holds floats other than 0 and 1, but must say which {item}s are up; for "
            "probabilities use evaluate, or draw states with jax.random.bernoulli"
        )
    return is_up > 0.5


@partial(isolated_jit, static_argnums=2)
def _is_connected(graph: Graph, edge_up: Array, forms: tuple[bool, ...]) -> Array:
    return _reaches_terminals(with_one_root(graph), edge_up, forms) & graph._is_valid


def _reaches_terminals(graph: Graph, edge_up: Array, forms: tuple[bool, ...]) -> Array:
    is_terminal, root = terminal_mask(graph)
    batch_shape = edge_up.shape[:-1]
    if len(graph.senders) == 0:
        return jnp.full(batch_shape, is_terminal.sum() <= 1)

    if not graph.directed:
        # This has only a wide form, since on a CPU that is as fast as a search.
        u, v = graph.senders, graph.receivers
        is_up = (edge_up & graph.edge_mask).reshape(-1, len(u)).T  # (edges, samples)
        labels = component_labels((u, v, is_terminal), is_up)
        return jnp.all((labels == labels[root]) | ~is_terminal[:, None], axis=0).reshape(batch_shape)

    arcs = arcs_by_tail(graph)

    def in_form(is_wide: bool) -> Array:
        def one_state(edge_up: Array) -> Array:
            # An arc that is down is made to lead back to the root, which is seen already.
            heads = jnp.where(edge_up[arcs.edges], arcs.heads, root)
            ranks = breadth_first_ranks(arcs._replace(heads=heads), root, is_wide)
            return jnp.all((ranks != UNREACHED) | ~is_terminal)

        return jnp.vectorize(one_state, signature="(m)->()")(edge_up)

    return by_platform(in_form, forms)
