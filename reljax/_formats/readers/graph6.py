"""graph6 and sparse6, which pack an undirected graph into one line of the characters from ? to ~.

Each character holds six bits. The first few give the number of nodes, and the rest the edges: in graph6 one
bit for each pair of nodes, and in sparse6, which begins with a colon, a list. Each edge is a link, the nodes
are numbered from 0, and there are no probabilities. A file may hold a graph on each line.

NetworkX decodes the line, once the declared size is known to be sane.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source, check_size

# The number of nodes takes one character, or three after a ~, or six after ~~.
_GRAPH = re.compile(
    r"(?:>>(?:graph|sparse)6<<)?"
    r"(?P<graph>(?P<colon>:?)(?:~~(?P<six>[?-~]{6})|~(?P<three>[?-}][?-~]{2})|(?P<one>[?-}]))(?P<edges>[?-~]*))"
)
_BITS_A_CHARACTER = 6


def read_graph6(source: Source) -> Parsed:
    """The graph of a file that has only one."""
    (first, text), *others = _filled_lines(source.text)
    if others:
        cause = "this is a second graph; only read_all, `reljax solve` and `reljax polynomial` take several"
        raise FormatError(cause, others[0][0])
    return _graph_on(first, text)


def read_all_graph6(source: Source) -> Iterator[Parsed]:
    return itertools.starmap(_graph_on, _filled_lines(source.text))


def _graph_on(line: int, text: str) -> Parsed:
    import networkx as nx

    match = _GRAPH.fullmatch(text)
    if not match:
        raise FormatError("this is not graph6 or sparse6, whose characters run from ? to ~", line)
    num_nodes = check_size(_number(match["six"] or match["three"] or match["one"]), line)

    if match["colon"]:
        graph = nx.from_sparse6_bytes(match["graph"].encode())
    else:
        num_pairs = num_nodes * (num_nodes - 1) // 2
        if len(match["edges"]) != (num_pairs + _BITS_A_CHARACTER - 1) // _BITS_A_CHARACTER:
            cause = f"the line has the wrong length for {num_nodes:,} nodes; it is damaged or cut short"
            raise FormatError(cause, line)
        graph = nx.from_graph6_bytes(match["graph"].encode())
    ends = np.array(list(graph.edges()), np.int64).reshape(-1, 2)
    return Parsed(range(num_nodes), ends, mirrors="never")


def _filled_lines(text: str) -> list[tuple[int, str]]:
    """The number and the content of each line that is not blank."""
    return [(line, content.strip()) for line, content in enumerate(text.split("\n"), 1) if content.strip()]


def _number(characters: str) -> int:
    """The value of some characters, with the most significant first."""
    value = 0
    for character in characters:
        value = (value << _BITS_A_CHARACTER) + ord(character) - ord("?")
    return value
