"""Variance bounds and a priori sample counts from the papers.

Harris and Sullivan: alpha = 2m / n is the average degree, beta = t / n the share of working edges, and
gamma = m' / n, where m' is the largest number with C(m', m - n + 1) at most the number of spanning trees.
An estimator's relative second moment is at most exp(n * exponent + o(n)).

Laumanns and Zenklusen: W is the expected number of intact s-t paths, and q = 1 - p_fail. These formulas are
derived again from that paper's prose and proofs, so its own constants may differ.
"""

import math
from fractions import Fraction

import numpy as np

from reljax._estimate.sample_sizes import upsilon
from reljax._graph.graph import Graph
from reljax._graph.views import network_of
from reljax._kernels.spanning_trees import count_spanning_trees
from reljax._methods.dag.dag_paths import DagPathsMethod
from reljax._questions.polynomial import exponents as _exponents
from reljax._runs.problem import problem_of
from reljax._structure.acyclic import Trimmed, trimmed
from reljax._structure.density import densest
from reljax._types import AnyArray, ArrayLike, NodeLabels

__all__ = [
    "bottom_up_exponent",
    "chi",
    "dag_samples",
    "edge_vertex_bound",
    "log_karp_luby_ratio",
    "log_path_ratio",
    "polynomial_samples",
    "rho_star",
    "top_down_exponent",
    "upsilon",
]


def _checked_alpha(alpha: float) -> float:
    if not 2 < alpha < math.inf:
        raise ValueError(f"alpha is {alpha!r}, but the average degree must be above 2")
    return float(alpha)


def top_down_exponent(alpha: float, beta: ArrayLike, gamma: ArrayLike) -> AnyArray:
    """f_T: the relative variance of the simple top-down sampler is at most about exp(n f_T).

    `beta` is the working edges over n, in [1, alpha / 2]. `gamma` is the Kruskal-Katona number of the
    spanning trees over n, in [alpha / 2 - 1, alpha / 2].

    Returns
    -------
    float or array

    Raises
    ------
    ValueError
        If `alpha`, the average degree, is not above 2.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 3.1.

    Examples
    --------
    >>> import reljax as rj
    >>> round(float(rj.theory.top_down_exponent(8, 2, 3.5)), 3)
    0.382
    """
    alpha = _checked_alpha(alpha)
    beta = np.asarray(beta, float)
    gamma = np.asarray(gamma, float)
    return _exponents.top_down(alpha, beta, gamma, np)[()]


def bottom_up_exponent(alpha: float, beta: ArrayLike, gamma: ArrayLike, rho: float | None = None) -> AnyArray:
    """f_B, or with `rho` the weighted f_B2, including the term that the paper's Lemma 4 leaves out.

    Returns
    -------
    float or array
        As for `top_down_exponent`.

    Raises
    ------
    ValueError
        If `alpha`, the average degree, is not above 2.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3.2 and 4.

    Examples
    --------
    >>> import reljax as rj
    >>> round(float(rj.theory.bottom_up_exponent(8, 2, 3.5)), 3)
    0.955
    """
    alpha = _checked_alpha(alpha)
    beta = np.asarray(beta, float)
    gamma = np.asarray(gamma, float)
    if rho is None:
        return _exponents.bottom_up(alpha, beta, gamma, np)[()]
    return _exponents.weighted(alpha, beta, gamma, rho, np)[()]


def chi(alpha: float, rho: float | None = None) -> float:
    """The hybrid's worst cost is chi^n: with f_B, or with `rho` with f_B2.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If `alpha`, the average degree, is not above 2.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3.3 and 4.

    Examples
    --------
    >>> import reljax as rj
    >>> round(rj.theory.chi(8), 2), round(rj.theory.chi(8, rj.theory.rho_star(8)), 2)
    (1.93, 1.77)
    """
    return math.exp(_exponents.worst_exponent(_checked_alpha(alpha), rho))


def rho_star(alpha: float) -> float:
    """The rho that minimises `chi`.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If `alpha`, the average degree, is not above 2.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 4.

    Examples
    --------
    >>> import reljax as rj
    >>> round(rj.theory.rho_star(8), 2)
    0.81
    """
    return _exponents.best_rho(_checked_alpha(alpha))


def polynomial_samples(graph: Graph, method: str = "hybrid", *, rtol: float = 0.1) -> tuple[int, ...]:
    """For each t, samples enough to give that count to `rtol` with probability 3/4, at this finite size.

    That is 4 (v - 1) / rtol^2 by Chebyshev's inequality, with v the Kruskal-Katona bound on the relative
    second moment. `method` is "top_down", "bottom_up" (any rho) or "hybrid", the smaller of the two.
    That is an ideal switch: `Hybrid` switches by the exponents, so near there it can need the larger.

    Returns
    -------
    tuple of int
        One for each number of working edges.

    Raises
    ------
    ValueError
        If the method is unknown, or `rtol` is not positive.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 3.

    Examples
    --------
    >>> import networkx as nx, reljax as rj
    >>> rj.theory.polynomial_samples(rj.from_networkx(nx.complete_graph(4)))
    (0, 0, 0, 240, 200, 80, 0)
    """
    if method not in ("top_down", "bottom_up", "hybrid") or not rtol > 0:
        raise ValueError("method must be top_down, bottom_up or hybrid, and rtol positive")
    num_trees = count_spanning_trees(graph)
    n = int(graph.num_nodes)
    m = int(graph.num_edges)
    extra = m - n + 1  # the edges beyond a spanning tree
    if not num_trees or not extra:  # a disconnected graph and a tree need no samples
        return (0,) * (m + 1)
    m_prime = max(x for x in range(extra, m + 1) if math.comb(x, extra) <= num_trees)

    def samples(t: int) -> int:
        # The relative second moment is at most the largest value of a sample, over the count itself.
        largest = {"top_down": math.comb(m, t), "bottom_up": num_trees * math.comb(extra, t - n + 1)}
        largest["hybrid"] = min(largest.values())
        least_count = math.comb(m_prime, m - t)  # by the Kruskal-Katona theorem
        second_moment = Fraction(largest[method], least_count)
        # `rtol` is read as the decimal that was typed, so that its rounding cannot add a sample.
        return math.ceil(4 * (second_moment - 1) / Fraction(str(rtol)) ** 2)

    # Fewer than n - 1 edges never connect the graph, so those counts are known to be 0.
    return (0,) * (n - 1) + tuple(samples(t) for t in range(n - 1, m + 1))


def dag_samples(ratio: float, epsilon: float, delta: float) -> int:
    """Samples enough for relative error `epsilon` with probability 1 - `delta` (Theorems 2 and 3).

    For direct simulation, `ratio` is 1 / reliability. For "dag_paths" it is W / reliability, or a bound on
    it.

    Returns
    -------
    int

    Raises
    ------
    ValueError
        If `ratio` is below 1, or `epsilon` or `delta` is out of range.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 6.1.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.theory.dag_samples(2, 0.1, 0.05)
    2120
    """
    if not 1 <= ratio < math.inf:
        raise ValueError(f"ratio is {ratio!r}, but must be finite and at least 1")
    return math.ceil(upsilon(epsilon, delta) * ratio)


def edge_vertex_bound(graph: Graph) -> Fraction:
    """The least nu such that every set of k nodes holds at most nu * k edges.

    Returns
    -------
    fractions.Fraction

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 6.3.

    Examples
    --------
    >>> import networkx as nx, reljax as rj
    >>> rj.theory.edge_vertex_bound(rj.from_networkx(nx.complete_graph(4)))
    Fraction(3, 2)
    """
    network = network_of(graph)
    return densest(network.num_nodes, network.ends)


def _useful_arcs(graph: Graph, p_fail: ArrayLike, terminals: NodeLabels) -> tuple[Trimmed, np.ndarray]:
    """The arcs that lie on an s-t path which can work, and the (arcs,) chance that each one works."""
    problem = problem_of(graph, p_fail, terminals, None)
    problem = problem.without_edges(problem.edges.q == 0)
    DagPathsMethod.require(problem.network)
    dag = trimmed(problem.network)
    return dag, problem.edges.q[dag.edges]


def log_karp_luby_ratio(graph: Graph, p_fail: ArrayLike = None, *, terminals: NodeLabels = None) -> float:
    """The log of Theorem 4's bound on W / reliability: the product of 1 + q over the arcs on s-t paths.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If the graph is not acyclic with two terminals.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 6.3.

    Examples
    --------
    >>> import reljax as rj
    >>> diamond = rj.from_edges([("s", "a"), ("s", "b"), ("a", "t"), ("b", "t")], directed=True)
    >>> round(rj.theory.log_karp_luby_ratio(diamond, 0.9, terminals=["s", "t"]), 3)
    0.381
    """
    _, chances = _useful_arcs(graph, p_fail, terminals)
    return float(np.log1p(chances).sum())


def log_path_ratio(graph: Graph, p_fail: ArrayLike = None, *, terminals: NodeLabels = None) -> float:
    """The log of Theorem 5's bound on W / reliability, where all arcs work with one probability q.

    With m arcs on paths of l to L arcs, the edge-vertex bound nu, and a = q m + log 2, it is the smaller of
    (1 - q / 2)^-(m - l) and 2^(1 + nu a (a + L) / m).

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If the graph is not acyclic with two terminals, or its arcs differ in `p_fail`.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 6.3.

    Examples
    --------
    >>> import reljax as rj
    >>> diamond = rj.from_edges([("s", "a"), ("s", "b"), ("a", "t"), ("b", "t")], directed=True)
    >>> round(rj.theory.log_path_ratio(diamond, 0.9, terminals=["s", "t"]), 3)
    0.103
    """
    dag, chances = _useful_arcs(graph, p_fail, terminals)
    if not len(chances):
        return 0.0
    if np.ptp(chances):
        raise ValueError("this bound needs one p_fail for all arcs; use log_karp_luby_ratio")
    n = len(dag.starts) - 1
    m = len(chances)
    q = float(chances[0])
    shortest, longest = _path_lengths(dag)
    nu = float(densest(n, np.stack([dag.tails, dag.heads], axis=1)))
    a = q * m + math.log(2)
    by_shortest_path = -(m - shortest) * math.log1p(-q / 2)
    by_density = (1 + nu * a * (a + longest) / m) * math.log(2)
    return min(by_shortest_path, by_density)


def _path_lengths(dag: Trimmed) -> tuple[int, int]:
    """The numbers of arcs on a shortest and on a longest s-t path."""
    n = len(dag.starts) - 1
    shortest = [0] + [n] * (n - 1)
    longest = [0] * n
    # The arcs come in the topological order of their tails, so a tail's lengths are final when they are read.
    for tail, head in zip(dag.tails.tolist(), dag.heads.tolist(), strict=True):
        shortest[head] = min(shortest[head], shortest[tail] + 1)
        longest[head] = max(longest[head], longest[tail] + 1)
    return shortest[-1], longest[-1]
