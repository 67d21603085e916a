"""Exact counts for many small networks at once, by trying every set of edges.

A search has a fixed cost of a millisecond or two, which is most of its time on the graphs that one
enumerates by the thousand. Here each bit of a word is one set of edges, as each is one trial in
`_kernels/reachability.py`, and a block of networks follows its i-th edges together. The sets are in order of
size, and each size begins a new word, so a count is the number of set bits in a range of words.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._structure.deadline import check_time

_MOST_EDGES = 18  # with more, a search is as quick
_WORD = np.dtype("<u8")
_BITS = 8 * _WORD.itemsize
_WORDS_A_STEP = 1 << 14  # over all the networks of a block, so that its arrays stay in the cache


class _Sets(NamedTuple):
    """All the sets of some edges."""

    has_edge: np.ndarray  # (edges, words)
    is_real: np.ndarray  # (words,): the bits that are no padding
    starts: np.ndarray  # (edges + 1,): the first word of each size


@cache
def _sets(num_edges: int) -> _Sets:
    numbers = np.arange(1 << num_edges, dtype=np.int32)
    by_size = [numbers[np.bitwise_count(numbers) == size] for size in range(num_edges + 1)]
    filled = [np.pad(sets, (0, -len(sets) % _BITS), constant_values=-1) for sets in by_size]
    in_order = np.concatenate(filled)

    def as_words(bits: np.ndarray) -> np.ndarray:
        return np.packbits(bits, axis=-1, bitorder="little").view(_WORD)

    has_edge = (in_order >> np.arange(num_edges, dtype=np.int32)[:, None]) & 1 == 1
    starts = np.cumsum([0, *map(len, filled[:-1])]) // _BITS
    return _Sets(as_words(has_edge), as_words(in_order >= 0), starts)


def is_small(network: Network) -> bool:
    """Whether it is worth enumerating. Each node takes a row, even if it has no edges."""
    return 0 < network.num_edges <= _MOST_EDGES and network.num_nodes <= 2 * _MOST_EDGES


def enumerated_counts(networks: Mapping[int, Network]) -> Iterator[tuple[int, list[int]]]:
    """For each plain network's key, its number of working sets of each size."""
    alike: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
    for key, network in networks.items():
        alike[network.num_nodes, network.num_edges, network.directed].append(key)
    for (_, num_edges, _), keys in alike.items():
        size = max(_WORDS_A_STEP // len(_sets(num_edges).is_real), 1)
        for first in range(0, len(keys), size):
            check_time()
            block = keys[first : first + size]
            yield from zip(block, _counts([networks[key] for key in block]).tolist(), strict=True)


def _counts(block: Sequence[Network]) -> np.ndarray:
    """(networks, edges + 1), for networks that are alike in their sizes and in being directed."""
    first = block[0]
    sets = _sets(first.num_edges)
    # A row of `reach` is one node of one network.
    offsets = first.num_nodes * np.arange(len(block))
    ends = np.stack([network.ends for network in block], axis=-1) + offsets  # (edges, 2, networks)
    reach = np.zeros((len(block) * first.num_nodes, len(sets.is_real)), _WORD)
    roots = offsets + np.array([network.root for network in block], int)
    reach[roots] = sets.is_real

    # Passes go through the edges forward and backward in turn, until one changes nothing.
    steps = list(zip(_outward(ends, roots, len(reach)), sets.has_edge, strict=True))
    before = np.zeros_like(reach)
    while not np.array_equal(before, reach):
        before = reach.copy()
        for (tails, heads), is_up in steps:
            at_tails = reach[tails]
            at_heads = reach[heads]
            reach[heads] = at_heads | (at_tails & is_up)
            if not first.directed:
                reach[tails] = at_tails | (at_heads & is_up)
        steps.reverse()

    reach[~np.concatenate([network.is_terminal for network in block])] = sets.is_real
    works = np.bitwise_and.reduce(reach.reshape(len(block), first.num_nodes, -1), axis=1)
    return np.add.reduceat(np.bitwise_count(works), sets.starts, axis=1, dtype=np.int64)


def _outward(ends: np.ndarray, roots: np.ndarray, num_nodes: int) -> np.ndarray:
    """The (edges, 2, networks) ends, with each network's edges in order of their distance from its root.

    A count does not depend on the order of the edges, and in this one a pass follows most paths whole.
    """
    distance = np.full(num_nodes, len(ends))
    distance[roots] = 0
    before = distance + 1
    while not np.array_equal(before, distance):
        before = distance.copy()
        np.minimum.at(distance, ends.ravel(), before[ends[:, ::-1]].ravel() + 1)
    order = np.argsort(distance[ends].sum(axis=1), axis=0)
    return np.take_along_axis(ends, order[:, None], axis=0)
