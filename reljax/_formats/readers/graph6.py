"""graph6 and sparse6, decoded by NetworkX once the declared size is known to be sane."""

import re

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source, check_size


def read_graph6(source: Source) -> Parsed:
    import networkx as nx

    lines = [(number, line.strip()) for number, line in enumerate(source.text.split("\n"), 1) if line.strip()]
    if len(lines) > 1:
        raise FormatError("this is a second graph; keep one to a file", lines[1][0])
    number, line = lines[0]
    found = re.fullmatch(
        r"(?:>>(?:graph|sparse)6<<)?(:?)(?:~~([?-~]{6})|~([?-}][?-~]{2})|([?-}]))([?-~]*)", line
    )
    if not found:
        raise FormatError("this is not graph6 or sparse6, whose characters run from ? to ~", number)
    digits = found[2] or found[3] or found[4]
    n = check_size(sum((ord(c) - 63) << 6 * i for i, c in enumerate(reversed(digits))), number)
    if not found[1] and len(found[5]) != (n * (n - 1) // 2 + 5) // 6:
        raise FormatError(
            f"the line has the wrong length for {n:,} nodes; it is damaged or cut short", number
        )
    graph = (nx.from_sparse6_bytes if found[1] else nx.from_graph6_bytes)(line[found.start(1) :].encode())
    return Parsed(range(n), np.array(list(graph.edges()), np.int64).reshape(-1, 2), mirrors="never")
