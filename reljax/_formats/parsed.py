"""What a reader returns, and the rules that apply to every format."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from reljax._formats.source import FormatError, Source
from reljax._graph.graph import Graph, Terminals, build_graph
from reljax._graph.labels import Labels
from reljax._graph.per_item import PER_EDGE, taken


@dataclass(frozen=True)
class Parsed:
    """A file's network. `ends` is (num_edges, 2), and it and `terminals` hold positions in `ids`."""

    ids: Sequence[Hashable]
    ends: np.ndarray = field(metadata=PER_EDGE)
    directed: bool = False
    p_fail: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    terminals: Sequence[int] | None = None
    names: Sequence[str | None] | None = None
    edge_names: Sequence[str | None] | None = field(default=None, metadata=PER_EDGE)
    positions: np.ndarray | None = None
    unused_column: str | None = None
    mirrored: bool = True  # False where the format cannot list a link in both directions

    def only(self, keep: np.ndarray) -> "Parsed":
        """With the edges of a mask."""
        return replace(self, **taken(self, edges=np.flatnonzero(keep)))


def graph_of(parsed: Parsed, source: Source, format: str) -> Graph:
    if not len(parsed.ids):
        raise FormatError("the file has no nodes and no links")
    directed = parsed.directed if source.settings.directed is None else source.settings.directed
    if parsed.mirrored and not directed and not source.settings.keep_both_directions:
        parsed = _one_link_for_both_directions(parsed, source)
    names, edge_names = (tuple(x) if x and any(x) else None for x in (parsed.names, parsed.edge_names))
    about = (
        tuple(source.notes),
        format,
        parsed.unused_column and f"To use {parsed.unused_column}, pass --column-is",
    )
    labels = Labels(tuple(parsed.ids), names, edge_names, parsed.positions, *about)
    return build_graph(
        parsed.ends,
        labels,
        directed=directed,
        terminals=parsed.terminals and Terminals(parsed.terminals),
        p_fail=parsed.p_fail,
    )


def _one_link_for_both_directions(parsed: Parsed, source: Source) -> Parsed:
    """If every link appears exactly once in each direction, keep the first of each pair."""
    u, v = parsed.ends.T
    forward, backward = np.flatnonzero(u < v), np.flatnonzero(u > v)
    if len(forward) != len(backward) or not len(forward):
        return parsed
    pair = np.minimum(u, v) * len(parsed.ids) + np.maximum(u, v)
    forward, backward = (side[np.argsort(pair[side])] for side in (forward, backward))
    if (pair[forward] != pair[backward]).any():
        return parsed
    if (np.diff(pair[forward]) == 0).any():
        source.notes.append(
            "Every link appears equally often in each direction, some more than once. All were kept as "
            "parallel links; if the file lists arcs, pass --directed."
        )
        return parsed
    if parsed.p_fail is not None and (differ := parsed.p_fail[forward] != parsed.p_fail[backward]).any():
        a, b = (parsed.ids[node] for node in parsed.ends[forward[np.argmax(differ)]])
        raise FormatError(
            f"every link appears once in each direction, but {a!r} - {b!r} has two different probabilities; "
            "pass --directed for arcs, or --keep-both-directions for parallel links"
        )
    source.notes.append(
        f"Every link appears once in each direction, so {2 * len(forward):,} entries were read as "
        f"{len(forward):,} links. To keep both as parallel links, pass --keep-both-directions."
    )
    keep = np.ones(len(u), bool)
    keep[np.maximum(forward, backward)] = False
    return parsed.only(keep)
