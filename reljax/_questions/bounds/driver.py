"""`bounds`, and its options."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from reljax._graph.graph import Graph, network_of
from reljax._methods.options import Options
from reljax._methods.scope import Refusal
from reljax._questions.bounds import algorithms
from reljax._questions.bounds.bcn import bcn
from reljax._questions.bounds.inputs import Facts, facts_of
from reljax._questions.bounds.result import Bounds
from reljax._questions.polynomial.forms import counts_from_f, f_from_h
from reljax._questions.polynomial.result import from_counts
from reljax._runs.problem import require_links_alone
from reljax._structure.traversal import components
from reljax._types import MethodLike, NodeLabels


@dataclass(frozen=True)
class _Process(Options):
    lower: Sequence[int] | None = None
    upper: Sequence[int] | None = None
    hibi: bool = False

    def __post_init__(self) -> None:
        for name in ("lower", "upper"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(operator.index, values)))


@dataclass(frozen=True)
class BallProvan(_Process):
    """The Ball-Provan process.

    Attributes
    ----------
    lower, upper : sequence of int, optional
        Bounds that you know on each entry of the H-vector. The result is valid only if they are.
    hibi : bool
        Also use H[d - i] >= H[i], which can tighten the upper bound.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section 2.
    """

    name: ClassVar[str] = "ball_provan"


@dataclass(frozen=True)
class ClementsLindstrom(_Process):
    """The process of `BallProvan`, with its options, where node degrees cap the exponents. Never looser.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.
    """

    name: ClassVar[str] = "clements_lindstrom"


@dataclass(frozen=True)
class Bcn(Options):
    """The last two algorithms of Brown, Colbourn and Nowakowski. Not proved.

    Attributes
    ----------
    published : bool
        Leave out the guards, to reproduce the paper. The result is then known to be wrong on some graphs.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.3.
    """

    published: bool = False
    name: ClassVar[str] = "bcn"


METHODS: dict[str, Any] = {
    "sperner": algorithms.sperner,
    "kruskal_katona": algorithms.kruskal_katona,
    "ball_provan": BallProvan(),
    "clements_lindstrom": ClementsLindstrom(),
    "bcn": Bcn(),
}


def bounds(
    graph: Graph, *, method: MethodLike = "clements_lindstrom", terminals: NodeLabels = None
) -> Bounds:
    """Polynomials that bound the all-terminal reliability at every uniform `p_fail`, in polynomial time.

    Parameters
    ----------
    graph : Graph
        Undirected, with no terminal subset and no unequal probabilities; method "frontier" bounds those.
    method : {"sperner", "kruskal_katona", "ball_provan", "clements_lindstrom", "bcn"} or an options object
    terminals : optional
        Only the list of all nodes is accepted.

    Returns
    -------
    Bounds

    Raises
    ------
    ValueError
        If the graph is directed, or has a terminal subset, unequal probabilities or groups.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, sections 2
    and 3.

    Examples
    --------
    >>> import networkx as nx, reljax as rj
    >>> rj.bounds(rj.from_networkx(nx.complete_bipartite_graph(4, 4))).lower.h_vector
    (1, 7, 28, 84, 202, 336, 552, 790, 993, 1103)
    """
    chosen = METHODS.get(method) if isinstance(method, str) else method
    if chosen is None or not isinstance(method, str | _Process | Bcn):
        raise ValueError(f"unknown method {method!r}; choose one of {', '.join(METHODS)}")
    network, name = network_of(graph, terminals), method if isinstance(method, str) else chosen.name
    m = network.num_edges
    require_links_alone(graph, "bounds")
    # Probabilities that merely follow from rates do not stand in the way of a question about the structure.
    p_fail = None if graph.p_fail is None or graph.repair_hours is not None else np.asarray(graph.p_fail)[:m]
    for unfit, what in (
        (network.directed, "is directed"),
        (not network.all_terminal, "has a subset of terminals"),
        (p_fail is not None and len(np.unique(p_fail)) > 1, "carries per-edge probabilities"),
    ):
        if unfit:
            raise Refusal(
                f"these bounds are for all-terminal reliability of an undirected graph with one p_fail, but "
                f"this one {what}; use solve with method 'frontier' for a certified bracket"
            )
    if network.num_nodes == 1 or components(network.num_nodes, network.ends)[0] > 1:
        vectors = ([int(network.num_nodes == 1)],) * 2
    else:
        vectors = _vectors(facts_of(network), chosen)
    length = max(m - network.num_nodes + 2, 1)  # each loop adds a 0 to the H-vector
    f_vectors = (f_from_h(h + [0] * (length - len(h))) for h in vectors)
    lower, upper = (from_counts(counts_from_f(f, m), name) for f in f_vectors)
    return Bounds(lower, upper, not isinstance(chosen, Bcn))


def _vectors(facts: Facts, method: MethodLike) -> algorithms.Vectors:
    if isinstance(method, Bcn):
        return bcn(facts, guarded=not method.published)
    if not isinstance(method, _Process):
        return method(facts)
    size = facts.dimension + 1
    if any(given is not None and len(given) < size for given in (method.lower, method.upper)):
        raise ValueError(f"coefficient bounds need one entry for each of the {size} entries of the H-vector")
    floor = algorithms.hibi_floor(facts) if method.hibi else [0] * size
    powers = algorithms.macaulay_powers if isinstance(method, BallProvan) else algorithms.capped_powers
    lower = list(map(max, floor, method.lower or floor))
    return algorithms.ball_provan(facts, powers(facts), lower, method.upper and method.upper[:size])
