"""Merge nodes that are all but sure to be connected, as the hubs of a dense core are.

Two nodes are apart only if the link between them fails, and every path through a common neighbour too. Those
paths share no link, so the chance of that is a plain product. To merge the two nodes changes the outcome only
when they are apart, and so raises the reliability by at most that chance. A merged node has more links, so
each round of merges may allow another.
"""

import math

import numpy as np

from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._structure.ragged import ragged_ranges
from reljax._structure.traversal import components

_MOST_PATHS = 4e6  # of two links, that are looked at in one round. To leave some out only loosens the bounds
_LOG_LEAST_P = -1e4  # a finite stand-in for a link that cannot fail


def with_cores_merged(network: Network, log_p: np.ndarray, allowed: float) -> tuple[Network, float]:
    """An undirected network with the same edges on fewer nodes, and a bound on the rise in its reliability.

    `log_p` is (edges,), and the bound is at most `allowed`.
    """
    # There are fewer merges than nodes, so each may take an equal share of what is allowed.
    n = network.num_nodes
    log_share = math.log(allowed / n)
    merged_into = np.arange(n)
    while True:
        pairs = _inseparable_pairs(n, merged_into[network.ends], log_p, log_share)
        if not len(pairs):
            break
        _, component = components(n, pairs)
        merged_into = component[merged_into]

    kept, number = np.unique(merged_into, return_inverse=True)
    terminals = np.array(list(dict.fromkeys(number[network.terminals].tolist())))
    num_merges = n - len(kept)
    return Network(len(kept), number[network.ends], terminals), num_merges * allowed / n


def _inseparable_pairs(n: int, ends: np.ndarray, log_p: np.ndarray, log_chance: float) -> np.ndarray:
    """(pairs, 2) nodes that are apart with at most that chance."""
    check_time()
    tail, head, log_fails = _arcs(n, ends, log_p)

    # A node is apart from all others if its links all fail. So only *hubs*, for which that is rare enough,
    # can be in a pair, and only the arcs into them matter.
    is_hub = np.bincount(tail, log_fails, n) <= log_chance
    into_hub = is_hub[head]
    tail, head, log_fails = (array[into_hub] for array in (tail, head, log_fails))

    # Two arcs from one tail make a path between their heads. Each arc is paired with the later ones.
    arcs = np.arange(len(tail))
    num_later = np.searchsorted(tail, tail, side="right") - arcs - 1
    num_later[np.cumsum(num_later) > _MOST_PATHS] = 0
    first, second = ragged_ranges(num_later, arcs + 1)
    log_path_fails = np.minimum(np.logaddexp(log_fails[first], log_fails[second]), 0)  # by the union bound

    # Multiply, for each pair of nodes, the chances that its paths and its direct link fail.
    is_direct = tail < head
    codes = np.append(head[first] * n + head[second], tail[is_direct] * n + head[is_direct])
    pair_codes, pair = np.unique(codes, return_inverse=True)
    log_apart = np.bincount(pair, np.append(log_path_fails, log_fails[is_direct]), len(pair_codes))
    return np.column_stack(np.divmod(pair_codes[log_apart <= log_chance], n))


def _arcs(n: int, ends: np.ndarray, log_p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An arc each way between neighbours, sorted by tail and then by head.

    Returns their tails, their heads, and the logs of the chances that all the links between the two fail.
    """
    is_real = ends[:, 0] != ends[:, 1]
    u, v = ends[is_real].T.astype(np.int64)
    codes, arc = np.unique(np.concatenate([u * n + v, v * n + u]), return_inverse=True)
    tail, head = np.divmod(codes, n)
    return tail, head, np.bincount(arc, np.tile(np.maximum(log_p[is_real], _LOG_LEAST_P), 2), len(codes))
