"""Count one graph's polynomial exactly where that is cheap or is asked for, and otherwise sample it."""

from typing import NamedTuple

import numpy as np

from reljax._engine.scheduler import schedule
from reljax._graph.expansion import expanded
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.views import network_of
from reljax._methods.diagrams.exact import Exact
from reljax._methods.scope import Refusal
from reljax._methods.table import is_auto
from reljax._questions.polynomial.options import CoefficientSampler, coefficient_sampler
from reljax._questions.polynomial.question import ExactPolynomial, SampledPolynomial
from reljax._questions.polynomial.result import Polynomial
from reljax._runs.settings import RunSettings
from reljax._structure.frontier.search import Limits
from reljax._structure.traversal import works
from reljax._types import MethodLike, NodeLabels, Progress

# "auto" turns to sampling past this many transitions times edges, which is a second or two of exact counting.
CHEAP_WORK = 2e8
_LEAST_EDGES = 100  # a transition costs no less on a graph with fewer


class Counted(NamedTuple):
    """A graph whose sets of links are to be counted."""

    network: Network  # plain, so a two-way link may have two edges
    num_links: int

    @classmethod
    def of(cls, graph: Graph, terminals: NodeLabels) -> "Counted":
        given = network_of(graph, terminals)
        return cls(expanded(given, nodes_fail=False).network, given.num_edges)


def polynomial_by(
    method: MethodLike, counted: Counted, settings: RunSettings, reduce: bool, progress: Progress = False
) -> Polynomial:
    network, num_links = counted
    sampler = named_sampler(method)

    # The counts of a network whose outcome is certain are found exactly, whichever method was named.
    if sampler is None or _is_certain(network):
        exact = method if isinstance(method, Exact) else Exact()
        limits = Limits(exact.max_states, deadline=settings.deadline)
        may_sample = is_auto(method) and settings.seed is not None and not network.directed
        if may_sample:
            limits = limits._replace(transitions=CHEAP_WORK // max(network.num_edges, _LEAST_EDGES))
        name = "exact" if sampler is None else sampler.name
        question = ExactPolynomial(network, num_links, limits, reduce, name, settings)
        try:
            return schedule(question, progress)
        except Refusal as refusal:
            if not may_sample:
                raise _with_own_advice(refusal, network) from None

    if network.directed:
        raise Refusal("the polynomial samplers need an undirected graph; use method 'exact', or solve")
    return schedule(SampledPolynomial(network, sampler, settings), progress)


def named_sampler(method: MethodLike) -> CoefficientSampler | None:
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
