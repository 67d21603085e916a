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
from reljax._graph.graph import Graph, network_of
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


def _check_alpha(alpha: float) -> float:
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
    return _exponents.top_down(_check_alpha(alpha), np.asarray(beta, float), np.asarray(gamma, float), np)[()]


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
    point = _check_alpha(alpha), np.asarray(beta, float), np.asarray(gamma, float)
    return (_exponents.bottom_up(*point, np) if rho is None else _exponents.weighted(*point, rho, np))[()]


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
    return math.exp(_exponents.worst_exponent(_check_alpha(alpha), rho))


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
    return _exponents.best_rho(_check_alpha(alpha))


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
    trees, n, m = count_spanning_trees(graph), int(graph.num_nodes), int(graph.num_edges)
    extra = m - n + 1
    if not trees or not extra:
        return (0,) * (m + 1)
    size = max(x for x in range(extra, m + 1) if math.comb(x, extra) <= trees)

    def samples(t: int) -> int:
        largest = {"top_down": math.comb(m, t), "bottom_up": trees * math.comb(extra, t - n + 1)}
        moment = Fraction(largest.get(method, min(largest.values())), math.comb(size, m - t))
        return math.ceil(4 * (moment - 1) / Fraction(str(rtol)) ** 2)

    return (0,) * (n - 1) + tuple(map(samples, range(n - 1, m + 1)))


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


def _paths(graph: Graph, p_fail: ArrayLike, terminals: NodeLabels) -> tuple[Trimmed, np.ndarray]:
    """The arcs on s-t paths that can work, and their chances to."""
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
    return float(np.log1p(_paths(graph, p_fail, terminals)[1]).sum())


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
    dag, chances = _paths(graph, p_fail, terminals)
    if not len(chances):
        return 0.0
    if np.ptp(chances):
        raise ValueError("this bound needs one p_fail for all arcs; use log_karp_luby_ratio")
    n, m, q = len(dag.starts) - 1, len(chances), float(chances[0])
    shortest, longest = [0] + [n] * (n - 1), [0] * n
    for u, v in zip(dag.tails.tolist(), dag.heads.tolist(), strict=True):
        shortest[v], longest[v] = min(shortest[v], shortest[u] + 1), max(longest[v], longest[u] + 1)
    nu, a = float(densest(n, np.stack([dag.tails, dag.heads], axis=1))), q * m + math.log(2)
    return min(-(m - shortest[-1]) * math.log1p(-q / 2), (1 + nu * a * (a + longest[-1]) / m) * math.log(2))
