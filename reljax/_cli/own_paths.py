"""Give each pair or node of a question its own paths, out of those that `--paths` lists.

`Protected` takes the paths in the order of a driver's rows, so each kind of question has a function here.
Each returns the study with its criterion complete, and with a note on whatever the question leaves out. A
study with no such file comes back as it is.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

from reljax._cli.loading import LoadedStudy
from reljax._cli.notation import counted
from reljax._cli.part_names import node_names_by_label
from reljax._criteria.connections import Connections
from reljax._criteria.protected import Protected
from reljax._formats.paths.reading import GivenPath
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import shortened
from reljax._graph.views import network_of
from reljax._questions.outages.pairwise import traffic_of

# Nodes go by their ids here.
Pair = tuple[Hashable, Hashable]
_Connection = tuple[Sequence[Hashable], Hashable]  # any of some sources must serve a target


class LacksPaths(ValueError):
    """The file has no path for something that the question asks about."""


def with_paths_of_terminals(loaded: LoadedStudy, graph: Graph | None = None) -> LoadedStudy:
    """For `solve` and its like. `graph` is the one that they get, if that is not the study's own."""
    if loaded.paths is None:
        return loaded
    graph = loaded.graph if graph is None else graph
    ids = labels_of(graph).ids
    connections = Connections.of_terminals(network_of(graph))
    # The graph may have merged the sources into one node, but a path starts at one of those of the file.
    sources = loaded.source_ids or [ids[node] for node in connections.origins[0]]
    advice = "or name the nodes that matter with --terminals"
    return _with_paths(loaded, [(sources, ids[node]) for node in connections.targets.tolist()], advice)


def with_paths_of_nodes(loaded: LoadedStudy, sources: Sequence[Hashable]) -> LoadedStudy:
    """For `outages`."""
    if loaded.paths is None or not sources:  # the driver says that there are no sources
        return loaded
    connections = [(sources, node) for node in labels_of(loaded.graph).ids]
    return _with_paths(loaded, connections, "or ask about the file's own pairs with reljax pairs")


def with_paths_of_pairs(loaded: LoadedStudy, graph: Graph, pairs: Sequence[Pair] | None) -> LoadedStudy:
    """For `pairwise`, when it is given that graph and those pairs."""
    if loaded.paths is None:
        return loaded
    ids = labels_of(graph).ids
    connections = [([ids[u]], ids[v]) for u, v in traffic_of(graph, pairs).ends.tolist()]
    return _with_paths(loaded, connections, "or leave out --pair and --all-pairs to ask about the file's own")


def _with_paths(loaded: LoadedStudy, connections: Sequence[_Connection], advice: str) -> LoadedStudy:
    paths = loaded.paths or []
    by_ends: dict[Pair, list[GivenPath]] = defaultdict(list)
    for path in paths:
        by_ends[path.first, path.last].append(path)
        if path.is_two_way:
            by_ends[path.last, path.first].append(path._replace(links=path.links[::-1]))

    own_paths = []
    lacking = []
    used: set[Pair] = set()
    for sources, target in connections:
        own = [path for source in sources for path in by_ends.get((source, target), ())]
        if target in sources:  # it has only to be up
            own = []
        elif not own:
            lacking.append((sources, target))
        used.update((path.first, path.last) for path in own)
        # A file with a row for each direction has every path twice.
        own_paths.append(list(dict.fromkeys(path.links for path in own)))

    file = loaded.study.criterion.paths
    if lacking:
        raise LacksPaths(f"{file} has no path {_in_words(loaded, lacking)}; give each a row, {advice}")
    unused = [path for path in paths if (path.first, path.last) not in used]
    if unused:
        lines = shortened([str(line) for line in dict.fromkeys(path.line for path in unused)])
        note = f"{counted(len(unused), 'path')} of {file} went unused, for ends that are not asked about"
        loaded = loaded.with_notes([f"{note}: line {lines}."])
    return replace(loaded, criterion=Protected(paths=own_paths))


def _in_words(loaded: LoadedStudy, connections: Sequence[_Connection]) -> str:
    names = node_names_by_label(loaded.graph)
    texts = []
    for sources, target in connections:
        origin = names[sources[0]] if len(sources) == 1 else "a source"
        texts.append(f"from {origin} to {names[target]}")
    in_all = f" ({len(texts):,} in all)" if len(texts) > 1 else ""
    return shortened(texts, 3) + in_all


def with_pairs_as_traffic(loaded: LoadedStudy) -> LoadedStudy:
    """The study with the pairs of its paths as the traffic, each with the volume of its demands."""
    graph = loaded.graph
    volumes: dict[Pair, float] = {}
    both_ways: set[Pair] = set()
    for path in loaded.paths or ():
        pair = path.first, path.last
        if graph.directed or pair[::-1] not in volumes:
            volumes[pair] = 0.0
        if path.is_two_way:
            both_ways.add(pair)

    unserved: list[tuple[Pair, float]] = []
    with_demand = set()
    for u, v, volume in graph.traffic or ():
        pair = (v, u) if (u, v) not in volumes and (v, u) in both_ways else (u, v)
        if pair in volumes:
            volumes[pair] += volume
            with_demand.add(pair)
        else:
            unserved.append(((u, v), volume))

    notes = [_note_on_demands(loaded, unserved)] if unserved else []
    if not any(volumes.values()):
        volumes = dict.fromkeys(volumes, 1.0)
        if graph.traffic:
            notes.append("No pair with a path has any traffic, so all weigh alike.")
    elif len(with_demand) < len(volumes):
        count = counted(len(volumes) - len(with_demand), "pair")
        notes.append(f"The network has no traffic for {count} with a path, whose demand is so 0.")
    return replace(loaded.with_notes(notes), graph=graph.replace(traffic=volumes))


def _note_on_demands(loaded: LoadedStudy, unserved: list[tuple[Pair, float]]) -> str:
    total = sum(volume for _, _, volume in loaded.graph.traffic or ())
    share = sum(volume for _, volume in unserved) / (total or 1)
    listed = _in_words(loaded, [([u], v) for (u, v), _ in unserved])
    return (
        f"Left out the traffic demands that have no path in {loaded.study.criterion.paths}, which are "
        f"{100 * share:.3g}% of the volume: {listed}."
    )
