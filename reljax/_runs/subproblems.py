"""Split a problem into a known factor and independent subproblems that must all work.

The reductions themselves are in `_structure`. Here they get a problem's probabilities as decimals, so that
the product over thousands of links neither underflows nor loses digits.
"""

from dataclasses import replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from reljax._estimate.outcome import FAILS, ONE, WORKS, ZERO, Outcome
from reljax._graph.parts import EDGES, GROUPS, NODES, Parts, Problem
from reljax._structure.reducers import as_given, reduce
from reljax._structure.reductions import Block, PartStates, Reduced
from reljax._structure.traversal import on_terminal_paths

# Reductions take about 10 microseconds and 500 bytes an edge, too much for larger graphs.
MOST_EDGES_REDUCED = 200_000
_PERFECT = PartStates(ONE, ZERO)


class Subproblem:
    """One block of a problem, in two forms: a `block` of decimals for searches, and a `problem` of floats for
    samplers. It is given in either, and makes the other when it is first asked for.
    """

    def __init__(self, source: Block | Problem) -> None:
        self.source = source
        self.network = source.network

    @cached_property
    def block(self) -> Block:
        if isinstance(self.source, Block):
            return self.source
        links, nodes, groups = _decimals(self.source.parts)
        failing_nodes = {node: part for node, part in enumerate(nodes) if part.down}
        return Block(self.network, links, failing_nodes, groups=groups)

    @cached_property
    def problem(self) -> Problem:
        if isinstance(self.source, Problem):
            return self.source
        block = self.source
        # A problem has a part for every node, or for none.
        nodes = []
        if block.nodes:
            nodes = [block.nodes.get(node, _PERFECT) for node in range(self.network.num_nodes)]
        kinds = [block.links, nodes]
        if block.groups:
            kinds.append(block.groups)
        parts = [part for kind in kinds for part in kind]
        return Problem(self.network, _floats(parts, tuple(map(len, kinds))))


def split(problem: Problem, reduced: bool) -> tuple[Outcome, list[Subproblem]]:
    """The factor and the subproblems. Terminals never fail in those, as their failures are in the factor.

    Without `reduced`, that is all that is taken out, beside the groups that never fail.
    """
    groups = problem.parts.groups
    if groups and not groups.p.all():
        problem = problem.with_groups(groups.p > 0)
    if reduced and problem.network.directed:
        is_useful = on_terminal_paths(problem.network)
        if is_useful is not None and not is_useful.all():
            problem = problem.without_edges(~is_useful)
    if not reduced or problem.network.num_edges > MOST_EDGES_REDUCED:
        return _without_terminal_failures(problem)
    return split_reduced(reduce(problem.network, *_decimals(problem.parts)))


def split_reduced(result: Reduced) -> tuple[Outcome, list[Subproblem]]:
    """The same, from what the reductions left."""
    # This adds to the factor, so it comes first.
    blocks = [_normalised(block, result) for block in result.blocks]
    factor = WORKS.and_also(result.factor)
    if not factor.works:
        return FAILS, []
    return factor, [Subproblem(block) for block in blocks]


def _without_terminal_failures(problem: Problem) -> tuple[Outcome, list[Subproblem]]:
    nodes = problem.parts.nodes
    if nodes is None:
        return WORKS, [Subproblem(problem)]
    # Taken as parts of their own, the nodes are of the first kind.
    node_states, _, _ = _decimals(nodes)
    factor = WORKS.and_also(as_given(problem.network, [], node_states).factor)
    if not factor.works:
        return factor, []
    others = np.where(problem.network.is_terminal, 0, nodes.p)
    groups = problem.parts.by_kind(problem.parts.p)[GROUPS:]
    parts = Parts.of(problem.edges.p, others if others.any() else None, *groups)
    return factor, [Subproblem(Problem(problem.network, parts))]


def _decimals(parts: Parts) -> tuple[list[PartStates], list[PartStates], list[PartStates]]:
    """The states of the edges, the nodes and the groups."""
    values = parts.p.tolist()
    # Most parts share a few values, so each is converted once. The plus rounds it to the context's digits.
    states = {p: PartStates(1 - Decimal(p), +Decimal(p)) for p in set(values)}
    listed = [states[p] for p in values]
    return listed[parts.rows(EDGES)], listed[parts.rows(NODES)], listed[parts.rows(GROUPS)]


def _normalised(block: Block, reduced: Reduced) -> Block:
    """The block, given that no terminal inside one of its links is lost. That condition joins the factor.

    A link that stands for a chain through terminals has a third state beside up and down, in which one of
    those is cut off from both ends. Samplers know only two states.
    """
    links = list(block.links)
    for index, link in enumerate(links):
        if not link.lost:
            continue
        reduced.require(link.spare)
        if link.kept:
            links[index] = PartStates(link.up / link.kept, link.down / link.kept)
    failing_nodes = {node: part for node, part in block.nodes.items() if part.down}
    return replace(block, links=links, nodes=failing_nodes)


def _floats(parts: list[PartStates], sizes: tuple[int, ...]) -> Parts:
    rows = {part: Outcome(Decimal(part.up), Decimal(part.down)).floats() for part in set(parts)}
    table = np.array([rows[part] for part in parts]).reshape(-1, 4)
    q, p, log_q, log_p = table.T.copy()
    return Parts(p, q, log_p, log_q, sizes)
