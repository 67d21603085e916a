"""The packed states of a frontier-based search, against the histories that they stand for."""

import random

import networkx as nx
import numpy as np
import pytest

from reljax._structure.frontier.partitions import Partitions
from reljax._structure.frontier.reach import Reach
from reljax._structure.frontier.states import CONNECTED, FAILED, FIRST_STATE
from reljax._structure.frontier.steps import NodeStep, lay_out

KEPT = 12  # states followed from one step to the next


def follow(space, layout, verdict, rng):
    """Check every transition from a few states a step. `verdict(up, down nodes, frontier, step number)` is
    FAILED, CONNECTED, or all that the future may depend on. Returns the number of merges seen."""
    histories = [(frozenset(), frozenset())]
    frontier = set()
    merges = 0
    for time, step in enumerate(layout.steps):
        frontier = (frontier | set(step.entering)) - set(step.leaving)
        targets = space.advance(step)
        verdicts = {}
        reached = {}
        for (up, down), (if_down, if_up) in zip(histories, targets.T.tolist(), strict=True):
            is_node = isinstance(step.item, NodeStep)
            after = (
                [(up, down | {step.item.node}), (up, down)]
                if is_node
                else [(up, down), (up | {step.item}, down)]
            )
            for target, history in zip((if_down, if_up), after, strict=True):
                expected = verdict(*history, frontier, time)
                if expected in (FAILED, CONNECTED) or target < FIRST_STATE:
                    assert target == expected
                    continue
                merges += target in reached
                assert verdicts.setdefault(target, expected) == expected  # unlike histories stay apart
                reached.setdefault(target, history)
        assert len(set(verdicts.values())) == len(verdicts) == space.states.shape[1]  # and like ones merge
        # Mostly those with the most parts up, so that some history lasts.
        ranked = sorted(reached, key=lambda target: len(reached[target][1]) - len(reached[target][0]))
        kept = ranked[:4] + rng.sample(ranked[4:], min(len(ranked[4:]), KEPT - 4))
        histories = [reached[t] for t in kept]
        space.states = space.states[:, np.array(kept, int) - FIRST_STATE]
        if not kept:
            assert time > len(layout.steps) / 2
            return merges
    raise AssertionError("states outlasted the last step")


def layout_of(order, ends):
    return lay_out(order, ends, np.bincount(np.ravel(ends)).tolist())


@pytest.mark.parametrize(("n", "words"), [(8, 1), (44, 3)])
@pytest.mark.parametrize(("num_terminals", "nodes_fail"), [(None, False), (5, False), (5, True)])
def test_partitions(n, words, num_terminals, nodes_fail):
    rng = random.Random(n)
    ends = [list(edge) for edge in nx.random_regular_graph(5, n, seed=0).edges]
    rng.shuffle(ends)
    terminals = {*ends[-1], *rng.sample(range(n), num_terminals - 2)} if num_terminals else set(range(n))
    order = []
    waiting = set(range(n)) - terminals if nodes_fail else set()
    for edge, pair in enumerate(ends):
        order += [*(NodeStep(node) for node in pair if node in waiting), edge]
        waiting -= set(pair)
    layout = layout_of(order, ends)
    space = Partitions(layout, terminals, num_terminals is None)
    assert len(space.states) >= words

    def verdict(up, down, frontier, time):
        graph = nx.empty_graph({node for step in layout.steps[: time + 1] for node in step.nodes} - down)
        graph.add_edges_from(ends[edge] for edge in up if down.isdisjoint(ends[edge]))
        parts = list(nx.connected_components(graph))
        if any(part >= terminals for part in parts) and (num_terminals or not frontier):
            return CONNECTED
        if any(part & terminals and not part & frontier for part in parts):
            return FAILED
        return frozenset(
            (frozenset(part & frontier), bool(part & terminals)) for part in parts if part & frontier
        )

    assert follow(space, layout, verdict, rng) > 10


@pytest.mark.parametrize(("width", "words"), [(5, 1), (70, 2)])
def test_reach(width, words):
    """The root, two layers and a target. The first node of each layer can fail."""
    first = range(1, width + 1)
    second = range(width + 1, 2 * width + 1)
    target = 2 * width + 1
    ends = [[0, u] for u in first] + [[first[(v + k) % width], v] for v in second for k in (0, 2)]
    ends += [[v, target] for v in second]
    order = list(range(len(ends)))
    for node in (second[0], first[0]):
        order.insert(order.index(next(edge for edge, (u, _) in enumerate(ends) if u == node)), NodeStep(node))
    layout = layout_of(order, ends)
    space = Reach(layout, {0, target}, 0, ends)
    assert len(space.states) == words

    def verdict(up, down, frontier, time):
        reached = {0}
        for u, v in (ends[edge] for edge in sorted(up)):
            reached |= {v} - down if u in reached else set()
        if time == len(order) - 1:
            return CONNECTED if target in reached else FAILED
        return frozenset(reached & frontier) or FAILED

    assert follow(space, layout, verdict, random.Random(0)) > 10
