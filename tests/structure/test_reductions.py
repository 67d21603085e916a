from hypothesis import given, settings

from reljax._graph.views import network_of
from reljax._structure.reducers import reduce
from reljax._structure.reductions import PartStates
from tests.brute_force import cases


class Names(frozenset):
    """A number that only remembers which parts it was computed from."""

    def __add__(self, other):
        return Names(self | other) if isinstance(other, Names) else self

    def __mul__(self, other):
        return self + other if other else 0

    __radd__ = __add__
    __rmul__ = __mul__


@settings(max_examples=400)
@given(cases(nodes=9, edges=20, nodes_fail=False))
def test_a_block_knows_its_original_nodes(case):
    network = network_of(case.graph, case.terminals)
    links = [PartStates(Names([edge]), Names([edge])) for edge in range(network.num_edges)]
    used = set()
    for block in reduce(network, links).blocks:
        for link, ends in zip(block.links, block.network.ends.tolist(), strict=True):
            assert used.isdisjoint(link.up)
            used |= link.up
            touched = network.ends[sorted(link.up)].ravel().tolist()
            assert set(touched) & set(block.original_nodes) == {block.original_nodes[end] for end in ends}
