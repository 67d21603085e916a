"""Split a problem into a known factor and independent subproblems that must all work."""

from decimal import Decimal
from functools import cached_property

import numpy as np

from reljax._estimate.outcome import FAILS, WORKS, Outcome
from reljax._graph.network import Network, Odds, Problem
from reljax._structure.reductions import Block, PartStates, Reduced, as_given, reduce
from reljax._structure.traversal import on_terminal_paths

# Reductions take about 10 microseconds and 500 bytes an edge, too much for larger graphs.
MOST_EDGES_REDUCED = 200_000


class Subproblem:
    """One block of a problem: a `block` of decimals for searches, and a `problem` of floats for samplers."""

    def __init__(self, source: Block | Problem) -> None:
        self.source, self.network = source, source.network

    @cached_property
    def block(self) -> Block:
        if isinstance(self.source, Block):
            return self.source
        nodes = _links(self.source.nodes) or []
        fragile = {node: link for node, link in enumerate(nodes) if link.down}
        return Block(self.network, _links(self.source.edges) or [], fragile)

    @cached_property
    def problem(self) -> Problem:
        if isinstance(self.source, Problem):
            return self.source
        perfect, fragile = PartStates(Decimal(1), Decimal(0)), self.source.nodes
        nodes = [fragile.get(node, perfect) for node in range(self.network.num_nodes)]
        return Problem(self.network, _odds(self.source.links), _odds(nodes) if fragile else None)


def split(problem: Problem, reduced: bool) -> tuple[Outcome, list[Subproblem]]:
    """Terminals never fail in the subproblems: their failures are part of the factor."""
    network = problem.network
    if (
        reduced
        and network.directed
        and (useful := on_terminal_paths(network)) is not None
        and not useful.all()
    ):
        trimmed = Network(network.num_nodes, network.ends[useful], network.terminals, True, network.name_of)
        problem, network = Problem(trimmed, problem.edges.at(useful), problem.nodes), trimmed
    if not reduced or network.num_edges > MOST_EDGES_REDUCED:
        return _without_terminal_failures(problem)
    result = reduce(network, _links(problem.edges) or [], _links(problem.nodes))
    blocks = [_normalised(block, result) for block in result.blocks]
    factor = WORKS.and_also(result.factor)
    return (factor, [Subproblem(block) for block in blocks]) if factor.works else (FAILS, [])


def _without_terminal_failures(problem: Problem) -> tuple[Outcome, list[Subproblem]]:
    factor = as_given(problem.network, [], _links(problem.nodes)).factor
    p_node = None if problem.nodes is None else problem.nodes.p * ~problem.network.is_terminal
    nodes = Odds.of(p_node) if p_node is not None and p_node.any() else None
    rest = [Subproblem(Problem(problem.network, problem.edges, nodes))]
    return WORKS.and_also(factor), rest if factor.works else []


def _links(odds: Odds | None) -> list[PartStates] | None:
    if odds is None:
        return None
    values = odds.p.tolist()
    link = {p: PartStates(1 - Decimal(p), +Decimal(p)) for p in set(values)}
    return [link[p] for p in values]


def _normalised(block: Block, reduced: Reduced) -> Block:
    """The block given that nothing is lost inside its links. That condition moves to the factor."""
    links = list(block.links)
    for i, link in enumerate(links):
        if link.lost:
            reduced.require(link.spare)
            links[i] = PartStates(link.up / link.kept, link.down / link.kept) if link.kept else link
    return Block(block.network, links, {node: link for node, link in block.nodes.items() if link.down})


def _odds(links: list[PartStates]) -> Odds:
    rows = {}
    for link in set(links):
        q, p, log_q, log_p = Outcome(Decimal(link.up), Decimal(link.down)).floats()
        rows[link] = p, q, log_p, log_q
    return Odds(*np.array([rows[link] for link in links]).reshape(-1, 4).T.copy())


def glued(subproblems: list[Subproblem]) -> Subproblem:
    """One subproblem that works when all do: they share their roots. A sampler then runs once."""
    if len(subproblems) == 1:
        return subproblems[0]
    ends, terminals, links, size = [], [np.zeros(1, int)], [], 1
    fragile: dict[int, PartStates] = {}
    for subproblem in subproblems:
        network, old = subproblem.network, np.arange(subproblem.network.num_nodes)
        new = np.where(old == network.root, 0, size + old - (old > network.root))
        ends.append(new[network.ends])
        terminals.append(new[network.terminals[1:]])
        links += subproblem.block.links
        fragile |= {int(new[node]): link for node, link in subproblem.block.nodes.items()}
        size += network.num_nodes - 1
    return Subproblem(Block(Network(size, np.concatenate(ends), np.concatenate(terminals)), links, fragile))
