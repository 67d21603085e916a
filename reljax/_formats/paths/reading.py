"""Read a table of paths, each given by the names of its nodes or of its links."""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from reljax._formats.errors import FormatError, in_file
from reljax._formats.paths.routes import LINKS, NODES, RouteFinder
from reljax._formats.paths.table import PathCell, path_cells
from reljax._formats.source import Settings, Source
from reljax._graph.graph import Graph, labels_of
from reljax._structure.shortest_paths import Route

_MOST_QUOTED = 60  # characters of a cell, in a message
_NO_HEADER = "with no header such as from,to,path, all of a row is read as one path"


class GivenPath(NamedTuple):
    """Its ends are ids, since positions change when nodes are merged or left out."""

    first: Hashable
    last: Hashable
    links: tuple[int, ...]  # positions, in their order from the first end
    is_two_way: bool  # whether it also leads from the last end to the first
    line: int


class PathTable(NamedTuple):
    paths: list[GivenPath]
    notes: list[str]


# For each kind of part whose names a cell could list, the path that they give, or why they give none.
_Attempts = dict[str, Route | FormatError]


def read_paths(path: str | os.PathLike[str], graph: Graph, settings: Settings) -> PathTable:
    source = Source(path, settings)
    finder = RouteFinder(graph)
    with in_file(path):
        cells = path_cells(source, lambda text: any(names.find(text) for names in finder.names.values()))
        attempts = [_attempts(cell, finder) for cell in cells]
        preferred = _preferred_kind(cells, attempts)
        ids = labels_of(graph).ids
        paths = []
        for cell, own in zip(cells, attempts, strict=True):
            route = own.get(preferred) or next(iter(own.values()))
            if isinstance(route, FormatError):
                with _about(cell):
                    raise route
            is_two_way = bool(finder.is_two_way[route.links].all())
            first = ids[route.nodes[0]]
            last = ids[route.nodes[-1]]
            paths.append(GivenPath(first, last, tuple(route.links), is_two_way, cell.line))
    return PathTable(paths, [f"In {source.path.name}: {note}" for note in source.notes])


@contextmanager
def _about(cell: PathCell) -> Iterator[None]:
    """Name the cell in an error."""
    try:
        yield
    except FormatError as error:
        text = cell.text if len(cell.text) <= _MOST_QUOTED else f"{cell.text[:_MOST_QUOTED]}..."
        if cell.heading is None:
            raise FormatError(f"{text!r} is no path: {error.cause} ({_NO_HEADER})", cell.line) from None
        raise FormatError(f"{text!r} under {cell.heading!r} is no path: {error.cause}", cell.line) from None


def _attempts(cell: PathCell, finder: RouteFinder) -> _Attempts:
    """There is at least one."""
    try:
        first, last = (finder.node(text) if text else None for text in cell.ends)
    except FormatError as error:
        raise FormatError(error.cause, cell.line) from None

    attempts: _Attempts = {}
    with _about(cell):
        for kind in cell.kinds:
            readings = finder.names[kind].readings(cell.text)
            try:
                if readings:
                    attempts[kind] = finder.route(kind, readings, (first, last), cell.is_via)
            except FormatError as error:
                attempts[kind] = error
        if not attempts:
            raise FormatError(_about_unknown_name(cell, finder))
    return attempts


def _about_unknown_name(cell: PathCell, finder: RouteFinder) -> str:
    """The cell is taken to list the kind of part whose names lead furthest into it."""
    unknown = {kind: finder.names[kind].first_unknown(cell.text) for kind in cell.kinds}
    start, name = max(unknown.values())
    kinds = [kind for kind in cell.kinds if unknown[kind][0] == start]
    others = [kind for kind in (NODES, LINKS) if kind not in kinds and finder.names[kind].find(name)]
    if others:
        return (
            f"{name!r} is among the {others[0]}; list only {kinds[0]} here, or only {others[0]} under 'path'"
        )
    return finder.about_unknown(name, kinds)


def _preferred_kind(cells: list[PathCell], attempts: list[_Attempts]) -> str:
    """How to read the cells whose names are those of nodes and of links too, as numbers often are.

    One such cell may be a path either way by chance, so all of them decide together.
    """
    in_doubt = [(cell, own) for cell, own in zip(cells, attempts, strict=True) if len(own) > 1]
    faults = {kind: sum(isinstance(own[kind], FormatError) for _, own in in_doubt) for kind in (NODES, LINKS)}
    for cell, own in [] if any(faults.values()) else in_doubt:
        if len({frozenset(route.links) for route in own.values() if isinstance(route, Route)}) > 1:
            cause = f"{cell.text!r:.60} could list nodes or links; head its column 'nodes' or 'links'"
            raise FormatError(cause, cell.line)
    return min(faults, key=faults.__getitem__)
