"""Orders that take the edges in one line."""

import heapq
import random

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.frontier.cost import STEP_COST, Candidate, Shape


def path(shape: Shape, nodes: list[int]) -> Candidate:
    """Add the nodes in turn, each with its edges to earlier ones; those that close a node go first."""
    rank = {node: i for i, node in enumerate(nodes)}
    left, edges, widths, width = list(shape.degree), [], [], 0
    for v in nodes:
        check_time()
        near = shape.near[v]
        earlier = sorted((left[u] > len(near[u]), rank[u], u) for u in near if rank[u] < rank[v])
        for _, _, u in earlier:
            for edge in near[u]:
                for end in (u, v):
                    width += (left[end] == shape.degree[end]) - (left[end] == 1)
                    left[end] -= 1
                edges.append(edge)
                widths.append(width)
    forward, backward = _cost(shape, widths), _cost(shape, widths[-2::-1])
    # Over arcs, the sooner the root comes the more nodes are reached, and those have no relations to keep.
    is_forward = forward <= backward if shape.root is None else 2 * rank[shape.root] < len(nodes)
    return Candidate(*forward, edges) if is_forward else Candidate(*backward, edges[::-1])


def _cost(shape: Shape, widths: list[int]) -> tuple[float, float]:
    """A step at most doubles the states."""
    most = [shape.states(width) for width in range(max(widths, default=0) + 1)]
    cost, peak, now = 0.0, 1.0, 1.0
    for width in widths:
        now = min(2 * now, most[width])
        cost, peak = cost + 2 * now, max(peak, now)
    return cost + STEP_COST * len(shape.edges), peak


def greedy(shape: Shape, start: int, rng: random.Random) -> list[int]:
    """Grow from `start`, always by the node that widens the frontier least."""
    near, by_cut = shape.near, rng.random() < 0.7
    left = [len(others) for others in near]
    done, closes, met = [False] * len(near), [0] * len(near), [0.0] * len(near)
    order: list[int] = []
    heap = [(0, 0, 0.0, start)]
    while heap:  # a node's key only ever falls, so its stale entries come out after it
        v = heapq.heappop(heap)[-1]
        if done[v]:
            continue
        done[v] = True
        order.append(v)
        touched = [u for u in near[v] if not done[u]]
        for u in near[v]:
            left[u] -= 1
        for u in (v, *near[v]):
            if done[u] and left[u] == 1:
                touched.append(next(w for w in near[u] if not done[w]))
                closes[touched[-1]] += 1
        for u in touched:
            met[u] = met[u] or len(order) + 3 * rng.random()
            widens, cut = (left[u] > 0) - closes[u], 2 * left[u] - len(near[u])
            heapq.heappush(heap, (widens, by_cut * cut, met[u], u))
    return order


def beam(shape: Shape, size: int, start: int, rng: random.Random) -> list[int]:
    """Grow `size` orders side by side, ranked by frontier, by edges leaving it, and by cost so far."""
    from scipy import sparse

    n, index = len(shape.nodes), {node: i for i, node in enumerate(shape.nodes)}
    dense = np.zeros((n, n), np.int16)
    for node, i in index.items():
        dense[i, [index[other] for other in shape.near[node]]] = 1
    matrix, degree = sparse.csr_array(dense), dense.sum(axis=0, dtype=np.int16)
    states = np.array([shape.states(width) for width in range(n + 1)])
    cut_weight = rng.choice([0.1, 0.2, 0.4])
    noise = np.random.default_rng(rng.getrandbits(32))
    code = noise.integers(0, 2**62, n)  # sums of codes tell sets apart; a clash only drops a candidate
    done, left = np.zeros((n, 1), bool), degree[:, None].copy()
    width, cut, cost, name = np.zeros(1, int), np.zeros(1, int), np.zeros(1), np.zeros(1, np.int64)
    choices = []
    v: np.ndarray
    b: np.ndarray
    for step in range(n):
        check_time()
        if step:
            v, b = np.divmod(np.flatnonzero(~done & (left < degree[:, None])), len(cost))
        else:
            v, b = np.array([index[start]]), np.zeros(1, int)
        closes, unmet = matrix @ (done & (left == 1)).astype(np.int16), left[v, b]
        width, cut = width[b] + (unmet > 0) - closes[v, b], cut[b] + 2 * unmet - degree[v]
        cost, name = cost[b] + states[width], name[b] + code[v]
        score = width + cut_weight * cut + 0.5 * np.log(cost) + 0.01 * noise.random(len(v))
        best = np.argsort(score)[: 4 * size]
        best = best[np.sort(np.unique(name[best], return_index=True)[1])[:size]]
        v, b, width, cut, cost, name = (array[best] for array in (v, b, width, cut, cost, name))
        done, left = done.take(b, axis=1), left.take(b, axis=1) - dense[v].T
        done[v, np.arange(len(v))] = True
        choices.append((v, b))
    order, i = [], int(np.argmin(cost))
    for nodes, parents in reversed(choices):
        order.append(shape.nodes[nodes[i]])
        i = int(parents[i])
    return order[::-1]


def topological(shape: Shape, root: int, rng: random.Random) -> Candidate:
    """For arcs without a cycle: each node's incoming arcs together, in a topological order of the nodes."""
    incoming: list[list[int]] = [[] for _ in shape.near]
    outgoing: list[list[int]] = [[] for _ in shape.near]
    for edge in shape.edges:
        tail, head = shape.ends[edge]
        incoming[head].append(edge)
        outgoing[tail].append(head)
    waiting, left = [len(arcs) for arcs in incoming], list(shape.degree)
    depth_first, edges, heap = rng.random() < 0.5, [], [(0.0, root)]
    width, cost, peak = 0, 0.0, 1.0
    while heap:
        node = heapq.heappop(heap)[1]
        for edge in incoming[node]:
            for end in shape.ends[edge]:
                width += (left[end] == shape.degree[end]) - (left[end] == 1)
                left[end] -= 1
            edges.append(edge)
            states = 2.0 ** min(width, 200)
            cost, peak = cost + 2 * states + STEP_COST, max(peak, states)
        for head in outgoing[node]:
            waiting[head] -= 1
            if not waiting[head]:
                heapq.heappush(heap, (len(edges) * (-1 if depth_first else 1) + rng.random(), head))
    return Candidate(cost, peak, edges)
