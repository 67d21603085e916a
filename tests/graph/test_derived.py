from dataclasses import fields, replace

import numpy as np
import pytest

import reljax as rj
from reljax._graph.graph import build_graph, labels_of
from reljax._graph.labels import Labels
from reljax._graph.per_item import item_fields

NODES = "xaybc"
ENDS = np.array([(1, 3), (0, 2), (3, 4), (4, 1), (3, 3), (1, 3)])
LABELS = Labels(
    tuple(NODES), tuple(NODES.upper()), tuple("012345"), np.arange(10.0).reshape(5, 2), ("Read.",)
)
LINKS = np.arange(6.0)
TENTHS = np.arange(5) / 10
GRAPH = build_graph(
    ENDS,
    replace(
        LABELS,
        format="csv",
        per_year=LINKS,
        node_per_year=TENTHS,
        source_at=tuple((link, 0) for link in range(6)),
        is_unit=tuple(LINKS > 3),
        arm_of=tuple("uvwxyz"),
        stated_ends=tuple(zip("012345", "abcdef", strict=True)),
    ),
    directed=True,
    p_fail=LINKS / 10,
    repair_hours=LINKS,
    length_km=LINKS + 1,
    two_way=LINKS > 2,
    p_node_fail=TENTHS * (TENTHS != 0.3),
    node_repair_hours=TENTHS,
    demand=TENTHS,
    capacity=LINKS + 2,
    supply=[np.inf, 1, 2, np.inf, 3],
).replace(sources=["x", "a"], traffic=[("a", "b", 2), ("x", "c", 3)])


@pytest.mark.parametrize(
    ("derive", "nodes", "edges"),
    [
        (rj.largest_component, [1, 3, 4], [0, 2, 3, 4, 5]),
        (lambda graph: rj.with_sources(graph, ["b", "x"]), [1, 2, 3, 4], range(6)),
    ],
)
def test_a_derived_graph_keeps_every_field(derive, nodes, edges):
    derived = derive(GRAPH)
    kept = {"nodes": nodes, "edges": edges}
    for old, new in ((GRAPH, derived), (labels_of(GRAPH), labels_of(derived))):
        for name, item in item_fields(old).items():
            np.testing.assert_array_equal(getattr(new, name), [getattr(old, name)[i] for i in kept[item]])
    assert (labels_of(derived).format, derived.notes[0], len(derived.notes)) == ("csv", "Read.", 2)
    assert not derived.p_fail.flags.writeable


def test_no_array_of_a_graph_is_left_unmarked():
    """A new field that is neither marked nor listed here would be dropped by every derived graph."""
    rebuilt = {
        "senders",
        "receivers",
        "edge_mask",
        "node_mask",
        "_terminal_rank",
        "_is_valid",
        "_has_groups",
        "_token",
    }
    arrays = {each.name for each in fields(rj.Graph) if not each.metadata.get("static")}
    assert arrays == rebuilt | set(item_fields(rj.Graph))


def test_sources_and_traffic_follow_their_nodes():
    kept = rj.largest_component(GRAPH)
    assert (kept.sources, kept.traffic) == (("a",), (("a", "b", 2),))
    assert "2 node(s), 1 link(s), 1 source(s) and 1 traffic demand(s)" in kept.notes[-1]
    fed = rj.with_sources(GRAPH.replace(p_node_fail=None, demand=1))
    assert (fed.sources, fed.traffic) == (("x",), (("x", "b", 2), ("x", "c", 3)))
    assert dict(zip(fed.nodes, fed.demand, strict=True)) == {"x": 2, "y": 1, "b": 1, "c": 1}
    with pytest.raises(ValueError, match="carries no sources"):
        rj.with_sources(GRAPH.replace(sources=None))


def test_groups_follow_their_members():
    grouped = GRAPH.replace(groups=[rj.Group("duct", 0.1, links=[1, 3], nodes=["x", "b"])])
    assert rj.largest_component(grouped).groups == (rj.Group("duct", 0.1, links=[2], nodes=["b"]),)
