"""Orders that take the edges in one line.

A good line sweeps across the graph with a small frontier, as a path decomposition does. The heuristics here
order the nodes, by growing a connected set from one start: `greedy_nodes` one node at a time, and
`beam_searched_nodes` with many sets side by side. `line_through` turns an order of the nodes into one of the
edges. Arcs without a cycle must come in a topological order, and have `topological_line`.

A node that has been taken is *closed*, and leaves the frontier, once all its neighbours are taken too. The
*cut* is the number of pairs of neighbours of which just one is taken.
"""

import heapq
import random

import numpy as np

from reljax._structure.deadline import check_time, watched
from reljax._structure.frontier.cost import STEP_COST, BlockShape, Candidate

_CHANCE_TO_USE_CUT = 0.7  # that a greedy order breaks its ties by the cut
_JITTER = 3  # turns, by which a greedy order may mistake when it first met a node

# A beam search scores a partial order by its frontier, plus these multiples of its cut (one is drawn for each
# search), of the log of its cost so far, and of a uniform number that breaks ties.
_CUT_WEIGHTS = (0.1, 0.2, 0.4)
_COST_WEIGHT = 0.5
_NOISE_WEIGHT = 0.01
_SHORTLIST = 4  # times the beam's size: the best extensions, among which duplicates are looked for

# Over acyclic arcs a state is a mask of the reached nodes. Only so many bits count, so the cost is finite.
_MOST_BITS = 200


def line_through(shape: BlockShape, nodes: list[int]) -> Candidate:
    """Take the nodes in turn, each with its edges to earlier ones. The line may then be run backward."""
    position = {node: i for i, node in enumerate(nodes)}
    edges: list[int] = []
    edges_left = list(shape.degree)
    for node in nodes:
        check_time()
        near = shape.near[node]
        # The edges that close an earlier node go first, so that the frontier shrinks as soon as it can.
        earlier = sorted(
            (edges_left[other] > len(near[other]), position[other], other)
            for other in near
            if position[other] < position[node]
        )
        for _, _, other in earlier:
            edges += near[other]
            edges_left[other] -= len(near[other])
            edges_left[node] -= len(near[other])

    widths = _frontier_sizes(shape, edges)
    forward = _cost_and_peak(shape, widths)
    # Run backward, the line has the same frontiers in reverse, but for the last one, which is empty.
    backward = _cost_and_peak(shape, widths[-2::-1])
    # With directed cycles, a state stores which frontier nodes reach each node that the root does not reach
    # yet. So the sooner the root comes, the fewer the states.
    is_forward = (
        forward <= backward
        if shape.root_if_cyclic is None
        else 2 * position[shape.root_if_cyclic] < len(nodes)
    )
    return Candidate(*forward, edges) if is_forward else Candidate(*backward, edges[::-1])


def _frontier_sizes(shape: BlockShape, edges: list[int]) -> list[int]:
    """The number of frontier nodes after each edge of a line."""
    degree = shape.degree
    edges_left = list(degree)
    width = 0
    widths = []
    for edge in watched(edges):
        for node in shape.ends[edge]:
            if edges_left[node] == degree[node]:
                width += 1
            edges_left[node] -= 1
            if not edges_left[node]:
                width -= 1
        widths.append(width)
    return widths


def _cost_and_peak(shape: BlockShape, widths: list[int]) -> tuple[float, float]:
    """Those of a `Candidate` whose frontier has these sizes in turn."""
    most_states = [shape.states(width) for width in range(max(widths, default=0) + 1)]
    transitions = 0.0
    states = peak = 1.0
    for width in widths:
        states = min(2 * states, most_states[width])  # a step at most doubles them
        transitions += 2 * states
        peak = max(peak, states)
    return transitions + STEP_COST * len(shape.edges), peak


def greedy_nodes(shape: BlockShape, start: int, rng: random.Random) -> list[int]:
    """Grow from `start`, always by the node that adds least to the frontier.

    Ties go, in most calls, to the node that adds least to the cut, and then to about the one first met.
    """
    near = shape.near
    uses_cut = rng.random() < _CHANCE_TO_USE_CUT
    is_taken = [False] * len(near)
    neighbours_left = [len(neighbours) for neighbours in near]
    would_close = [0] * len(near)  # how many taken nodes have this one as their last neighbour
    first_met = [0.0] * len(near)

    order: list[int] = []
    heap = [(0, 0, 0.0, start)]
    while heap:
        node = heapq.heappop(heap)[-1]
        # A node's key only ever falls, so its stale entries come out after it has been taken.
        if is_taken[node]:
            continue
        check_time()
        is_taken[node] = True
        order.append(node)

        # The keys that change are those of its neighbours, and of any node that is now another's last.
        changed = [other for other in near[node] if not is_taken[other]]
        for other in near[node]:
            neighbours_left[other] -= 1
        for other in (node, *near[node]):
            if is_taken[other] and neighbours_left[other] == 1:
                last = next(each for each in near[other] if not is_taken[each])
                would_close[last] += 1
                changed.append(last)

        for other in changed:
            if not first_met[other]:
                first_met[other] = len(order) + _JITTER * rng.random()
            stays_open = 1 if neighbours_left[other] else 0
            cut_growth = 2 * neighbours_left[other] - len(near[other]) if uses_cut else 0
            heapq.heappush(heap, (stays_open - would_close[other], cut_growth, first_met[other], other))
    return order


def beam_searched_nodes(shape: BlockShape, size: int, start: int, rng: random.Random) -> list[int]:
    """Grow `size` partial orders side by side from `start`, and return the one that ends cheapest.

    At each turn, every partial order is extended by every neighbour of its nodes, and the best are kept.
    """
    from scipy import sparse

    # Nodes are numbered here by their position in `shape.nodes`.
    num_nodes = len(shape.nodes)
    number = {node: i for i, node in enumerate(shape.nodes)}
    adjacency = np.zeros((num_nodes, num_nodes), np.int16)
    for node, i in number.items():
        adjacency[i, [number[other] for other in shape.near[node]]] = 1
    sparse_adjacency = sparse.csr_array(adjacency)
    degree = adjacency.sum(axis=0, dtype=np.int16)
    states = np.array([shape.states(width) for width in range(num_nodes + 1)])

    cut_weight = rng.choice(_CUT_WEIGHTS)
    noise = np.random.default_rng(rng.getrandbits(32))
    # A set of nodes is known by the sum of their random codes. A clash only drops a candidate.
    code = noise.integers(0, 2**62, num_nodes)

    # The beam begins as one empty order. The first two arrays are (nodes, orders), and the rest (orders,).
    is_taken = np.zeros((num_nodes, 1), bool)
    neighbours_left = degree[:, None].copy()
    width = np.zeros(1, int)
    cut = np.zeros(1, int)
    cost = np.zeros(1)
    set_code = np.zeros(1, np.int64)

    # An extension adds the node `added` to the order `parent`.
    added = np.array([number[start]])
    parent = np.zeros(1, int)
    turns = []
    for _ in range(num_nodes):
        check_time()
        would_close = sparse_adjacency @ (is_taken & (neighbours_left == 1)).astype(np.int16)
        left = neighbours_left[added, parent]
        width = width[parent] + (left > 0) - would_close[added, parent]
        cut = cut[parent] + 2 * left - degree[added]
        cost = cost[parent] + states[width]
        set_code = set_code[parent] + code[added]
        ties = _NOISE_WEIGHT * noise.random(len(added))
        score = width + cut_weight * cut + _COST_WEIGHT * np.log(cost) + ties

        # Orders of the same set of nodes have the same future, so only the best of them is kept.
        shortlist = np.argsort(score)[: _SHORTLIST * size]
        _, first_of_each_set = np.unique(set_code[shortlist], return_index=True)
        best = shortlist[np.sort(first_of_each_set)[:size]]
        added, parent, width, cut, cost, set_code = (
            array[best] for array in (added, parent, width, cut, cost, set_code)
        )
        turns.append((added, parent))

        is_taken = is_taken.take(parent, axis=1)
        is_taken[added, np.arange(len(added))] = True
        neighbours_left = neighbours_left.take(parent, axis=1) - adjacency[added].T
        is_next = ~is_taken & (neighbours_left < degree[:, None])
        added, parent = np.divmod(np.flatnonzero(is_next), len(best))

    return [shape.nodes[i] for i in _traced_back(turns, int(np.argmin(cost)))]


def _traced_back(turns: list[tuple[np.ndarray, np.ndarray]], last: int) -> list[int]:
    """The nodes of the order at the position `last` in the final beam, from each turn's extensions."""
    nodes = []
    position = last
    for added, parent in reversed(turns):
        nodes.append(int(added[position]))
        position = int(parent[position])
    return nodes[::-1]


def topological_line(shape: BlockShape, root: int, rng: random.Random) -> Candidate:
    """For arcs without a cycle: each node's incoming arcs together, in a random topological order."""
    arcs_into: list[list[int]] = [[] for _ in shape.near]
    heads_from: list[list[int]] = [[] for _ in shape.near]
    for edge in shape.edges:
        tail, head = shape.ends[edge]
        arcs_into[head].append(edge)
        heads_from[tail].append(head)

    # A node is ready once the tails of all its arcs are taken. The newest or the oldest of those goes next.
    is_depth_first = rng.random() < 0.5
    tails_left = [len(arcs) for arcs in arcs_into]
    edges: list[int] = []
    ready = [(0.0, root)]
    while ready:
        _, node = heapq.heappop(ready)
        edges += arcs_into[node]
        for head in heads_from[node]:
            tails_left[head] -= 1
            if not tails_left[head]:
                turn = -len(edges) if is_depth_first else len(edges)
                heapq.heappush(ready, (turn + rng.random(), head))

    cost = 0.0
    peak = 1.0
    for width in _frontier_sizes(shape, edges):
        states = 2.0 ** min(width, _MOST_BITS)  # each frontier node is reached or not
        cost = cost + 2 * states + STEP_COST
        peak = max(peak, states)
    return Candidate(cost, peak, edges)
