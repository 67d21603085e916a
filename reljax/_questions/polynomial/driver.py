"""`polynomial`: every coefficient of the reliability polynomial."""

import numpy as np
from jax.sharding import Mesh

from reljax._engine.scheduler import schedule
from reljax._graph.expansion import expanded
from reljax._graph.graph import Graph, network_of
from reljax._graph.network import Network
from reljax._kernels.threefry import require_key
from reljax._methods.diagrams.exact import Exact
from reljax._methods.scope import Refusal
from reljax._questions.polynomial.options import CoefficientSampler, coefficient_sampler
from reljax._questions.polynomial.question import ExactPolynomial, SampledPolynomial
from reljax._questions.polynomial.result import Polynomial
from reljax._runs.problem import require_links_alone
from reljax._runs.settings import settings_of
from reljax._structure.frontier.search import Limits
from reljax._structure.traversal import works
from reljax._types import Key, MethodLike, NodeLabels, Progress

# "auto" turns to sampling past this many transitions times edges, which is a second or two of exact counting.
CHEAP_WORK = 2e8
_LEAST_EDGES = 100  # a transition costs no less on a graph with fewer


def polynomial(
    graph: Graph,
    *,
    terminals: NodeLabels = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.1,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> Polynomial:
    """The number of working edge sets of each size, which gives the reliability at every uniform `p_fail`.

    Parameters
    ----------
    method : {"auto", "exact", "top_down", "bottom_up", "hybrid", "smc"} or an options object
        "auto" counts exactly when that is cheap, or when there is no key. Otherwise it fixes the counts
        that are known in closed form, and gives each other one to the sampler that a pilot finds best.
    rtol : float
        The half-width of each count's interval, relative to that count.

    The other arguments are those of `solve`. Nodes are taken as perfect, with a warning if they are not.

    Returns
    -------
    Polynomial

    Raises
    ------
    ValueError
        If a sampler has no key, or the method does not take the graph or its terminals, or the graph has
        groups.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3 and 4.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.polynomial(rj.from_edges([(0, 1), (1, 2), (2, 0)])).counts
    (0, 0, 3, 1)
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    network, _ = expanded(network_of(graph, terminals), nodes_fail=False)
    require_links_alone(graph, "polynomial")
    is_automatic = isinstance(method, str) and method == "auto"
    sampler = _named_sampler(method)
    if sampler is not None:
        require_key(key, sampler.name)

    # The counts of a network whose outcome is certain are found exactly, whichever method was named.
    if sampler is None or _is_certain(network):
        exact = method if isinstance(method, Exact) else Exact()
        limits = Limits(exact.max_states, deadline=settings.deadline)
        may_sample = is_automatic and key is not None and not network.directed
        if may_sample:
            limits = limits._replace(transitions=CHEAP_WORK // max(network.num_edges, _LEAST_EDGES))
        name = "exact" if sampler is None else sampler.name
        question = ExactPolynomial(network, int(graph.num_edges), limits, reduce, name, settings)
        try:
            return schedule(question, progress)
        except Refusal as refusal:
            if not may_sample:
                raise _with_own_advice(refusal, network) from None

    if network.directed:
        raise Refusal("the polynomial samplers need an undirected graph; use method 'exact', or solve")
    result = schedule(SampledPolynomial(network, sampler, settings), progress)
    settings.warn_unless(result.converged, result.method)
    return result


def _named_sampler(method: MethodLike) -> CoefficientSampler | None:
    """None for the methods that begin by counting exactly."""
    other_names = "auto", "exact"
    if isinstance(method, Exact) or method in other_names:
        return None
    return coefficient_sampler(method, other_names)


def _is_certain(network: Network) -> bool:
    """Whether it works with no edge up, or fails with every edge up."""
    return len(network.terminals) == 1 or not works(network, np.ones(network.num_edges, bool))


def _with_own_advice(refusal: Refusal, network: Network) -> Refusal:
    """A refusal ends in advice, after a semicolon. That of method "exact" is meant for callers of `solve`."""
    obstacle = str(refusal).rsplit("; ", 1)[0]
    advice = "use solve for one p_fail" if network.directed else "pass a key and use method 'auto'"
    return Refusal(f"{obstacle}; {advice}")
