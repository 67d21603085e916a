"""A *family*: the graphs of a stack or of a list, to each of which a driver puts the same question."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from reljax._graph.graph import Graph, has_traced_structure, require_graph
from reljax._types import PyTree


def members_of(graphs: PyTree) -> list[Graph] | None:
    """The graphs of a stack, a list or a tuple. None for anything else, which should be one graph."""
    if isinstance(graphs, list | tuple):
        if not graphs:
            raise ValueError("the list of graphs is empty; pass at least one")
        for graph in graphs:
            require_graph(graph)
        return list(graphs)
    if not isinstance(graphs, Graph) or has_traced_structure(graphs) or graphs.senders.ndim == 1:
        return None
    if graphs.senders.ndim > 2:
        raise ValueError("this is a stack of stacks; pass one stack, or a list of graphs")
    leaves, structure = jax.tree.flatten(graphs)
    return [jax.tree.unflatten(structure, row) for row in zip(*map(np.asarray, leaves), strict=True)]


@contextmanager
def naming_member(position: int) -> Iterator[None]:
    """A context in which an error about bad input says which graph of a family it is about."""
    try:
        yield
    except ValueError as error:
        error.args = (f"graph {position}: {error}",)
        raise
