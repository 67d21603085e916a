"""How much demand a few failed links cut off, in a time that does not depend on the size of the network.

Take a spanning tree from the root. Give each other link a random 64-bit label, and each tree link the XOR of
the labels of the links whose cycle passes through it. Every cycle crosses a cut an even number of times, so
the labels of a cut XOR to 0. Those of any other set do so only with the chance 2^-64 (Pritchard and
Thurimella, 2011). So Gaussian elimination on the labels of the failed links finds a basis of their cuts.

A node is behind a cut if its tree path from the root crosses that cut an odd number of times. It is cut off
if it is behind any cut of the basis. That changes only at failed tree links, so the demand that is lost is a
sum over those, of plus or minus the demand of their subtrees.
"""

import numpy as np

from reljax._structure.traversal import adjacency

MOST_FAILED = 32  # in one state. With many more, some of their labels would XOR to 0 by chance


class CutOffDemand:
    """For an undirected network with the (links, 2) `ends`, and the (nodes,) whole `demands`.

    Attributes
    ----------
    always : the demand that the root does not reach even with all links up.
    """

    def __init__(self, ends: np.ndarray, root: int, demands: np.ndarray) -> None:
        from scipy.sparse import csgraph

        n = len(demands)
        order, parents = csgraph.depth_first_order(adjacency(n, *ends.T), root, directed=False)
        self.always = int(demands.sum() - demands[order].sum())
        # In this order a subtree is a range, from its own root up to `stops`.
        starts = np.zeros(n, int)
        starts[order] = np.arange(len(order))
        sizes = [1] * n
        for node, parent in zip(order[:0:-1].tolist(), parents[order[:0:-1]].tolist(), strict=True):
            sizes[parent] += sizes[node]
        stops = starts + sizes

        # Each node but the root has one tree link: the first of those that lead to its parent.
        lower_ends = np.where(parents[ends[:, 0]] == ends[:, 1], ends[:, 0], ends[:, 1])
        candidates = np.flatnonzero(parents[lower_ends] == ends.sum(axis=1) - lower_ends)
        children, firsts = np.unique(lower_ends[candidates], return_index=True)
        tree = candidates[firsts]

        # The seed is fixed, as the labels only have to be unrelated to the network.
        labels = np.random.default_rng(0).integers(1, 2**64, len(ends), np.uint64)
        labels[tree] = 0
        at_nodes = np.zeros(n, np.uint64)
        np.bitwise_xor.at(at_nodes, ends.ravel(), np.repeat(labels, 2))
        running = np.append(np.uint64(0), np.bitwise_xor.accumulate(at_nodes[order]))
        labels[tree] = running[stops[children]] ^ running[starts[children]]
        running_demands = np.append(0, np.cumsum(demands[order]))

        # One more entry is for no link at all. It is a cut by itself, with nothing behind it.
        self._labels = np.append(labels, np.uint64(0))
        self._starts, self._stops, self._below = np.zeros((3, len(ends) + 1), np.int64)
        self._starts[tree] = starts[children]
        self._stops[tree] = stops[children]
        self._below[tree] = running_demands[stops[children]] - running_demands[starts[children]]

    def lost(self, failed: np.ndarray) -> np.ndarray:
        """(states,), from (states, up to `MOST_FAILED`) distinct links, filled up with -1."""
        links = np.ascontiguousarray(failed.T)
        cuts = _cuts_among(self._labels[links])
        below = self._below[links]
        has_cut = (cuts * (below > 0)).any(axis=0)
        lost = np.full(len(failed), self.always)
        links = links[:, has_cut]
        cuts = cuts[:, has_cut]
        below = below[:, has_cut]

        # The cuts that the node just below each link is behind, and then the node just above it.
        starts = self._starts[links]
        behind = np.zeros_like(cuts)
        for start, stop, own in zip(starts, self._stops[links], cuts, strict=True):
            behind ^= own * ((start <= starts) & (starts < stop))
        lost[has_cut] += (below * (behind != 0) - below * (behind != cuts)).sum(axis=0)
        return lost


def _cuts_among(labels: np.ndarray) -> np.ndarray:
    """(links, states): for each link, a bit for each cut of a basis that it is in. It spoils `labels`."""
    bits = (np.uint32(1) << np.arange(len(labels), dtype=np.uint32))[:, None]
    # Each label is the XOR of some of the first ones, which these bits name.
    made_of = np.tile(bits, labels.shape[1])
    for link in range(len(labels) - 1):
        lowest_bit = labels[link] & -labels[link]
        has_it = (labels[link + 1 :] & lowest_bit) != 0
        labels[link + 1 :] ^= labels[link] * has_it
        made_of[link + 1 :] ^= made_of[link] * has_it
    cuts = np.zeros_like(made_of)
    for bit, members in zip(bits, made_of * (labels == 0), strict=True):
        cuts |= bit * ((members & bits) != 0)
    return cuts
