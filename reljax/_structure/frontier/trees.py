"""Orders that search branches apart and join them, for graphs whose treewidth is far below their pathwidth.

The tree comes from bucket elimination. The nodes are put in an elimination order, and each has a bucket.
Every edge starts as a subtree by itself, in the bucket of its earlier end. When a node's turn comes, the
subtrees in its bucket are joined into one. That holds all the node's edges, so the node is no longer on its
boundary, and it moves on to the bucket of the earliest node that is.
"""

import heapq
import random
from typing import NamedTuple

from reljax._structure.deadline import check_time
from reljax._structure.frontier.cost import STEP_COST, TRANSITIONS_A_STATE, BlockShape, Candidate
from reljax._structure.frontier.steps import EdgeOrder

_LARGEST_EXACT_BOUNDARY = 14  # nodes; no exact join is affordable past this

# A hub's bucket has too many pairs to try all. So one of its smallest few subtrees is joined to one of these.
_FIRST_CHOICES = 6
_SECOND_CHOICES = 24

# A node's score for elimination is its fill, plus these multiples of its degree and of a uniform number.
_DEGREE_WEIGHT = 0.3
_MOST_NOISE = 2  # each tree draws its own weight, up to this


class _Subtree(NamedTuple):
    """Some of the edges, with an order for them."""

    states: float  # that a search of them ends with, by the model
    boundary: dict[int, int]  # the nodes that also have other edges, each with its number of edges inside
    order: EdgeOrder


def tree(
    shape: BlockShape, rng: random.Random, largest_boundary: int = _LARGEST_EXACT_BOUNDARY
) -> Candidate | None:
    """A random tree for a connected graph. None if it would need a boundary of more nodes than that."""
    nodes = _elimination_order(shape, rng, largest_boundary)
    if nodes is None:
        return None
    turn = {node: i for i, node in enumerate(nodes)}
    buckets: list[list[_Subtree]] = [[] for _ in nodes]
    for edge in shape.edges:
        u, v = shape.ends[edge]
        boundary = {end: 1 for end in (u, v) if shape.degree[end] > 1}
        buckets[min(turn[u], turn[v])].append(_Subtree(2, boundary, [edge]))

    cost = peak = 0.0
    for bucket in buckets:
        if not bucket:
            continue
        while len(bucket) > 1:
            check_time()
            smaller, larger = _pop_best_pair(shape, bucket)
            pairs = larger.states * smaller.states
            if len(smaller.order) == 1:
                # A single edge is decided as a plain step. A join costs about twice as much.
                larger.order.append(smaller.order[0])
                cost += pairs + STEP_COST
            else:
                larger.order.append(smaller.order)
                cost += 2 * (pairs + STEP_COST)
            boundary = _joint_boundary(shape, larger, smaller)
            states = min(pairs, shape.states(len(boundary)))
            peak = max(peak, states, pairs / TRANSITIONS_A_STATE)
            bucket.append(_Subtree(states, boundary, larger.order))

        (joined,) = bucket
        if not joined.boundary:
            return Candidate(cost, peak, joined.order)
        buckets[min(turn[node] for node in joined.boundary)].append(joined)
    return None


def _pop_best_pair(shape: BlockShape, bucket: list[_Subtree]) -> tuple[_Subtree, _Subtree]:
    """Take out the two subtrees to join next, the one with fewer states first."""
    bucket.sort(key=lambda subtree: subtree.states)

    def rank(positions: tuple[int, int]) -> tuple[float, float]:
        """Joins that merge many of their pairs into few states come first, and then cheap ones."""
        first, second = (bucket[position] for position in positions)
        pairs = first.states * second.states
        states = shape.states(len(_joint_boundary(shape, first, second)))
        return min(1, states / pairs), pairs

    num_first = min(len(bucket), _FIRST_CHOICES)
    num_second = min(len(bucket), _SECOND_CHOICES)
    i, j = min(((i, j) for i in range(num_first) for j in range(i + 1, num_second)), key=rank)
    larger = bucket.pop(j)
    return bucket.pop(i), larger


def _joint_boundary(shape: BlockShape, a: _Subtree, b: _Subtree) -> dict[int, int]:
    inside = {node: a.boundary.get(node, 0) + b.boundary.get(node, 0) for node in a.boundary | b.boundary}
    return {node: count for node, count in inside.items() if count < shape.degree[node]}


def _elimination_order(shape: BlockShape, rng: random.Random, most_neighbours: int) -> list[int] | None:
    """The nodes by the minimum-fill rule, with noise. None if one has too many neighbours when it goes.

    To eliminate a node is to remove it, and to make all its neighbours adjacent. Its *fill* is the number of
    edges that this would add.
    """
    near = [set(neighbours) for neighbours in shape.near]
    noise = _MOST_NOISE * rng.random()

    def score_of(node: int) -> float:
        neighbours = near[node]
        degree = len(neighbours)
        if degree > most_neighbours:
            return degree**2  # more than its fill, which would be slow to count
        adjacent = sum(len(neighbours & near[other]) for other in neighbours)
        fill = (degree * (degree - 1) - adjacent) / 2
        return fill + _DEGREE_WEIGHT * degree + noise * rng.random()

    scores = {node: score_of(node) for node in shape.nodes}
    heap = sorted((score, node) for node, score in scores.items())
    order = []
    while scores:
        check_time()
        score, node = heapq.heappop(heap)
        if scores.get(node) != score:  # the entry is stale
            continue
        if len(near[node]) > most_neighbours:
            return None
        del scores[node]
        order.append(node)
        for other in near[node]:
            near[other] |= near[node]
            near[other] -= {other, node}
        for other in near[node]:
            scores[other] = score_of(other)
            heapq.heappush(heap, (scores[other], other))
    return order
