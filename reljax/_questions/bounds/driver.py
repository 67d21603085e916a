"""`bounds`: check the question, run the chosen algorithm, and turn its H-vectors into polynomials."""

from collections.abc import Callable

import numpy as np

from reljax._graph.graph import Graph, model_of
from reljax._graph.network import Network
from reljax._graph.views import network_of
from reljax._methods.scope import Refusal
from reljax._questions.bounds import algorithms
from reljax._questions.bounds.algorithms import HVectors
from reljax._questions.bounds.bcn import bcn
from reljax._questions.bounds.facts import Facts, facts_of
from reljax._questions.bounds.options import BallProvan, Bcn, ClementsLindstrom, ProcessOptions
from reljax._questions.bounds.result import Bounds
from reljax._questions.polynomial.result import Polynomial, from_counts
from reljax._questions.polynomial.vectors import counts_from_f, f_from_h
from reljax._runs.problem import require_links_alone
from reljax._structure.traversal import components
from reljax._types import MethodLike, NodeLabels

# An algorithm is given by its options, or by its function if it has none.
Algorithm = ProcessOptions | Bcn | Callable[[Facts], HVectors]

METHODS: dict[str, Algorithm] = {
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
    algorithm = _algorithm_of(method)
    name = method if isinstance(method, str) else method.name
    network = network_of(graph, terminals)
    _require_supported(graph, network)
    vectors = _h_vectors(network, algorithm)
    return Bounds(
        lower=_polynomial_of(vectors.lower, network, name),
        upper=_polynomial_of(vectors.upper, network, name),
        proved=not isinstance(algorithm, Bcn),
    )


def _algorithm_of(method: MethodLike) -> Algorithm:
    if isinstance(method, ProcessOptions | Bcn):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    raise ValueError(f"unknown method {method!r}; choose one of {', '.join(METHODS)}")


def _require_supported(graph: Graph, network: Network) -> None:
    require_links_alone(graph, "bounds")
    if network.directed:
        obstacle = "is directed"
    elif not network.all_terminal:
        obstacle = "has a subset of terminals"
    elif _has_unequal_probabilities(graph):
        obstacle = "carries per-edge probabilities"
    else:
        return
    raise Refusal(
        f"these bounds are for all-terminal reliability of an undirected graph with one p_fail, but "
        f"this one {obstacle}; use solve with method 'frontier' for a certified bracket"
    )


def _has_unequal_probabilities(graph: Graph) -> bool:
    # Probabilities that merely follow from rates do not stand in the way of a question about the structure.
    if graph.p_fail is None or graph.repair_hours is not None:
        return False
    return len(np.unique(model_of(graph)["p_fail"])) > 1


def _h_vectors(network: Network, algorithm: Algorithm) -> HVectors:
    # A single node always works and a disconnected graph never does. The algorithms take neither.
    if network.num_nodes == 1:
        return HVectors([1], [1])
    num_components, _ = components(network.num_nodes, network.ends)
    if num_components > 1:
        return HVectors([0], [0])

    facts = facts_of(network)
    if isinstance(algorithm, Bcn):
        return bcn(facts, is_guarded=not algorithm.published)
    if isinstance(algorithm, ProcessOptions):
        return _run_process(facts, algorithm)
    return algorithm(facts)


def _run_process(facts: Facts, options: ProcessOptions) -> HVectors:
    """Ball and Provan's process, with the pseudopowers and the limits on entries that `options` ask for."""
    size = facts.dimension + 1
    if any(given is not None and len(given) < size for given in (options.lower, options.upper)):
        raise ValueError(f"coefficient bounds need one entry for each of the {size} entries of the H-vector")

    # The given bounds may be longer than `size`, since the facts leave out the graph's loops.
    floor = algorithms.hibi_floor(facts) if options.hibi else [0] * size
    if options.lower is not None:
        floor = list(map(max, floor, options.lower[:size]))
    ceiling = None if options.upper is None else options.upper[:size]

    if isinstance(options, BallProvan):
        powers = algorithms.macaulay_powers(facts)
    else:
        powers = algorithms.capped_powers(facts)
    return algorithms.ball_provan(facts, powers, floor, ceiling)


def _polynomial_of(h_vector: list[int], network: Network, method: str) -> Polynomial:
    # The algorithms leave out the loops, each of which adds a 0 to the end of the H-vector.
    length = max(network.num_edges - network.num_nodes + 2, 1)
    f_vector = f_from_h(h_vector + [0] * (length - len(h_vector)))
    return from_counts(counts_from_f(f_vector, network.num_edges), method)
