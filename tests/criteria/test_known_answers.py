"""Answers that were found by Graphillion, and by enumeration and factoring in other programs."""

import jax
import networkx as nx
import pytest

import reljax as rj
from tests.marks import thorough
from tests.tolerance import approx

DODECAHEDRON = {
    (5, 0.1): 0.012307167058767,
    (7, 0.1): 0.003261003834904,
    (9, 0.1): 0.002923769913021,
    (5, 0.001): 2.120080407524e-9,
    (7, 0.001): 2.006030608426e-9,
    (9, 0.001): 2.006018113693e-9,
}


def backbone(name):
    return rj.with_rates(rj.read(f"topohub:sndlib/{name}"), per_km_year=0.002, repair_hours=12)


@pytest.mark.parametrize(("hops", "p_fail"), DODECAHEDRON)
@pytest.mark.parametrize("method", ["auto", thorough("enumeration")])
def test_opposite_nodes_of_the_dodecahedron(method, hops, p_fail):
    graph = rj.from_networkx(nx.dodecahedral_graph())
    key = None if method == "auto" else jax.random.key(0)
    found = rj.solve(
        graph,
        p_fail,
        terminals=[0, 15],
        criterion=rj.Within(hops=hops),
        method=method,
        key=key,
        confidence=0.999,
    )
    low, high = found.unreliability_interval
    assert found.converged and low * (1 - 1e-11) <= DODECAHEDRON[hops, p_fail] <= high * (1 + 1e-11)


@pytest.mark.parametrize(
    ("name", "lost", "missing"), [("germany50", 1.4940e-5, 43), ("janos-us", 5.3676e-4, 260)]
)
def test_backbones_within_a_stretch(name, lost, missing):
    found = rj.pairwise(backbone(name), criterion=rj.Within(stretch=1.5, slack_km=200))
    low, high = found.unserved_interval
    # The known values have five digits.
    assert low * (1 - 5e-5) <= lost <= high * (1 + 5e-5)
    assert found.estimate.converged.all() and found.estimate.kind == "certified"
    assert (found.estimate.unreliability > 1e-5).sum() == missing


def on_least_cost_flows(graph):
    """The lost traffic by NetworkX. From the first end, a path takes the first link that the flow offers."""
    arcs = nx.DiGraph()
    for link, (u, v) in enumerate(graph.edges):
        arcs.add_edges_from(
            [(u, v), (v, u)], weight=round(1000 * graph.length_km[link]), capacity=1, link=link
        )
    lost = 0
    for *ends, volume in graph.traffic:
        first, last = sorted(ends, key=graph.nodes.index)
        nx.set_node_attributes(arcs, dict.fromkeys(arcs, 0) | {first: -2, last: 2}, "demand")
        flow = nx.min_cost_flow(arcs)
        for _ in range(2):
            node, up = first, 1
            while node != last:
                link, head = min(
                    (arcs[node][head]["link"], head) for head, units in flow[node].items() if units
                )
                flow[node][head] = 0
                node, up = head, up * (1 - graph.p_fail[link])
            volume *= 1 - up
        lost += volume
    return lost / sum(volume for *_, volume in graph.traffic)


@pytest.mark.parametrize(
    ("name", "lost", "missing"), [thorough("germany50", 8.95e-7, 0), ("janos-us", 3.421e-5, 566)]
)
def test_backbones_on_protected_paths(name, lost, missing):
    graph = backbone(name)
    found = rj.pairwise(graph, criterion=rj.Protected())
    assert found.unserved == approx(on_least_cost_flows(graph), 1e-9) and found.estimate.kind == "exact"
    # The known values let paths that cross go on by another rule, which moves them by under a thousandth.
    assert found.unserved == approx(lost, 1e-3)
    assert (found.estimate.unreliability > 1e-5).sum() == missing


@pytest.mark.parametrize("method", ["auto", thorough("factoring")])
def test_a_copy_of_connectivity(method):
    graph = rj.read("topohub:sndlib/germany50")
    copy = rj.Custom(lambda state: rj.is_connected(graph, state.edge_up), monotone=True)
    found = rj.solve(graph, 1e-3, criterion=copy, method=method, key=jax.random.key(0), confidence=0.999)
    low, high = found.unreliability_interval
    assert found.converged and low <= 1.1024948e-5 <= high


def test_protected_paths_do_not_depend_on_the_end_that_is_named_first():
    graph = backbone("germany50")
    pairs = [(u, v) for u, v, _ in graph.traffic]
    forth, back = (
        rj.pairwise(graph, pairs=[pair[::step] for pair in pairs], criterion=rj.Protected())
        for step in (1, -1)
    )
    assert forth.estimate.unreliability == approx(back.estimate.unreliability, 1e-12)
