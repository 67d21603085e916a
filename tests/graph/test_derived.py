from dataclasses import fields, replace

import numpy as np
import pytest

import reljax as rj
from reljax._graph.graph import build_graph, labels_of
from reljax._graph.labels import Labels
from reljax._graph.per_item import item_fields

NODES, ENDS = "xaybc", np.array([(1, 3), (0, 2), (3, 4), (4, 1), (3, 3), (1, 3)])
LABELS = Labels(
    tuple(NODES), tuple(NODES.upper()), tuple("012345"), np.arange(10.0).reshape(5, 2), ("Read.",)
)
GRAPH = build_graph(ENDS, replace(LABELS, format="csv"), directed=False, p_fail=np.arange(6) / 10)


@pytest.mark.parametrize(
    ("derive", "nodes", "edges"),
    [
        (rj.largest_component, [1, 3, 4], [0, 2, 3, 4, 5]),
        (lambda graph: rj.with_sources(graph, ["b", "x"]), [1, 2, 3, 4], range(6)),
    ],
)
def test_a_derived_graph_keeps_every_field(derive, nodes, edges):
    derived, kept = derive(GRAPH), {"nodes": nodes, "edges": edges}
    for old, new in ((GRAPH, derived), (labels_of(GRAPH), labels_of(derived))):
        for name, item in item_fields(old).items():
            np.testing.assert_array_equal(getattr(new, name), [getattr(old, name)[i] for i in kept[item]])
    assert (labels_of(derived).format, derived.notes[0], len(derived.notes)) == ("csv", "Read.", 2)
    assert not derived.p_fail.flags.writeable


def test_no_array_of_a_graph_is_left_unmarked():
    """A new field that is neither marked nor listed here would be dropped by every derived graph."""
    rebuilt = {"senders", "receivers", "edge_mask", "node_mask", "_terminal_rank", "_token"}
    arrays = {each.name for each in fields(rj.Graph) if not each.metadata.get("static")}
    assert arrays == rebuilt | set(item_fields(rj.Graph))
