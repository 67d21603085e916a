"""The two random families of acyclic networks of Laumanns and Zenklusen.

Both carry their terminals and probabilities, and every node lies on a path between the terminals.
"""

import numpy as np

from reljax._graph.graph import Graph, build_graph
from reljax._graph.labels import Labels
from reljax._graph.terminals import Terminals
from reljax._types import ArrayLike

__all__ = ["delaunay_dag", "topological_dag"]


def delaunay_dag(num_nodes: int, p_fail: ArrayLike, *, seed: int) -> Graph:
    """DEL: the Delaunay triangulation of uniform points in the unit square.

    The terminals are the farthest pair, and every edge points the way from the first to the second. Nodes are
    numbered in that direction, so the terminals are 0 and `num_nodes` - 1.

    Returns
    -------
    Graph
        Directed and acyclic, with its `p_fail` and `terminals`.

    Raises
    ------
    ValueError
        If there are fewer than 3 nodes.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 7.1.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.generators.delaunay_dag(100, 0.9, seed=0).terminals
    (0, 99)
    """
    from scipy import spatial

    if num_nodes < 3:
        raise ValueError(f"num_nodes is {num_nodes}, but a triangulation needs at least 3")
    points = np.random.default_rng(seed).random((num_nodes, 2))

    # The farthest pair lies on the convex hull. Once the points are sorted along the line between the two,
    # they are the first and the last.
    hull = points[spatial.ConvexHull(points).vertices]
    source, sink = np.divmod(np.argmax(spatial.distance.cdist(hull, hull)), len(hull))
    points = points[np.argsort(points @ (hull[sink] - hull[source]))]

    # The triangulation lists each edge from both its ends. The copy that points forward is kept.
    starts, neighbours = spatial.Delaunay(points).vertex_neighbor_vertices
    tails = np.repeat(np.arange(num_nodes), np.diff(starts))
    ends = np.stack([tails, neighbours], axis=1)[tails < neighbours]

    labels = Labels(tuple(range(num_nodes)), positions=points)
    return build_graph(ends, labels, directed=True, p_fail=p_fail, terminals=Terminals([0, num_nodes - 1]))


def topological_dag(num_nodes: int, alpha: float, *, seed: int, density: float | None = None) -> Graph:
    """TC: the path 0, 1, ..., and each other arc (i, j) with i < j with probability `density`.

    An arc works with a probability drawn uniformly from [0, (j - i)^(alpha - 1)]. That form is a
    reconstruction which fits the paper's prose. `alpha` is at most 1, and smaller is less reliable. The
    default density gives an expected degree, in and out together, of 10.

    Returns
    -------
    Graph
        Directed and acyclic, with its `p_fail` and `terminals`.

    Raises
    ------
    ValueError
        If there are fewer than 2 nodes, or `alpha` or `density` is out of range.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 7.1.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.generators.topological_dag(5, 0.5, seed=0, density=1).num_edges
    10
    """
    n = num_nodes
    # A shortcut is an arc (i, j) with j > i + 1, which skips a part of the path.
    num_shortcuts = (n - 1) * (n - 2) // 2
    if density is None:
        # A mean degree of 10 takes 5n arcs, of which the path has n - 1.
        density = min((4 * n + 1) / max(num_shortcuts, 1), 1)
    # Written with `not`, so that NaN is refused too.
    if n < 2 or not alpha <= 1 or not 0 <= density <= 1:
        raise ValueError("num_nodes must be at least 2, alpha at most 1, and density in [0, 1]")

    # To draw how many shortcuts there are, and then which, spares a coin for each of the n^2 / 2 pairs.
    rng = np.random.default_rng(seed)
    chosen = rng.choice(num_shortcuts, rng.binomial(num_shortcuts, density), replace=False, shuffle=False)
    shortcut_tails, shortcut_heads = _shortcut_ends(chosen, n)
    tails = np.append(np.arange(n - 1), shortcut_tails)
    heads = np.append(np.arange(1, n), shortcut_heads)
    # Sorted by tail and then by head, with each arc written as one number.
    tails, heads = np.divmod(np.sort(tails * n + heads), n)

    p_fail = 1 - rng.random(len(tails)) * (heads - tails) ** (alpha - 1.0)
    ends = np.stack([tails, heads], axis=1)
    labels = Labels(tuple(range(n)))
    return build_graph(ends, labels, directed=True, p_fail=p_fail, terminals=Terminals([0, n - 1]))


def _shortcut_ends(numbers: np.ndarray, num_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The tails and heads of shortcuts, which are numbered in the order (0, 2), (0, 3), (1, 3), (0, 4), ...

    Row r of that triangle has the r shortcuts into node r + 1, and r (r - 1) / 2 come before it.
    """
    row = np.searchsorted(np.cumsum(np.arange(num_nodes)), numbers, side="right")
    return numbers - row * (row - 1) // 2, row + 1
